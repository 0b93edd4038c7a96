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
        members_(model.group) {
    for (Member& member : members_) {
      member.sizes = member.shrunk = Padded<T>(n_);
      std::fill_n(member.errors.begin(), parts_, member.sizes);
    }
  }

  void begin(Size lane, double variance, double ratio) override {
    mixtures_[lane] = Mixture::first(variance, ratio);
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (auto next = beliefs.begin(); next != beliefs.end();) {
      for (Member& member : members_) take(**next++, member);
      trust_ = independence();
      // The first pass only learns.
      for (int pass = 0; pass < 2; ++pass) estimate_and_learn();
      for (Member& member : members_) give(member);
    }
  }

 private:
  // A signal of the group. Its sizes are in units of its noise.
  struct Member {
    Belief<T>* belief = nullptr;
    Padded<T> sizes;  // Signed for a real signal. They are shrunk into `shrunk`.
    Padded<T> shrunk;
    std::array<Padded<T>, 2> errors;  // The parts of its noisy values, without the large ones.
    Each widths;
    Each means;  // Of the entries at hand, under each component.
    Each spreads;
    Each energies;
  };

  void take(Belief<T>& belief, Member& member) const {
    member.belief = &belief;
    const T* noisy = belief.noisy.mean.data();
    const auto inverse = static_cast<T>(1 / std::sqrt(belief.noisy.variance));
    for (Size j = 0; parts_ == 1 && j < n_; ++j) member.sizes[j] = noisy[j] * inverse;
    for (Size j = 0; parts_ == 2 && j < n_; ++j)
      member.sizes[j] = std::sqrt(noisy[j] * noisy[j] + noisy[n_ + j] * noisy[n_ + j]) * inverse;
  }

  // It compares each signal with up to eight others.
  double independence() {
    const Size group = model_.group;
    const Size others = std::min<Size>(group - 1, 8);
    if (others == 0) return 1;
    for (Member& member : members_) {
      const Message<T>& noisy = member.belief->noisy;
      const auto limit = static_cast<T>(2 * std::sqrt(noisy.variance));
      double energy = std::numeric_limits<T>::min();
      for (int part = 0; part < parts_; ++part) {
        Padded<T>& own = member.errors[part];
        for (Size j = 0; j < n_; ++j)
          own[j] = std::min(std::max(noisy.mean[part * n_ + j], -limit), limit);
        energy += dot(own, own);
      }
      for (int part = 0; part < parts_; ++part) scale(1 / std::sqrt(energy), member.errors[part]);
    }
    double alike = 0;
    for (Size l = 0; l < group; ++l) {
      for (Size i = 1; i <= others; ++i) {
        const auto& [re, im] = members_[l].errors;
        const auto& [other_re, other_im] = members_[(l + group * i / (others + 1)) % group].errors;
        alike += std::pow(dot(re, other_re) + dot(im, other_im), 2);
        if (parts_ == 2) alike += std::pow(dot(re, other_im) - dot(im, other_re), 2);
      }
    }
    return 1 / (1 + alike * static_cast<double>(group - 1) / static_cast<double>(group * others));
  }

  void give(const Member& member) const {
    Belief<T>& belief = *member.belief;
    const auto deviation = static_cast<T>(std::sqrt(belief.noisy.variance));
    for (Size j = 0; parts_ == 1 && j < n_; ++j) belief.mean[j] = member.shrunk[j] * deviation;
    for (Size j = 0; parts_ == 2 && j < n_; ++j) {
      const T gain = member.shrunk[j] / std::max(member.sizes[j], std::numeric_limits<T>::min());
      belief.mean[j] = gain * belief.noisy.mean[j];
      belief.mean[n_ + j] = gain * belief.noisy.mean[n_ + j];
    }
    belief.divergence =
        sum(belief.variance) / static_cast<double>(n_ * parts_) / belief.noisy.variance;
  }

  void estimate_and_learn() {
    for (Member& member : members_) {
      for (int c = 0; c < kComponents; ++c) {
        member.widths[c] =
            mixtures_[member.belief->lane].variances[c] / member.belief->noisy.variance;
        member.energies[c] = 0;
      }
    }
    const Mixture& mixture = mixtures_[members_[0].belief->lane];
    const P zero_weight = std::log(mixture.zero_weight());
    Each weights;
    for (int c = 0; c < kComponents; ++c) weights[c] = std::log(mixture.weights[c]);
    Each counts{0, 0, 0};
    for (Size at = 0; at < n_; at += P::kSize) {
      P zero = 0;
      Each odds{0, 0, 0};
      for (Member& member : members_) add_evidence(member, at, zero, odds);
      zero = fma(zero, trust_, zero_weight);
      for (int c = 0; c < kComponents; ++c)
        odds[c] = fma(odds[c], trust_, weights[c] + model_.log_odds.at(at));
      const P best = max(max(zero, odds[0]), max(odds[1], odds[2]));
      const P possible = SharedModel<T>::kNever < model_.log_odds.at(at);
      P total = zero = exp(max(zero - best, kLeastLogOdds));
      for (P& own : odds) total += own = exp(max(own - best, kLeastLogOdds));
      const P inverse = 1 / total;
      for (int c = 0; c < kComponents; ++c)
        counts[c] += odds[c] = where(possible, max(odds[c] * inverse, kLeastOdds), 0);
      for (Member& member : members_) estimate(member, at, zero * inverse, odds);
    }
    for (const Member& member : members_) {
      Mixture::Each counted{};
      Mixture::Each summed{};
      for (int c = 0; c < kComponents; ++c) {
        counted[c] = counts[c].sum();
        summed[c] = member.energies[c].sum() * member.belief->noisy.variance / parts_;
      }
      mixtures_[member.belief->lane] = Mixture::fitted(n_, counted, summed);
    }
  }

  // Adds the log-likelihoods of one signal's entries.
  EIGEN_ALWAYS_INLINE void add_evidence(Member& member, Size at, P& zero, Each& odds) const {
    const P size = member.sizes.at(at);
    const P fitted = model_.nonnegative ? max(size, 0) : size;
    const P misfit = fitted * fitted * -0.5;
    zero += misfit;
    for (int c = 0; c < kComponents; ++c) {
      const P slab = member.widths[c] * model_.variance_scales.at(at);
      const P lost = 1 / (slab + 1);  // The share of a value that the component takes for noise.
      const P gain = slab * lost;
      odds[c] += fma(log(lost), 0.5 * parts_, lost * misfit);
      member.means[c] = gain * size;
      member.spreads[c] = gain * parts_;
      if (!model_.nonnegative) continue;
      const P deviation = sqrt(gain);
      const PositiveHalf<T> half(deviation * size);
      odds[c] += half.favour;
      member.means[c] = half.mean * deviation;
      member.spreads[c] = half.variance * gain;
    }
  }

  EIGEN_ALWAYS_INLINE void estimate(Member& member, Size at, const P& zero,
                                    const Each& odds) const {
    const P inverse_scale = 1 / model_.variance_scales.at(at);
    P mean = 0;
    for (int c = 0; c < kComponents; ++c) mean = fma(odds[c], member.means[c], mean);
    P spread = zero * mean * mean;
    for (int c = 0; c < kComponents; ++c) {
      const P& own = member.means[c];
      spread = fma(odds[c], fma(own - mean, own - mean, member.spreads[c]), spread);
      member.energies[c] += odds[c] * inverse_scale * fma(own, own, member.spreads[c]);
    }
    member.shrunk.put(at, mean);
    member.belief->variance.put(at, spread * member.belief->noisy.variance);
  }

  const SharedModel<T>& model_;
  Size n_;
  int parts_;
  std::vector<Mixture> mixtures_;
  std::vector<Member> members_;
  double trust_ = 1;
};

}  // namespace qiht
