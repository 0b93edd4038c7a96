// The posterior mean and variance, over the best support and those that are one move away from it.
//
// Each entry may stay, leave, or give way to another column, with odds that its evidence sets. So
// may an empty place. These choices are taken to be independent, so their effects add up.
#pragma once

#include "qiht/support_search/moves.hpp"

namespace qiht {

template <int kParts>
class SupportAverage {
  using Value = Number<kParts>;
  using Evidence = typename Regression<kParts>::Evidence;
  using Choice = typename SupportMoves<kParts>::Choice;

 public:
  EIGEN_DONT_INLINE SupportAverage(const Regression<kParts>& regression,
                                   const SupportMoves<kParts>& moves, Size pool_size)
      : means(pool_size), variances(pool_size), regression_(regression), moves_(moves) {
    for (Size a = 0; a < regression.size(); ++a) {
      means[regression.entries[a].place] = regression.entries[a].mean;
      variances[regression.entries[a].place] = kParts * regression.variance_of(a);
    }
    for (Size a = -1; a < regression.size(); ++a) consider(a);
  }

  std::vector<Value> means;  // By place in the pool.
  std::vector<double> variances;

 private:
  static constexpr double kNegligibleNats = 9;

  struct Move {
    Size place;  // Of the column that joins, or -1.
    double odds;
    Value value;
    double variance;
  };

  // For entry a, or with -1 for the empty place.
  void consider(Size a) {
    const Size count = regression_.size();
    const double cost = moves_.cost(a < 0 ? count : count - 1);
    const double staying = a < 0 ? cost : moves_.own_choice(a).gain;
    const auto odds_of = [&](double gain) { return std::exp(std::min(gain - staying, kNegligibleNats)); };
    std::vector<Move> moves;
    if (a >= 0) moves.push_back({-1, odds_of(cost), {}, 0});
    moves_.each_rival(
        a, [&] { return staying - (a < 0 ? 100 : kNegligibleNats); },
        [&](const Choice& choice, const Evidence& evidence) {
          const double variance = 1 / (evidence.precision + 1 / choice.variance);
          moves.push_back({choice.place, odds_of(choice.gain), evidence.pull * variance, variance});
        });
    double total = 1;
    for (const Move& move : moves) total += move.odds;

    std::vector<Value> shifts(count);  // The mean change of each entry of the support.
    for (const Move& move : moves) {
      const double chance = move.odds / total;
      for (Size b = 0; b < count; ++b) {
        const Value change = change_of(b, a, move);
        shifts[b] += change * chance;
        variances[regression_.entries[b].place] += chance * change.squared();
      }
      if (move.place < 0) continue;
      means[move.place] += move.value * chance;
      variances[move.place] += chance * ((1 - chance) * move.value.squared() + kParts * move.variance);
    }
    for (Size b = 0; b < count; ++b) {
      means[regression_.entries[b].place] += shifts[b];
      variances[regression_.entries[b].place] -= shifts[b].squared();
    }
  }

  // How entry b changes if entry a leaves and the move's column joins.
  Value change_of(Size b, Size a, const Move& move) const {
    const auto& entry = regression_.entries[b];
    Value change = move.place < 0 ? Value{} : entry.fit[move.place] * move.value * -1.0;
    if (a < 0) return change;
    const auto& leaving = regression_.entries[a];
    Value left = leaving.mean;
    if (move.place >= 0) left -= leaving.fit[move.place] * move.value;
    return change - entry.covariance[a] * left * (1 / regression_.variance_of(a));
  }

  const Regression<kParts>& regression_;
  const SupportMoves<kParts>& moves_;
};

}  // namespace qiht
