// The sparse prior in general: the signals of a group share which component each entry is drawn
// from, so their evidence adds up. Entries may have their own odds, and may be non-negative. Each
// signal has its own variances.
//
// Signals that are alike have errors that are alike, so their evidence counts for less: for that of
// as many independent signals as would give the sum of their squares the same spread.
#pragma once

#include "qiht/priors/denoiser.hpp"
#include "qiht/priors/mixture.hpp"
#include "qiht/priors/positive_half.hpp"

namespace qiht {

template <class T>
struct SharedModel {
  static constexpr T kNever = -1e30;

  SharedModel(Size n, const Padded<T>& own_scales, const Entries& entries)
      : variance_scales(own_scales),
        log_odds(variance_scales.size(), kNever),
        group(entries.group),
        nonnegative(entries.nonnegative) {
    for (Size j = 0; j < n; ++j) {
      const double odds = entries.odds.empty() ? 1 : entries.odds[j];
      if (odds > 0) log_odds[j] = static_cast<T>(std::log(odds));
    }
  }

  Padded<T> variance_scales;
  Padded<T> log_odds;
  Size group;
  bool nonnegative;
};

template <class T>
class SharedDenoiser final : public Denoiser<T> {
  using P = Pack<T>;
  using Each = std::array<P, kComponents>;

 public:
  SharedDenoiser(const SharedModel<T>& model, const Layout& layout)
      : model_(model),
        n_(layout.n),
        parts_(layout.parts),
        mixtures_(layout.lanes),
        signals_(model.group) {
    for (Signal& signal : signals_) {
      signal.sizes = signal.shrunk = Padded<T>(n_);
      std::fill_n(signal.errors.begin(), parts_, signal.sizes);
    }
  }

  void begin(Size lane, double variance, double ratio) override {
    mixtures_[lane] = Mixture::first(variance, ratio);
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (auto next = beliefs.begin(); next != beliefs.end();) {
      for (Signal& signal : signals_) take(**next++, signal);
      independence_ = independence();
      // The first pass only learns.
      for (int pass = 0; pass < 2; ++pass) estimate_and_learn();
      for (Signal& signal : signals_) give(signal);
    }
  }

 private:
  // A signal of the group. Its sizes are in units of its noise.
  struct Signal {
    Belief<T>* belief = nullptr;
    Padded<T> sizes;  // Signed for a real signal. They are shrunk into `shrunk`.
    Padded<T> shrunk;
    std::array<Padded<T>, 2> errors;  // The parts of its noisy values, without the large ones.
    Each widths;
    Each means;  // Of the entries at hand, under each component.
    Each variances;
    Each energies;
  };

  void take(Belief<T>& belief, Signal& signal) const {
    signal.belief = &belief;
    const T* noisy = belief.noisy.mean.data();
    const auto inverse = static_cast<T>(1 / std::sqrt(belief.noisy.variance));
    for (Size j = 0; parts_ == 1 && j < n_; ++j) signal.sizes[j] = noisy[j] * inverse;
    for (Size j = 0; parts_ == 2 && j < n_; ++j)
      signal.sizes[j] = std::sqrt(noisy[j] * noisy[j] + noisy[n_ + j] * noisy[n_ + j]) * inverse;
  }

  // The share of their evidence that counts: 1 / (1 + (group - 1) r^2), where r^2 is the mean
  // squared correlation between the errors of two signals.
  double independence() {
    constexpr Size kOthers = 8;  // Their mean correlation is known well enough from so many.
    // Standard deviations. Beyond that, a value is mostly signal and not error.
    constexpr double kClip = 2;
    const Size group = model_.group;
    const Size others = std::min<Size>(group - 1, kOthers);
    if (others == 0) return 1;
    for (Signal& signal : signals_) {
      const Message<T>& noisy = signal.belief->noisy;
      const auto limit = static_cast<T>(kClip * std::sqrt(noisy.variance));
      double energy = std::numeric_limits<T>::min();
      for (int part = 0; part < parts_; ++part) {
        Padded<T>& own = signal.errors[part];
        for (Size j = 0; j < n_; ++j)
          own[j] = std::min(std::max(noisy.mean[part * n_ + j], -limit), limit);
        energy += dot(own, own);
      }
      for (int part = 0; part < parts_; ++part) scale(1 / std::sqrt(energy), signal.errors[part]);
    }
    double alike = 0;
    for (Size l = 0; l < group; ++l) {
      for (Size i = 1; i <= others; ++i) {
        const auto& [re, im] = signals_[l].errors;
        const auto& [other_re, other_im] = signals_[(l + group * i / (others + 1)) % group].errors;
        alike += std::pow(dot(re, other_re) + dot(im, other_im), 2);
        if (parts_ == 2) alike += std::pow(dot(re, other_im) - dot(im, other_re), 2);
      }
    }
    return 1 / (1 + alike * static_cast<double>(group - 1) / static_cast<double>(group * others));
  }

