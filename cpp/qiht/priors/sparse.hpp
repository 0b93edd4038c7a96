// The sparse prior, for one signal whose entries all have the same odds.
//
// The operator's columns were normalised, so the variances of entry j are multiplied by
// variance_scales[j], the squared norm of its column.
#pragma once

#include "qiht/priors/denoiser.hpp"
#include "qiht/priors/mixture.hpp"

namespace qiht {

template <class T>
class SparseDenoiser final : public Denoiser<T> {
  using P = Pack<T>;

 public:
  SparseDenoiser(const Padded<T>& variance_scales, const Layout& layout)
      : variance_scales_(variance_scales),
        n_(layout.n),
        parts_(layout.parts),
        mixtures_(layout.lanes),
        powers_(n_),
        gains_(n_),
        present_(n_) {
    std::fill_n(present_.data(), n_, T{1});
  }

  void begin(Size lane, double variance, double ratio) override {
    mixtures_[lane] = Mixture::first(variance, ratio);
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
      belief->divergence = dot(belief->variance, present_) / static_cast<double>(n_ * parts_) /
                           belief->noisy.variance;
    }
  }

 private:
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
    const P zero_weight = mixture.zero_weight();
    const P inverse_noise = 1 / noise;
    for (Size at = 0; at < n_; at += P::kSize) {
      const P scale = variance_scales_.at(at);
      const P power = powers_.at(at) * inverse_noise;
      // `lost` is the share of a value that a component takes for noise. Likelihoods are relative
      // to the widest component's exponential, so that none overflows and their sum cannot vanish.
      std::array<P, kComponents> lost;
      for (int c = 0; c < kComponents; ++c) lost[c] = 1 / fma(widths[c], scale, 1);
      const P widest = min(min(lost[0], lost[1]), lost[2]);
      const auto likelihood = [&](const P& own) {
        return exp(max((widest - own) * power * 0.5, kLeastLogOdds));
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
        const P unscaled_gain = lost[c] * widths[c];
        const P kept = unscaled_gain * scale;
        gain = fma(odds[c], kept, gain);
        mean_lost = fma(odds[c], lost[c], mean_lost);
        counts[c] += odds[c];
        energies[c] = fma(odds[c] * unscaled_gain, fma(kept, power, parts_), energies[c]);
      }
      // The spread between components, as a sum of squares: a difference of moments would cancel.
      P spread = zero_odds * inverse * gain * gain;
      for (int c = 0; c < kComponents; ++c)
        spread = fma(odds[c] * (lost[c] - mean_lost), lost[c] - mean_lost, spread);
      gains_.put(at, gain);
      belief.variance.put(at, fma(spread, power, gain * parts_) * noise);
    }

    Mixture::Each counted{};
    Mixture::Each summed{};
    for (int c = 0; c < kComponents; ++c) {
      counted[c] = counts[c].sum();
      summed[c] = energies[c].sum() * noise / parts_;
    }
    mixture = Mixture::fitted(n_, counted, summed);
  }

  const Padded<T>& variance_scales_;
  Size n_;
  int parts_;
  std::vector<Mixture> mixtures_;
  Padded<T> powers_;
  Padded<T> gains_;
  Padded<T> present_;
};

}  // namespace qiht
