// The sparse prior, for one signal whose entries all have the same odds.
//
// The operator's columns were normalised, so the variances of entry j are multiplied by
// variance_scales[j], the squared norm of its column.
//
// In units of the noise, a component of variance w takes the share lost = 1 / (1 + w) of a value r
// for noise. Its likelihood is lost^(parts / 2) exp(-lost |r|^2 / 2), and its mean (1 - lost) r.
#pragma once

#include "qiht/priors/denoiser.hpp"
#include "qiht/priors/mixture.hpp"

namespace qiht {

template <class T>
class SparseDenoiser final : public Denoiser<T> {
  using P = Pack<T, 2>;
  using Each = std::array<P, kComponents>;

 public:
  SparseDenoiser(const Padded<T>& variance_scales, const Layout& layout)
      : variance_scales_(variance_scales),
        n_(layout.n),
        parts_(layout.parts),
        even_(std::all_of(variance_scales.data(), variance_scales.data() + n_,
                          [&](T scale) { return scale == variance_scales[0]; })),
        mixtures_(layout.lanes) {
    for (Size i = 0; i < P::kSize; ++i) last_present_[i] = i < n_ % P::kSize ? 1 : 0;
  }

  void begin(Size lane, double variance, double ratio) override {
    mixtures_[lane] = Mixture::first(variance, ratio);
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) {
      learn<false>(*belief);
      belief->divergence = learn<true>(*belief) / static_cast<double>(n_ * parts_);
    }
  }

 private:
  // Each component's expected count and energy, and then the sum of the variances.
  using Totals = Sums<2 * kComponents + 1>;

  // The components at some entries. Likelihoods are relative to the exponential of the last and
  // widest one, so that none overflows and their sum cannot vanish.
  struct Components {
    EIGEN_ALWAYS_INLINE P relative(int c, const P& power) const {
      return exp(max(exponents[c] * power, kLeastLogOdds));
    }

    Each noise_share;
    Each signal_share;
    Each unscaled_shrinkage;  // `signal_share`, over the entry's variance scale.
    Each weights;
    Each exponents;  // For the power of a value; the last is that of zero.
  };

  // Takes a step of expectation-maximisation, and with kEstimates writes the posterior too. Returns
  // the sum of its variances, in units of the noise.
  template <bool kEstimates>
  double learn(Belief<T>& belief) {
    Mixture& mixture = mixtures_[belief.lane];
    mixture.put_widest_last();
    const Totals totals = parallel_sum(n_, [&](Size begin, Size end) {
      return even_ ? pass<true, kEstimates>(mixture, belief, begin, end)
                   : pass<false, kEstimates>(mixture, belief, begin, end);
    });
    Mixture::Each counts{};
    Mixture::Each energies{};
    for (int c = 0; c < kComponents; ++c) {
      counts[c] = totals[c];
      energies[c] = totals[kComponents + c] * belief.noisy.variance / parts_;
    }
    mixture = Mixture::fitted(n_, counts, energies);
    return totals.back();
  }

  EIGEN_ALWAYS_INLINE Components components(const Each& widths, const Each& weights,
                                            const P& scale) const {
    Components own;
    for (int c = 0; c < kComponents; ++c) {
      own.noise_share[c] = 1 / fma(widths[c], scale, 1);
      own.unscaled_shrinkage[c] = own.noise_share[c] * widths[c];
      own.signal_share[c] = own.unscaled_shrinkage[c] * scale;
      own.weights[c] = weights[c] * (parts_ == 1 ? sqrt(own.noise_share[c]) : own.noise_share[c]);
    }
    for (int c = 0; c < kComponents; ++c)
      own.exponents[c] =
          (own.noise_share.back() - (c + 1 < kComponents ? own.noise_share[c] : 1)) * 0.5;
    return own;
  }

  template <bool kEven, bool kEstimates>
  EIGEN_DONT_INLINE Totals pass(const Mixture& mixture, Belief<T>& belief, Size begin,
                                Size end) const {
    const Size n = n_;
    const int parts = parts_;
    const T* noisy = belief.noisy.mean.data();
    const T* scales = variance_scales_.data();
    T* means = belief.mean.data();
    T* variances = belief.variance.data();
    const P noise = belief.noisy.variance;
    const P inverse_noise = 1 / belief.noisy.variance;
    const P zero_weight = mixture.zero_weight();
    const P dimensions = parts;
    Each widths;
    Each weights;
    for (int c = 0; c < kComponents; ++c) {
      widths[c] = mixture.variances[c] / belief.noisy.variance;
      weights[c] = mixture.weights[c];
    }
    Components own = components(widths, weights, scales[0]);
    Each counts{0, 0, 0};
    Each energies{0, 0, 0};
    P all_variances = 0;
    for (Size at = begin; at < end; at += P::kSize) {
      if constexpr (!kEven) own = components(widths, weights, P::load(scales + at));
      const Size count = std::min(n - at, P::kSize);
      const P re = P::load_first(noisy + at, count);
      const P im = parts == 2 ? P::load_first(noisy + n + at, count) : 0;
      const P power = fma(re, re, im * im) * inverse_noise;
      Each odds{own.weights[0] * own.relative(0, power), own.weights[1] * own.relative(1, power),
                own.weights[2]};
      const P zero_odds = zero_weight * own.relative(2, power);
      const P present = count == P::kSize ? 1 : P::load(last_present_.data());
      const P inverse = present / ((zero_odds + odds[0]) + (odds[1] + odds[2]));
      P shrinkage = 0;
      P mean_noise_share = zero_odds * inverse;
      for (int c = 0; c < kComponents; ++c) {
        odds[c] = max(odds[c] * inverse, kLeastOdds);
        counts[c] += odds[c];
        energies[c] = fma(odds[c] * own.unscaled_shrinkage[c],
                          fma(own.signal_share[c], power, dimensions), energies[c]);
        shrinkage = fma(odds[c], own.signal_share[c], shrinkage);
        mean_noise_share = fma(odds[c], own.noise_share[c], mean_noise_share);
      }
      if constexpr (!kEstimates) continue;
      // The spread between components, as a sum of squares: a difference of moments would cancel.
      P between = zero_odds * inverse * shrinkage * shrinkage;
      for (int c = 0; c < kComponents; ++c)
        between = fma(odds[c] * (own.noise_share[c] - mean_noise_share),
                      own.noise_share[c] - mean_noise_share, between);
      const P variance = fma(between, power, shrinkage * dimensions) * present;
      all_variances += variance;
      (variance * noise).store(variances + at);
      (re * shrinkage).store_first(means + at, count);
      if (parts == 2) (im * shrinkage).store_first(means + n + at, count);
    }
    Totals totals{};
    for (int c = 0; c < kComponents; ++c) {
      totals[c] = counts[c].sum();
      totals[kComponents + c] = energies[c].sum();
    }
    totals.back() = all_variances.sum();
    return totals;
  }

  const Padded<T>& variance_scales_;
  Size n_;
  int parts_;
  bool even_;  // All the scales are the same.
  std::vector<Mixture> mixtures_;
  std::array<T, P::kSize> last_present_{};  // Which lanes of a last, short pack have an entry.
};

}  // namespace qiht
