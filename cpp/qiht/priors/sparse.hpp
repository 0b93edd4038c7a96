// The sparse prior. An entry is zero, or drawn from one of three centred Gaussians: one
// fits a sparse signal, and three a compressible one. Expectation-maximisation learns their weights
// and variances.
//
// The operator's columns were normalised, so entry j is stretched: its variances are multiplied by
// stretch[j], the squared norm of its column.
#pragma once

#include <algorithm>
#include <array>

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class SparseDenoiser final : public Denoiser<T> {
 public:
  SparseDenoiser(const T* stretch, Size n, int parts) : stretch_(stretch), n_(n), parts_(parts) {}

  void begin(double variance, double ratio, Estimate<T>& out) override {
    const double share = std::min(0.4 * ratio, 0.15);
    const Mixture spread(1, 10, 100);
    weights_ = spread.rsqrt() * (share / spread.rsqrt().sum());
    variances_ = spread * (variance / (weights_ * spread).sum());
    out.mean.setZero();
    out.variance = view(stretch_, n_) * static_cast<T>(variance * parts_);
  }

  void denoise(const Message<T>& in, Estimate<T>& out) override {
    // The first pass only learns.
    for (int pass = 0; pass < 2; ++pass) estimate_and_learn(in, out.mean, out.variance);
    const double uncertainty = out.variance.template cast<double>().sum();
    out.slope = uncertainty / static_cast<double>(n_ * parts_) / in.variance;
  }

 private:
  void estimate_and_learn(const Message<T>& in, Vector<T>& mean, Vector<T>& variance) {
    Mixture counts = Mixture::Zero();
    Mixture energies = Mixture::Zero();
    for (Size at = 0; at < n_; at += kWidth) {
      const Size width = std::min(kWidth, n_ - at);
      Lanes stretch = Lanes::Ones();
      Lanes power = Lanes::Zero();
      stretch.head(width) = view(stretch_ + at, width);
      for (int part = 0; part < parts_; ++part) {
        power.head(width) += in.mean.segment(part * n_ + at, width).square();
      }
      const Posterior posterior = weigh(stretch, power, in.variance, width, counts, energies);
      for (int part = 0; part < parts_; ++part) {
        mean.segment(part * n_ + at, width) =
            posterior.gain.head(width) * in.mean.segment(part * n_ + at, width);
      }
      variance.segment(at, width) = posterior.variance.head(width);
    }
    counts = counts.max(1e-9 * static_cast<double>(n_));
    // A component with few entries leans towards the pooled variance, which stops a sparse signal
    // from being overfitted by three.
    constexpr double kLean = 2;
    const Mixture own = (energies / (counts * parts_)).max(1e-20);
    const double pooled = (own * counts).sum() / counts.sum();
    variances_ = ((counts * own.log() + kLean * std::log(pooled)) / (counts + kLean)).exp();
    weights_ = counts / std::max(static_cast<double>(n_), counts.sum() / 0.999);
  }

  static constexpr int kComponents = 3;
  static constexpr Size kWidth = 64;
  using Mixture = Eigen::Array<double, kComponents, 1>;
  using Lanes = Eigen::Array<T, kWidth, 1>;

  struct Posterior {
    Lanes gain;
    Lanes variance;
  };

  Posterior weigh(const Lanes& stretch, const Lanes& power, double noise_variance, Size width,
                  Mixture& counts, Mixture& energies) const {
    const auto noise = static_cast<T>(noise_variance);
    const auto parts = static_cast<T>(parts_);
    // Likelihoods are relative to the widest component's exponential, so that none overflows and
    // their sum cannot vanish. `lost` is the share of a value that a component takes for noise.
    const Lanes widest = noise / (static_cast<T>(variances_.maxCoeff()) * stretch + noise);
    const auto likelihood = [&](const Lanes& lost) -> Lanes {
      return ((widest - lost) * power * (static_cast<T>(0.5) / noise))
          .max(kLeastExponent)
          .min(T{0})
          .exp();
    };
    std::array<Lanes, kComponents> lost;
    std::array<Lanes, kComponents> odds;
    const Lanes zero_odds = static_cast<T>(1 - weights_.sum()) * likelihood(Lanes::Ones());
    Lanes total = zero_odds;
    for (int c = 0; c < kComponents; ++c) {
      lost[c] = noise / (static_cast<T>(variances_[c]) * stretch + noise);
      odds[c] = static_cast<T>(weights_[c]) * likelihood(lost[c]);
      odds[c] *= parts_ == 1 ? Lanes(lost[c].sqrt()) : lost[c];
      total += odds[c];
    }
    const Lanes inverse = total.inverse();

    Lanes gain = Lanes::Zero();
    Lanes mean_lost = zero_odds * inverse;
    for (int c = 0; c < kComponents; ++c) {
      odds[c] = (odds[c] * inverse).max(kLeastOdds);
      const Lanes unstretched_gain = lost[c] * static_cast<T>(variances_[c] / noise_variance);
      const Lanes kept = unstretched_gain * stretch;
      gain += odds[c] * kept;
      mean_lost += odds[c] * lost[c];
      counts[c] += odds[c].head(width).sum();
      energies[c] +=
          (odds[c] * unstretched_gain * (kept * power + parts * noise)).head(width).sum();
    }
    // The spread between components, as a sum of squares: a difference of moments would cancel.
    Lanes spread = zero_odds * inverse * gain.square();
    for (int c = 0; c < kComponents; ++c) spread += odds[c] * (lost[c] - mean_lost).square();
    return {gain, spread * power + parts * noise * gain};
  }

  // These keep the arithmetic clear of subnormal numbers, which are slow.
  static constexpr T kLeastExponent = -50;
  static constexpr T kLeastOdds = static_cast<T>(1e-18);

  const T* stretch_;
  Size n_;
  int parts_;
  Mixture weights_;
  Mixture variances_;
};

template <class T>
class SparsePrior final : public Prior<T> {
 public:
  SparsePrior(const T* stretch, Size n) : Prior<T>(n), stretch_(view(stretch, n)) {}

  std::unique_ptr<Denoiser<T>> denoiser(int parts) const override {
    return std::make_unique<SparseDenoiser<T>>(stretch_.data(), stretch_.size(), parts);
  }

 private:
  Vector<T> stretch_;
};

}  // namespace qiht
