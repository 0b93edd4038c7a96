// The score that a peak needs, from the chance of a false alarm.
#pragma once

#include <algorithm>
#include <cmath>

#include "qiht/types/tones.hpp"

namespace qiht {

// The score s that noise passes with this chance, at any of the frequencies that are searched.
//
// At one frequency, the score of L snapshots has the gamma density f(s) = s^(L-1) exp(-s) / (L-1)!.
// With c = 1 - (L - 1) / s, Rice's formula gives the expected number of peaks above s as
//   f(s) / c * prod over the axes of (1 + frequencies * c * sqrt(pi s / 3)).
// That number is Poisson, so it is set to -log(1 - chance), by bisection.
inline double score_passed_with(double chance, const std::vector<double>& frequencies,
                                Size snapshots) {
  const auto count = static_cast<double>(snapshots);
  double log_factorial = 0;  // std::lgamma is not safe among threads.
  for (Size l = 2; l < snapshots; ++l) log_factorial += std::log(static_cast<double>(l));
  double low = count;
  double high = count + 50 * std::sqrt(count) + 800;  // Beyond any chance that a double can hold.
  for (int halvings = 0; halvings < 60; ++halvings) {
    const double score = (low + high) / 2;
    const double c = 1 - (count - 1) / score;
    double peaks = 1 / c;
    for (const double along_axis : frequencies)
      peaks *= 1 + along_axis * c * std::sqrt(kPi * score / 3);
    const double log_density = (count - 1) * std::log(score) - score - log_factorial;
    const bool too_often = std::log(peaks) + log_density > std::log(-std::log1p(-chance));
    (too_often ? low : high) = score;
  }
  return high;
}

inline ToneOptions with_thresholds(ToneOptions options, Size snapshots) {
  // The gamma distribution has too light a tail for few or coarse samples.
  constexpr double kChanceShare = 0.6;
  // One tone may hide another, so a peak that noise reaches this much more often is still tried.
  constexpr double kTrialChances = 20;
  const double chance = options.false_alarm;
  const double trial_chance = std::max(std::min(kTrialChances * chance, 0.5), chance);
  const std::vector<double>& frequencies = options.independent_frequencies;
  options.threshold = score_passed_with(kChanceShare * chance, frequencies, snapshots);
  options.trial_threshold = score_passed_with(trial_chance, frequencies, snapshots);
  return options;
}

}  // namespace qiht
