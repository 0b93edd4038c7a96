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
  using P = Pack<T>;
  static constexpr int kComponents = 3;

 public:
  SparseDenoiser(const Padded<T>& stretch, Size n, int parts, Size block)
      : stretch_(stretch),
        n_(n),
        parts_(parts),
        mixtures_(block),
        powers_(n),
        gains_(n),
        present_(n) {
    std::fill_n(present_.data(), n, T{1});
  }

  void begin(Size lane, double variance, double ratio) override {
    // Each component is ten times as wide as the last, and sqrt(10) times as rare.
    const double root = std::sqrt(10.0);
    const double first = std::min(0.4 * ratio, 0.15) / (1 + 1 / root + 0.1);
    const double narrowest = variance / (first * (1 + root + 10));
    mixtures_[lane] = {{first, first / root, first / 10},
                       {narrowest, 10 * narrowest, 100 * narrowest}};
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) {
      const T* noisy = belief->noisy.mean.data();
      for (Size j = 0; j < n_; ++j) powers_[j] = noisy[j] * noisy[j];
      for (Size j = 0; parts_ == 2 && j < n_; ++j) powers_[j] += noisy[n_ + j] * noisy[n_ + j];
      // The first pass only learns.
      for (int pass = 0; pass < 2; ++pass) estimate_and_learn(*belief);
      for (int part = 0; part < parts_; ++part) {
        T* mean = belief->mean.data() + part * n_;
        for (Size j = 0; j < n_; ++j) mean[j] = gains_[j] * noisy[part * n_ + j];
      }
      belief->slope = dot(belief->variance, present_) / static_cast<double>(n_ * parts_) /
                      belief->noisy.variance;
    }
  }

 private:
  struct Mixture {
    std::array<double, kComponents> weights;
    std::array<double, kComponents> variances;
  };

  void estimate_and_learn(Belief<T>& belief) {
    Mixture& mixture = mixtures_[belief.lane];
    const double noise = belief.noisy.variance;
    std::array<P, kComponents> counts{0, 0, 0};
    std::array<P, kComponents> energies{0, 0, 0};
    std::array<P, kComponents> widths;  // In units of the noise.
    std::array<P, kComponents> weights;
    for (int c = 0; c < kComponents; ++c) {
      widths[c] = mixture.variances[c] / noise;
      weights[c] = mixture.weights[c];
    }
    const P zero_weight = 1 - mixture.weights[0] - mixture.weights[1] - mixture.weights[2];
    const P inverse_noise = 1 / noise;
    for (Size at = 0; at < n_; at += P::kSize) {
      const P stretch = stretch_.at(at);
      const P power = powers_.at(at) * inverse_noise;
      // `lost` is the share of a value that a component takes for noise. Likelihoods are relative
      // to the widest component's exponential, so that none overflows and their sum cannot vanish.
      std::array<P, kComponents> lost;
      for (int c = 0; c < kComponents; ++c) lost[c] = 1 / fma(widths[c], stretch, 1);
      const P widest = min(min(lost[0], lost[1]), lost[2]);
      const auto likelihood = [&](const P& own) {
        return exp(max((widest - own) * power * 0.5, kLeastExponent));
      };
      std::array<P, kComponents> odds;
      const P zero_odds = zero_weight * likelihood(1);
      P total = zero_odds;
      for (int c = 0; c < kComponents; ++c) {
        odds[c] = weights[c] * likelihood(lost[c]) * (parts_ == 1 ? sqrt(lost[c]) : lost[c]);
        total += odds[c];
      }
      const P inverse = present_.at(at) / total;
      P gain = 0;
      P mean_lost = zero_odds * inverse;
      for (int c = 0; c < kComponents; ++c) {
        odds[c] = max(odds[c] * inverse, kLeastOdds);
        const P unstretched_gain = lost[c] * widths[c];
        const P kept = unstretched_gain * stretch;
        gain = fma(odds[c], kept, gain);
        mean_lost = fma(odds[c], lost[c], mean_lost);
        counts[c] += odds[c];
        energies[c] = fma(odds[c] * unstretched_gain, fma(kept, power, parts_), energies[c]);
      }
      // The spread between components, as a sum of squares: a difference of moments would cancel.
      P spread = zero_odds * inverse * gain * gain;
      for (int c = 0; c < kComponents; ++c)
        spread = fma(odds[c] * (lost[c] - mean_lost), lost[c] - mean_lost, spread);
      gains_.put(at, gain);
      belief.variance.put(at, fma(spread, power, gain * parts_) * noise);
    }

    Mixture own{};
    double count = 0;
    double energy = 0;
    for (int c = 0; c < kComponents; ++c) {
      own.weights[c] = std::max<double>(counts[c].sum(), 1e-9 * static_cast<double>(n_));
      own.variances[c] = std::max(energies[c].sum() * noise / (own.weights[c] * parts_), 1e-20);
      count += own.weights[c];
      energy += own.weights[c] * own.variances[c];
    }
    // A component with few entries leans towards the pooled variance, which stops a sparse signal
    // from being overfitted by three.
    constexpr double kLean = 2;
    for (int c = 0; c < kComponents; ++c) {
      mixture.variances[c] = own.variances[c] * std::pow(energy / count / own.variances[c],
                                                         kLean / (own.weights[c] + kLean));
      mixture.weights[c] = own.weights[c] / std::max(static_cast<double>(n_), count / 0.999);
    }
  }

  // These keep the arithmetic clear of subnormal numbers, which are slow.
  static constexpr double kLeastExponent = -50;
  static constexpr double kLeastOdds = 1e-18;

  const Padded<T>& stretch_;
  Size n_;
  int parts_;
  std::vector<Mixture> mixtures_;
  Padded<T> powers_;
  Padded<T> gains_;
  Padded<T> present_;
};

template <class T>
class SparsePrior final : public Prior<T> {
 public:
  SparsePrior(const T* stretch, Size n) : Prior<T>(n), stretch_(n) {
    std::copy_n(stretch, n, stretch_.data());
  }

  std::unique_ptr<Denoiser<T>> denoiser(int parts, Size block) const override {
    return std::make_unique<SparseDenoiser<T>>(stretch_, this->length(), parts, block);
  }

 private:
  Padded<T> stretch_;
};

}  // namespace qiht
