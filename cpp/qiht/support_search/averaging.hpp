// The posterior mean and variance over all supports, by Gibbs sampling from the best one.
//
// A support is a row of slots, each of which is empty or holds a column. A step draws one slot
// anew, given the others, with odds that the evidence sets. The values are integrated out, so a
// column can give way to a neighbour in one step.
#pragma once

#include "qiht/kernels/random.hpp"
#include "qiht/support_search/moves.hpp"

namespace qiht {

template <int kParts>
class SupportAverage {
  using Value = Number<kParts>;
  using PrecisionAndPull = typename Regression<kParts>::PrecisionAndPull;
  using Choice = typename SupportMoves<kParts>::Choice;

 public:
  // Leaves `regression` on the last support that it has drawn.
  EIGEN_DONT_INLINE SupportAverage(Regression<kParts>& regression,
                                   const SupportMoves<kParts>& moves, Size pool_size)
      : means(pool_size),
        variances(pool_size),
        regression_(regression),
        moves_(moves),
        expected_(pool_size),
        within_(pool_size),
        slots_(regression.size() + regression.size() / 4 + kSpareSlots, -1) {
    for (Size a = 0; a < regression.size(); ++a) slots_[a] = regression.entries[a].place;
    double sweeps = 0;
    do {
      sweep();
      sweeps += 1;
    } while (sweeps < kFewestSweeps + kMostExtraSweeps * share_between_supports(sweeps));
    // The mean comes from whole supports, so that its entries suit each other. The error about it
    // comes from the odds of every step, which know of columns that were never drawn.
    for (Size place = 0; place < pool_size; ++place) {
      means[place] = means[place] * (1 / sweeps);
      const Value expected = expected_[place] * (1 / sweeps);
      variances[place] = std::max(variances[place] / sweeps - expected.squared(), 0.0) +
                         (means[place] - expected).squared();
      variances[place] +=
          (kUnvisited - 1) * std::max(variances[place] - within_[place] / sweeps, 0.0);
    }
  }

  std::vector<Value> means;  // By place in the pool.
  std::vector<double> variances;

 private:
  // Empty slots, beside a quarter of the support, so that the support can grow.
  static constexpr Size kSpareSlots = 2;
  // The sweeps rise from the first number by up to the second, as far as the support is unsure.
  static constexpr double kFewestSweeps = 4;
  static constexpr double kMostExtraSweeps = 60;
  // Single steps seldom reach a support that differs in several entries. Beside the exact posterior
  // of small problems, the variance between supports is short by about this factor.
  static constexpr double kUnvisited = 2;
  // A column whose odds are this far under the best is not worth listing.
  static constexpr double kNegligibleNats = 9;
  // The same for an empty slot, for which in effect every column is listed.
  static constexpr double kNoCutoffNats = 100;

  struct Option {
    Choice choice;
    PrecisionAndPull evidence;
    double odds;
  };

  void sweep() {
    for (Size& slot : slots_) draw(slot);
    for (Size a = 0; a < regression_.size(); ++a) {
      means[regression_.entries[a].place] += regression_.entries[a].mean;
      within_[regression_.entries[a].place] += kParts * regression_.variance_of(a);
    }
  }

  // The share of the variance that is due to not knowing the support. Only that needs samples.
  double share_between_supports(double sweeps) const {
    const double total = sum_of(static_cast<Size>(means.size()), [&](Size place) {
      return variances[place] - expected_[place].squared() / sweeps;
    });
    const double within = std::accumulate(within_.begin(), within_.end(), 0.0);
    return total > within ? 1 - within / total : 0;
  }

  void draw(Size& slot) {
    const Size a = slot < 0 ? -1 : regression_.slot(slot);
    const Size others = regression_.size() - (a >= 0);
    // A support with one more entry could have had it in any of the empty slots.
    const double empty =
        moves_.cost(others) + std::log(static_cast<double>(slots_.size() - others));
    options_.assign(1, {{-1, empty}, {}, 0});
    if (a >= 0)
      options_.push_back({moves_.own_choice(a), regression_.evidence_without(a, slot), 0});
    double best = std::max(empty, options_.back().choice.log_evidence);
    moves_.each_alternative(
        a, [&] { return best - (a < 0 ? kNoCutoffNats : kNegligibleNats); },
        [&](const Choice& choice, const PrecisionAndPull& evidence) {
          options_.push_back({choice, evidence, 0});
          best = std::max(best, choice.log_evidence);
        });
    double total = 0;
    for (Option& option : options_)
      total += option.odds = std::exp(option.choice.log_evidence - best);

    double rest = total * random_share(0, draws_++);
    Choice drawn;
    for (const auto& [choice, evidence, odds] : options_) {
      if (rest >= 0) drawn = choice;
      rest -= odds;
      if (choice.place < 0) continue;
      const double variance = 1 / (evidence.precision + 1 / choice.variance);
      const Value value = evidence.pull * variance;
      expected_[choice.place] += value * (odds / total);
      variances[choice.place] += (value.squared() + kParts * variance) * (odds / total);
    }
    if (drawn.place == slot) return;
    if (a >= 0) regression_.drop(a);
    if (drawn.place >= 0) regression_.add(drawn.place, drawn.variance);
    slot = drawn.place;
  }

  Regression<kParts>& regression_;
  const SupportMoves<kParts>& moves_;
  std::vector<Value> expected_;  // Summed over the sweeps, as `means` and `variances` are at first.
  std::vector<double> within_;   // So are the variances given the support.
  std::vector<Size> slots_;      // Places in the pool, or -1.
  std::vector<Option> options_;
  Size draws_ = 0;
};

}  // namespace qiht
