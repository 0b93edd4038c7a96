// Signs that an estimate has tones between the bins of its basis, which leak into their neighbours.
#pragma once

#include "qiht/doubt/standing_out.hpp"

namespace qiht {

// The nats by which a count is above what chance gives.
inline double surprise(double count, double chance) {
  return count > chance ? count * std::log(count / chance) - count + chance : 0;
}

// Whether more entries lie beside those of at least this energy than chance would put there.
inline bool cluster(const std::vector<Entry>& entries, double n, double least) {
  constexpr double kFainter = 8;  // A neighbour counts down to the least energy over this.
  // Nats. Chance seldom reaches them.
  constexpr double kSurprising = 3.2;
  double strong = 0;
  double seen = 0;
  double pairs = 0;
  const Entry* last = nullptr;
  for (const Entry& entry : entries) {
    if (kFainter * entry.energy < least) continue;
    strong += entry.energy >= least;
    seen += 1;
    pairs += last != nullptr && entry.column == last->column + 1 &&
             std::max(entry.energy, last->energy) >= least;
    last = &entry;
  }
  return pairs >= 2 && surprise(pairs, strong * (2 * seen - strong - 1) / n) > kSurprising;
}

// Whether one of the three strongest peaks has the tails of a tone, 1 / (column - frequency): one
// phase above it, and the opposite one below. In a cosine basis, the even and the odd columns have
// a phase each. Phases show that even where the prior has shrunk the tails to next to nothing.
inline bool have_tails(const std::vector<Entry>& entries, double n, int parts) {
  // The columns to each side in which tails are sought.
  constexpr Size kReach = 12;
  constexpr double kFewestAgreeing = 5;  // So many tails count if they agree to the next share.
  constexpr double kAgreeing = 0.8;
  // With one more for each part, chance gets there a few times in a thousand.
  constexpr double kClearNats = 7;
  std::array<Size, 3> peaks;
  peaks.fill(-2 * kReach);
  for (Size& peak : peaks) {
    const auto near = [](Size column, Size other) { return std::abs(column - other) <= kReach; };
    const Entry* top = nullptr;
    for (const Entry& entry : entries) {
      if (top != nullptr && entry.energy <= top->energy) continue;
      if (!near(entry.column, peaks[0]) && !near(entry.column, peaks[1])) top = &entry;
    }
    if (top == nullptr) break;
    peak = top->column;
    std::array<std::complex<double>, 2> sums{};
    std::array<double, 2> counts{};
    double below = 0;
    const Entry* end = top + 1 + std::min(kReach, &entries.back() - top);
    for (const Entry* entry = top - std::min(kReach, top - entries.data()); entry < end; ++entry) {
      if (entry == top || !near(entry->column, peak)) continue;
      sums[entry->column % 2] += entry->column > peak ? entry->phase : -entry->phase;
      counts[entry->column % 2] += 1;
      below += entry->column < peak;
    }
    const double count = counts[0] + counts[1];
    // A run of entries with one sign has a peak at its end too.
    if (std::min(below, count - below) < 2) continue;
    const double agreement = std::norm(sums[0]) / std::max(counts[0], 1.0) +
                             std::norm(sums[1]) / std::max(counts[1], 1.0);
    double nats = agreement * parts / 2;
    // Few entries cannot agree beyond chance, but if they all do, their number counts too.
    if (count >= kFewestAgreeing && agreement > kAgreeing * count)
      nats += surprise(count, 2 * kReach * static_cast<double>(entries.size()) / n);
    if (nats > kClearNats + parts) return true;
  }
  return false;
}

}  // namespace qiht
