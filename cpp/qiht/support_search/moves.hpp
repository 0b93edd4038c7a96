// Chooses the support by its evidence: it adds, drops and swaps entries while that rises.
//
// An entry with the prior variance v, in a column with the precision s and the pull q, multiplies
// the evidence by exp(L), where, with p parts,
//   L = |q|^2 v / (2 (1 + s v)) - p/2 log(1 + s v) - 1/2 log(v / slab).
// Each entry has its own v, no less than `slab`, so that a few may be far larger than the rest. The
// last term is the price of that.
#pragma once

#include "qiht/posterior/call.hpp"
#include "qiht/priors/positive_half.hpp"
#include "qiht/support_search/regression.hpp"

namespace qiht {

template <int kParts>
class SupportMoves {
  using Value = Number<kParts>;
  using PrecisionAndPull = typename Regression<kParts>::PrecisionAndPull;

 public:
  struct Choice {
    Size place = -1;  // None.
    double log_evidence = 0;
    double variance = 0;
  };

  // `log_odds` are the logs of the columns' odds, or empty.
  SupportMoves(Regression<kParts>& regression, const PooledColumns& pool, Size n, bool nonnegative,
               const std::vector<double>& log_odds)
      : regression_(regression),
        pool_(pool),
        n_(n),
        nonnegative_(nonnegative),
        log_odds_(log_odds) {}

  EIGEN_DONT_INLINE void improve(Size capacity) {
    // The next round goes on from here, with better sites.
    constexpr int kMostSweeps = 4;
    int moves = 0;
    for (int sweep = 0, before = -1; sweep < kMostSweeps && moves > before; ++sweep) {
      before = moves;
      for (; regression_.size() < capacity; ++moves) {
        const Choice choice = best(-1, {-1, cost(regression_.size())});
        if (choice.place < 0) break;
        regression_.add(choice.place, choice.variance);
      }
      learn_slab();
      for (Size a = regression_.size() - 1; a >= 0; --a) moves += reconsider(a);
    }
  }

  // The log-odds against one more entry, beside `count` others. Any number of entries is about as
  // likely as any other, and all supports of one size are equally likely.
  double cost(Size count) const {
    // Nats. It makes a larger support a little less likely than a smaller one.
    constexpr double kParsimony = 0.5;
    return std::log(static_cast<double>(std::max<Size>(n_ - count, 1)) /
                    static_cast<double>(count + 1)) +
           kParsimony;
  }

  Choice own_choice(Size a) const {
    const Size place = regression_.entries[a].place;
    return evaluate(place, regression_.evidence_without(a, place));
  }

  // Calls visit(choice, evidence) on the columns that could be entry a, or with -1 one more entry,
  // and whose L may exceed `least()`.
  template <class Least, class Visit>
  void each_alternative(Size a, Least least, Visit visit) const {
    for (Size place = 0; place < pool_.size(); ++place) {
      if (regression_.slot(place) >= 0) continue;
      const PrecisionAndPull evidence =
          a < 0 ? regression_.evidence(place) : regression_.evidence_without(a, place);
      // L is below |q|^2 / 2s, plus log 2 for a sign. Most columns need no logarithm.
      if (evidence.pull.squared() < 2 * evidence.precision * (least() - log_odds_of(place) - 1))
        continue;
      visit(evaluate(place, evidence), evidence);
    }
  }

  double slab = 1;

 private:
  double log_odds_of(Size place) const {
    return log_odds_.empty() ? 0 : log_odds_[pool_.columns[place]];
  }

  Choice evaluate(Size place, const PrecisionAndPull& evidence) const {
    const double s = evidence.precision;
    const double squared = evidence.pull.squared();
    const double v = std::max((squared / kParts - s) / (s * s) * kParts / (kParts + 1), slab);
    const double score = squared * v / (1 + s * v);
    double log_evidence =
        (score - kParts * std::log1p(s * v) - std::log(v / slab)) / 2 + log_odds_of(place);
    if (nonnegative_) {  // Only the positive half of the prior counts, and that twice.
      const bool positive = evidence.pull.parts[0] > 0;
      const PositiveHalf<double> half(positive ? std::sqrt(score) : -std::sqrt(score));
      log_evidence += half.log_mass.largest() - (positive ? 0 : score / 2);
    }
    return {place, log_evidence, v};
  }

  Choice best(Size a, Choice so_far) const {
    each_alternative(
        a, [&] { return so_far.log_evidence; },
        [&](const Choice& choice, const PrecisionAndPull&) {
          if (choice.log_evidence > so_far.log_evidence) so_far = choice;
        });
    return so_far;
  }

  // Replaces entry a by a better column or by none, and tells if it did.
  bool reconsider(Size a) {
    // Nats. Without a margin, rounding could swap two equal columns for ever.
    constexpr double kWorthAMove = 1e-3;
    Choice own = own_choice(a);
    own.log_evidence += kWorthAMove;
    const Choice none{-1, cost(regression_.size() - 1)};
    const Choice choice = best(a, own.log_evidence > none.log_evidence ? own : none);
    if (choice.place == own.place) return false;
    regression_.drop(a);
    if (choice.place >= 0) regression_.add(choice.place, choice.variance);
    return true;
  }

  // The geometric mean does not follow a few huge entries. For Gaussian ones it is between a third
  // and a half of their variance.
  void learn_slab() {
    constexpr double kOverGeometricMean = 2;
    if (regression_.size() == 0) return;
    double logs = 0;
    for (Size a = 0; a < regression_.size(); ++a)
      logs += std::log(regression_.entries[a].mean.squared() / kParts + regression_.variance_of(a));
    slab = kOverGeometricMean * std::exp(logs / static_cast<double>(regression_.size()));
  }

  Regression<kParts>& regression_;
  const PooledColumns& pool_;
  Size n_;
  bool nonnegative_;
  const std::vector<double>& log_odds_;
};

}  // namespace qiht
