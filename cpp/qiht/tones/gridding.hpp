// Samples at any positions, spread onto an even grid by a Gaussian, so that an FFT gives their
// spectrum in a band (Dutt and Rokhlin, 1993; Greengard and Lee, 2004). The error is about 1e-4.
#pragma once

#include "qiht/tones/fit.hpp"
#include "qiht/transforms/planes.hpp"

namespace qiht {

class Gridding {
 public:
  // The grid has `length` points. Entry m of its transform is at the frequency centre + m step,
  // for m within a quarter of the length on either side of zero.
  Gridding(const Scene& scene, double centre, double step, Size length)
      : length_(length), points_(scene.samples()) {
    const double fall = std::exp(-1 / kVariance);
    for (Size i = 0; i < scene.samples(); ++i) {
      const double place = scene.positions[i] * step / (2 * kPi) * static_cast<double>(length);
      const double first = std::floor(place) - (kReach - 1);
      Point& point = points_[i];
      point.first = (static_cast<Size>(first) % length + length) % length;
      point.carrier = std::polar(1.0, -centre * scene.positions[i]);
      // The ratio of neighbouring weights falls by the same factor at each point.
      const double gap = first - place;
      double weight = std::exp(-gap * gap / (2 * kVariance));
      double ratio = std::exp(-(gap + 0.5) / kVariance);
      for (Size j = 0; j < 2 * kReach; ++j, weight *= ratio, ratio *= fall)
        point.weights[j] = static_cast<float>(weight);
    }
  }

  void spread(Planes<const float> samples, Planes<float> grid) const {
    for (std::size_t i = 0; i < points_.size(); ++i) {
      const Point& point = points_[i];
      const std::complex<float> value = std::complex(samples.re[i], samples.im[i]) * point.carrier;
      for (Size j = 0, at = point.first; j < 2 * kReach; ++j, at = at + 1 < length_ ? at + 1 : 0) {
        grid.re[at] += point.weights[j] * value.real();
        grid.im[at] += point.weights[j] * value.imag();
      }
    }
  }

  // The factor on the power of entry m that undoes the Gaussian.
  double correction(Size m) const {
    const double angle = 2 * kPi * static_cast<double>(m) / static_cast<double>(length_);
    return std::exp(kVariance * angle * angle) / (2 * kPi * kVariance);
  }

 private:
  static constexpr Size kReach = 4;
  // At this width, cutting the Gaussian off errs as much as its aliases do.
  static constexpr double kVariance = kReach / (1.5 * kPi);

  struct Point {
    Size first;
    std::complex<float> carrier;
    std::array<float, 2 * kReach> weights;
  };

  Size length_;
  std::vector<Point> points_;
};

}  // namespace qiht
