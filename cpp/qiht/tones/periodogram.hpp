// The power of some samples at four times as many frequencies, summed over the snapshots.
//
// The lanes of a pack are neighbouring frequencies: lane r transforms the samples shifted down by r
// steps, and folded to the length of the transform. Single precision is enough to find a peak.
#pragma once

#include "qiht/tones/fit.hpp"
#include "qiht/transforms/fft.hpp"

namespace qiht {

class Periodogram {
  using P = Pack<float>;

 public:
  struct Peak {
    double power;
    Frequency frequency;
  };

  explicit Periodogram(const Scene& scene)
      : scene_(scene),
        across_(scene.axes == 2 ? oversampled(scene.sizes[0]) : 1),
        along_(oversampled(scene.sizes[1]) / P::kSize),
        shifts_(2 * scene.sizes[1] * P::kSize),
        lines_(2 * scene.sizes[0] * along_.length() * P::kSize),
        powers_(across_.length() * along_.length() * P::kSize) {
    for (Size i = 0; i < scene.sizes[1]; ++i) {
      const std::complex<double> turn = std::polar(
          1.0, -2 * kPi * static_cast<double>(i) / static_cast<double>(along_.length() * P::kSize));
      std::complex<double> shift = 1;
      for (Size r = 0; r < P::kSize; ++r, shift *= turn) {
        shifts_[2 * i * P::kSize + r] = static_cast<float>(shift.real());
        shifts_[(2 * i + 1) * P::kSize + r] = static_cast<float>(shift.imag());
      }
    }
  }

  // Takes planar samples, which `factor` brings near one. Returns the largest power.
  EIGEN_DONT_INLINE double take(const double* samples, double factor) {
    powers_.fill(0);
    for (Size l = 0; l < scene_.snapshots; ++l) {
      for (Size row = 0; row < scene_.sizes[0]; ++row) {
        transform_line(samples + l * scene_.samples() + row * scene_.sizes[1], factor);
        if (scene_.axes == 2)
          std::copy_n(along_.entry(0, 0), line_size(), lines_.data() + row * line_size());
      }
      if (scene_.axes == 1) add_powers(along_, 0);
      for (Size k = 0; scene_.axes == 2 && k < along_.length(); ++k) {
        std::fill_n(across_.entry(0, 0), 2 * across_.length() * P::kSize, 0.0F);
        for (Size row = 0; row < scene_.sizes[0]; ++row)
          std::copy_n(lines_.data() + row * line_size() + 2 * k * P::kSize, 2 * P::kSize,
                      across_.entry(row, 0));
        across_.forward();
        add_powers(across_, k * across_.length());
      }
    }
    P best = 0;
    for (Size at = 0; at < powers_.size(); at += P::kSize) best = max(best, powers_.at(at));
    unit_ = 1 / (factor * factor);
    return best.largest() * unit_;
  }

  // The strongest frequencies of at least this power, at least two bins apart.
  std::vector<Peak> peaks(double least, Size most) const {
    std::vector<Peak> all;
    const auto floor = static_cast<float>(least / unit_);
    const Size count = across_.length() * along_.length() * P::kSize;
    for (Size at = 0; at < count; ++at) {
      if (!(powers_[at] >= floor)) continue;
      const Size place = at / P::kSize;
      const Size first = across_.frequency(place % across_.length());
      const Size last = along_.frequency(place / across_.length()) * P::kSize + at % P::kSize;
      all.push_back({powers_[at] * unit_,
                     {2 * kPi * static_cast<double>(first) / static_cast<double>(across_.length()),
                      2 * kPi * static_cast<double>(last) /
                          static_cast<double>(along_.length() * P::kSize)}});
    }
    std::vector<Peak> chosen;
    while (!all.empty() && static_cast<Size>(chosen.size()) < most) {
      chosen.push_back(*std::max_element(
          all.begin(), all.end(), [](const Peak& a, const Peak& b) { return a.power < b.power; }));
      const auto near = [&](const Peak& peak) {
        return distance(scene_, peak.frequency, chosen.back().frequency) < 1.99;
      };
      all.erase(std::remove_if(all.begin(), all.end(), near), all.end());
    }
    return chosen;
  }

 private:
  static Size oversampled(Size size) {
    Size length = 16;
    while (length < 4 * size) length *= 2;
    return length;
  }

  Size line_size() const { return 2 * along_.length() * P::kSize; }

  void transform_line(const double* line, double factor) {
    std::fill_n(along_.entry(0, 0), line_size(), 0.0F);
    for (Size i = 0; i < scene_.sizes[1]; ++i) {
      const P re = line[i] * factor;
      const P im = scene_.parts == 2 ? line[scene_.rows() + i] * factor : 0;
      const P cosine = shifts_.at(2 * i * P::kSize);
      const P sine = shifts_.at((2 * i + 1) * P::kSize);
      float* to = along_.entry(i & (along_.length() - 1), 0);
      (P::load(to) + re * cosine - im * sine).store(to);
      (P::load(to + P::kSize) + re * sine + im * cosine).store(to + P::kSize);
    }
    along_.forward();
  }

  void add_powers(FftArray<float>& fft, Size first) {
    for (Size i = 0, at = first * P::kSize; i < fft.length(); ++i, at += P::kSize) {
      const P re = P::load(fft.entry(i, 0));
      const P im = P::load(fft.entry(i, 1));
      powers_.put(at, fma(re, re, fma(im, im, powers_.at(at))));
    }
  }

  Scene scene_;
  FftArray<float> across_;
  FftArray<float> along_;
  Padded<float> shifts_;
  Padded<float> lines_;
  Padded<float> powers_;  // (along, across, lanes), with the first two digit-reversed.
  double unit_ = 1;
};

}  // namespace qiht
