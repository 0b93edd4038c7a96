// The filters of the undecimated B-spline framelets (Ron and Shen, 1997), on a grid with mirrored
// ends, and the noise that each band receives.
//
// Filter k is symmetric for even k and antisymmetric for odd k. Its output is mirrored in the same
// way, so the frame stays tight for any length. Each filter then multiplies a cosine by its
// frequency response, and summing those responses gives the noise of a band.
#pragma once

#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "qiht/types/basics.hpp"

namespace qiht {

// Three taps give the linear spline, and five the cubic one.
template <int kTaps>
class SplineBands {
 public:
  using Taps = std::array<double, kTaps>;
  static constexpr int kAxes = 3;
  // The energy, in units of the noise, at which a coefficient is halved. It was tuned on pictures
  // for the linear spline, and on ECGs for the cubic one.
  static constexpr double kThreshold = kTaps == 3 ? 5.7 : 10;

  // The variance and correlation of unit white noise after the finer levels' lowpass filters and
  // then one filter of this level, along one axis.
  struct Response {
    double noise = 1;
    double alike = 0;  // The correlation between neighbours.
  };

  struct Level {
    Size gap = 1;        // The distance between taps.
    int first_axis = 0;  // The axes before this one are too short to be split.
    std::array<std::array<Response, kTaps>, kAxes> responses;

    bool tall() const { return first_axis < 2; }
  };

  explicit SplineBands(const std::vector<Size>& shape) {
    std::copy(shape.rbegin(), shape.rend(), sizes.rbegin());
    strides = {sizes[1] * sizes[2], sizes[2], 1};
    for (const int i : {0, 1, 0}) {  // The longest axis is to be the last, where vectors run.
      if (sizes[i] <= sizes[i + 1]) continue;
      std::swap(sizes[i], sizes[i + 1]);
      std::swap(strides[i], strides[i + 1]);
    }
    std::array<std::vector<double>, kAxes> lowpass;
    for (int axis = 0; axis < kAxes; ++axis)
      lowpass[axis].assign(std::min<Size>(sizes[axis], 4096), 1);
    for (Size gap = 1; residue >= 1e-3; gap *= 2) {
      Level level{gap, 0, {}};
      while (level.first_axis < kAxes && sizes[level.first_axis] <= (gap > 1 ? 8 * gap : 1))
        ++level.first_axis;
      if (level.first_axis == kAxes) break;
      residue = 1;
      for (int axis = 0; axis < kAxes; ++axis) {
        if (axis >= level.first_axis) {
          level.responses[axis] = split(lowpass[axis], gap);
        } else if (!levels.empty()) {
          level.responses[axis] = levels.back().responses[axis];
        }
        residue *= level.responses[axis][0].noise;
      }
      levels.push_back(level);
    }
  }

  static Taps filter(int k) {
    // Filter k convolves k differences [1, -1] / 2 and kTaps - 1 - k sums [1, 1] / 2, and is
    // weighted by sqrt(binomial(kTaps - 1, k)).
    Taps taps{1};
    double weight = 1;
    for (int factor = 0; factor < kTaps - 1; ++factor) {
      for (int i = kTaps - 1; i > 0; --i) taps[i] += factor < k ? -taps[i - 1] : taps[i - 1];
      weight *= factor < k ? (kTaps - 1.0 - factor) / (factor + 1) / 4 : 0.25;
    }
    for (double& tap : taps) tap *= std::sqrt(weight);
    return taps;
  }

  Size count() const { return sizes[0] * sizes[1] * sizes[2]; }

  std::array<Size, kAxes> sizes{1, 1, 1};
  std::array<Size, kAxes> strides{};  // The stride of each sorted axis in the signal.
  std::vector<Level> levels;
  double residue = 1;  // The noise that passes all the lowpass filters.

 private:
  // The responses of one level's filters. `powers` has the noise power at each cosine frequency,
  // and is multiplied by the power response of the lowpass filter.
  static std::array<Response, kTaps> split(std::vector<double>& powers, Size gap) {
    std::array<Response, kTaps> responses;
    responses.fill({0, 0});
    const auto count = static_cast<double>(powers.size());
    for (std::size_t i = 0; i < powers.size(); ++i) {
      const double cosine = std::cos(kPi * static_cast<double>(gap * i) / count);
      std::array<double, kTaps> shares{
          powers[i]};  // Binomial, in the powers of a sum and a difference.
      for (int factor = 1; factor < kTaps; ++factor) {
        for (int k = factor; k >= 0; --k)
          shares[k] = (shares[k] * (1 + cosine) + (k > 0 ? shares[k - 1] * (1 - cosine) : 0)) / 2;
      }
      for (int k = 0; k < kTaps; ++k) {
        responses[k].noise += shares[k] / count;
        responses[k].alike += shares[k] / count * cosine;
      }
      powers[i] = shares[0];
    }
    for (Response& response : responses) response.alike /= response.noise;
    return responses;
  }
};

}  // namespace qiht