  void give(const Signal& signal) const {
    Belief<T>& belief = *signal.belief;
    const auto deviation = static_cast<T>(std::sqrt(belief.noisy.variance));
    for (Size j = 0; parts_ == 1 && j < n_; ++j) belief.mean[j] = signal.shrunk[j] * deviation;
    for (Size j = 0; parts_ == 2 && j < n_; ++j) {
      const T shrinkage =
          signal.shrunk[j] / std::max(signal.sizes[j], std::numeric_limits<T>::min());
      belief.mean[j] = shrinkage * belief.noisy.mean[j];
      belief.mean[n_ + j] = shrinkage * belief.noisy.mean[n_ + j];
    }
    belief.divergence =
        sum(belief.variance) / static_cast<double>(n_ * parts_) / belief.noisy.variance;
  }

  void estimate_and_learn() {
    for (Signal& signal : signals_) {
      for (int c = 0; c < kComponents; ++c) {
        signal.widths[c] =
            mixtures_[signal.belief->lane].variances[c] / signal.belief->noisy.variance;
        signal.energies[c] = 0;
      }
    }
    const Mixture& mixture = mixtures_[signals_[0].belief->lane];
    const P zero_weight = std::log(mixture.zero_weight());
    Each weights;
    for (int c = 0; c < kComponents; ++c) weights[c] = std::log(mixture.weights[c]);
    Each counts{0, 0, 0};
    for (Size at = 0; at < n_; at += P::kSize) {
      P zero = 0;
      Each odds{0, 0, 0};
      for (Signal& signal : signals_) add_evidence(signal, at, zero, odds);
      zero = fma(zero, independence_, zero_weight);
      for (int c = 0; c < kComponents; ++c)
        odds[c] = fma(odds[c], independence_, weights[c] + model_.log_odds.at(at));
      const P best = max(max(zero, odds[0]), max(odds[1], odds[2]));
      const P possible = SharedModel<T>::kNever < model_.log_odds.at(at);
      P total = zero = exp(max(zero - best, kLeastLogOdds));
      for (P& own : odds) total += own = exp(max(own - best, kLeastLogOdds));
      const P inverse = 1 / total;
      for (int c = 0; c < kComponents; ++c)
        counts[c] += odds[c] = where(possible, max(odds[c] * inverse, kLeastOdds), 0);
      for (Signal& signal : signals_) estimate(signal, at, zero * inverse, odds);
    }
    for (const Signal& signal : signals_) {
      Mixture::Each counted{};
      Mixture::Each summed{};
      for (int c = 0; c < kComponents; ++c) {
        counted[c] = counts[c].sum();
        summed[c] = signal.energies[c].sum() * signal.belief->noisy.variance / parts_;
      }
      mixtures_[signal.belief->lane] = Mixture::fitted(n_, counted, summed);
    }
  }

  // Adds the log-likelihoods of one signal's entries.
  EIGEN_ALWAYS_INLINE void add_evidence(Signal& signal, Size at, P& zero, Each& odds) const {
    const P size = signal.sizes.at(at);
    const P fitted = model_.nonnegative ? max(size, 0) : size;
    const P misfit = fitted * fitted * -0.5;
    zero += misfit;
    for (int c = 0; c < kComponents; ++c) {
      const P slab = signal.widths[c] * model_.variance_scales.at(at);
      const P noise_share =
          1 / (slab + 1);  // The share of a value that the component takes for noise.
      const P shrinkage = slab * noise_share;
      odds[c] += fma(log(noise_share), 0.5 * parts_, noise_share * misfit);
      signal.means[c] = shrinkage * size;
      signal.variances[c] = shrinkage * parts_;
      if (!model_.nonnegative) continue;
      const P deviation = sqrt(shrinkage);
      const PositiveHalf<T> half(deviation * size);
      odds[c] += half.log_mass;
      signal.means[c] = half.mean * deviation;
      signal.variances[c] = half.variance * shrinkage;
    }
  }

  EIGEN_ALWAYS_INLINE void estimate(Signal& signal, Size at, const P& zero,
                                    const Each& odds) const {
    const P inverse_scale = 1 / model_.variance_scales.at(at);
    P mean = 0;
    for (int c = 0; c < kComponents; ++c) mean = fma(odds[c], signal.means[c], mean);
    P variance = zero * mean * mean;
    for (int c = 0; c < kComponents; ++c) {
      const P& own = signal.means[c];
      variance = fma(odds[c], fma(own - mean, own - mean, signal.variances[c]), variance);
      signal.energies[c] += odds[c] * inverse_scale * fma(own, own, signal.variances[c]);
    }
    signal.shrunk.put(at, mean);
    signal.belief->variance.put(at, variance * signal.belief->noisy.variance);
  }

  const SharedModel<T>& model_;
  Size n_;
  int parts_;
  std::vector<Mixture> mixtures_;
  std::vector<Signal> signals_;
  double independence_ = 1;
};

}  // namespace qiht
