// Shrinkage in a short-time Fourier frame. Its sine windows overlap by three quarters, so four
// cover each sample. Beyond its ends, the signal is taken to equal its mean.
#pragma once

#include "qiht/priors/frames/frame.hpp"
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
        width_(width),
        window_(width),
        energies_(width + 1) {
    for (Size i = 0; i < width; ++i) {
      const double weight =
          std::sin(kPi * (static_cast<double>(i) + 0.5) / static_cast<double>(width));
      window_[i] = static_cast<T>(weight);
      energies_[i + 1] = energies_[i] + weight * weight;
    }
    for (Size thread = 0; thread < ThreadPool::size(); ++thread) spectra_.emplace_back(width);
  }

  void denoise(const Belief<T>& in, Belief<T>& out) override {
    const Message<T>& noisy = in.noisy;
    for (int part = 0; part < parts_; ++part) {
      const T* values = noisy.mean.data() + part * n_;
      means_[part] = static_cast<T>(parallel_sum_of(n_, [=](Size j) { return values[j]; }) /
                                    static_cast<double>(n_));
      std::fill_n(out.mean.data() + part * n_, n_, means_[part]);
    }
    const double deviation = std::sqrt(noisy.variance);
    const auto width = static_cast<double>(width_);
    // A group has a window for each lane, and reaches three hops into the next groups.
    const Size step = P::kSize * hop_;
    const auto of_groups = [&](Size begin, Size end, Size thread) {
      FftArray<T>& fft = spectra_[thread];
      double derivatives = 0;
      for (Size first = begin * step - 3 * hop_; first < end * step - 3 * hop_; first += step) {
        const P noise = cut(noisy.mean, first, static_cast<T>(1 / deviation), fft);
        fft.forward();
        derivatives += shrink(noise, fft) / (2 * width);
        fft.backward();
        add(out.mean, first, static_cast<T>(deviation / (2 * width)), fft);
      }
      return derivatives;
    };
    const double freedom =
        1 + parallel_sum_in_turns((n_ + 3 * hop_ + step - 1) / step, 4 * step, 2, of_groups);
    out.divergence = freedom / static_cast<double>(n_);
    out.variance.fill(static_cast<T>(out.divergence * noisy.variance * parts_));
  }

 private:
  // The energy, in units of the noise, at which a coefficient is halved. Noise alone exceeds it in
  // one coefficient of 400.
  static constexpr double kThreshold = 6;

  // The range of entries, of a window that begins at `start`, that lie within the signal.
  std::array<Size, 2> overlap(Size start) const {
    const Size begin = std::max<Size>(-start, 0);
    return {begin, std::clamp(n_ - start, begin, width_)};
  }

  // Puts a windowed segment in each lane. Returns each window's energy within the signal, which is
  // the noise variance of its coefficients.
  P cut(const Padded<T>& signal, Size first, T factor, FftArray<T>& fft) const {
    std::array<T, P::kSize> noises{};
    std::fill_n(fft.entry(0, 0), 2 * fft.length() * P::kSize, T{0});
    for (Size lane = 0, start = first; lane < P::kSize; ++lane, start += hop_) {
      const auto [begin, end] = overlap(start);
      noises[lane] = static_cast<T>(energies_[end] - energies_[begin]);
      for (int part = 0; part < parts_; ++part) {
        const T mean = means_[part];
        for (Size i = begin; i < end; ++i)
          fft.entry(i, part)[lane] = (signal[part * n_ + start + i] - mean) * (window_[i] * factor);
      }
    }
    return P::load(noises.data());
  }

  // Shrinks the coefficients. Returns the sum of their divergences, each weighted by its noise.
  double shrink(const P& noise, FftArray<T>& fft) const {
    const P scale = 1 / max(noise * (parts_ * kThreshold), 1e-12);
    P derivatives = 0;
    for (Size i = 0; i < fft.length(); ++i) {
      const P re = P::load(fft.entry(i, 0));
      const P im = P::load(fft.entry(i, 1));
      const P factor = FrameShrinkage<P>(fma(re, re, im * im) * scale).factor;
      (re * factor).store(fft.entry(i, 0));
      (im * factor).store(fft.entry(i, 1));
      derivatives = fma(factor, fma(factor, -4, 5), derivatives);
    }
    return (derivatives * noise).sum();
  }

  void add(Padded<T>& signal, Size first, T factor, FftArray<T>& fft) const {
    for (Size lane = 0, start = first; lane < P::kSize; ++lane, start += hop_) {
      const auto [begin, end] = overlap(start);
      for (int part = 0; part < parts_; ++part) {
        for (Size i = begin; i < end; ++i)
          signal[part * n_ + start + i] += fft.entry(i, part)[lane] * (window_[i] * factor);
      }
    }
  }

  Size n_;
  int parts_;
  Size hop_;
  Size width_;
  std::vector<FftArray<T>> spectra_;  // For each thread.
  std::vector<T> window_;
  std::vector<double> energies_;  // Cumulative sums of the squared window.
  std::array<T, 2> means_{};
};

}  // namespace qiht
