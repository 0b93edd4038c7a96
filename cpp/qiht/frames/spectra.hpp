// Short-time spectra, with four sine windows over each sample. Beyond its ends, a signal is taken
// to rest at its mean.
#pragma once

#include "qiht/frames/frame.hpp"
#include "qiht/transforms/fft.hpp"

namespace qiht {

template <class T>
class SpectralFrame final : public Frame<T> {
  using P = Pack<T>;

 public:
  SpectralFrame(Size width, const Layout& layout)
      : n_(layout.n),
        parts_(layout.parts),
        hop_(width / 4),
        fft_(width),
        window_(width),
        energies_(width + 1) {
    for (Size i = 0; i < width; ++i) {
      const double weight =
          std::sin(kPi * (static_cast<double>(i) + 0.5) / static_cast<double>(width));
      window_[i] = static_cast<T>(weight);
      energies_[i + 1] = energies_[i] + weight * weight;
    }
  }

  void denoise(const Belief<T>& in, Belief<T>& out) override {
    const Message<T>& noisy = in.noisy;
    for (int part = 0; part < parts_; ++part) {
      const T* values = noisy.mean.data() + part * n_;
      means_[part] =
          static_cast<T>(sum_of(n_, [=](Size j) { return values[j]; }) / static_cast<double>(n_));
      std::fill_n(out.mean.data() + part * n_, n_, means_[part]);
    }
    const double deviation = std::sqrt(noisy.variance);
    const auto width = static_cast<double>(fft_.length());
    double freedom = 1;
    for (Size first = -3 * hop_; first < n_; first += P::kSize * hop_) {
      cut(noisy.mean, first, static_cast<T>(1 / deviation));
      fft_.forward();
      freedom += shrink() / (2 * width);
      fft_.backward();
      add(out.mean, first, static_cast<T>(deviation / (2 * width)));
    }
    out.divergence = freedom / static_cast<double>(n_);
    out.variance.fill(static_cast<T>(out.divergence * noisy.variance * parts_));
  }

 private:
  static constexpr double kThreshold = 6;

  // The entries of a window that lie on the signal.
  std::array<Size, 2> overlap(Size start) const {
    const Size begin = std::max<Size>(-start, 0);
    return {begin, std::clamp(n_ - start, begin, fft_.length())};
  }

  void cut(const Padded<T>& signal, Size first, T factor) {
    std::fill_n(fft_.entry(0, 0), 2 * fft_.length() * P::kSize, T{0});
    for (Size lane = 0, start = first; lane < P::kSize; ++lane, start += hop_) {
      const auto [begin, end] = overlap(start);
      noises_[lane] = static_cast<T>(energies_[end] - energies_[begin]);
      for (int part = 0; part < parts_; ++part) {
        const T mean = means_[part];
        for (Size i = begin; i < end; ++i)
          fft_.entry(i, part)[lane] =
              (signal[part * n_ + start + i] - mean) * (window_[i] * factor);
      }
    }
  }

  // Returns the sum of the slopes, each weighted by its noise.
  double shrink() {
    const P noise = P::load(noises_.data());
    const P scale = 1 / max(noise * (parts_ * kThreshold), 1e-12);
    P slopes = 0;
    for (Size i = 0; i < fft_.length(); ++i) {
      const P re = P::load(fft_.entry(i, 0));
      const P im = P::load(fft_.entry(i, 1));
      const P gain = FrameGain<P>(fma(re, re, im * im) * scale).gain;
      (re * gain).store(fft_.entry(i, 0));
      (im * gain).store(fft_.entry(i, 1));
      slopes = fma(gain, fma(gain, -4, 5), slopes);
    }
    return (slopes * noise).sum();
  }

  void add(Padded<T>& signal, Size first, T factor) {
    for (Size lane = 0, start = first; lane < P::kSize; ++lane, start += hop_) {
      const auto [begin, end] = overlap(start);
      for (int part = 0; part < parts_; ++part) {
        for (Size i = begin; i < end; ++i)
          signal[part * n_ + start + i] += fft_.entry(i, part)[lane] * (window_[i] * factor);
      }
    }
  }

  Size n_;
  int parts_;
  Size hop_;
  FftArray<T> fft_;
  std::vector<T> window_;
  std::vector<double> energies_;  // Of the window's first entries.
  std::array<T, 2> means_{};
  std::array<T, P::kSize> noises_{};
};

}  // namespace qiht
