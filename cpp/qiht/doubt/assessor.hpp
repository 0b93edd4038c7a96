// An estimate is believed as far as its entries stand out from chance.
//
// Entry j explains about |x_j|^2 |a_j|^2 of the measurements' energy. The entries that stand out
// are the largest few, as many as give the measurements their shortest description (Hansen and Yu,
// 2001).
#pragma once

#include <array>
#include <cmath>
#include <cstring>
#include <numeric>
#include <vector>

#include "qiht/api/doubt.hpp"
#include "qiht/doubt/leakage.hpp"

namespace qiht {

inline double log_choose(double n, double k) {
  if (k <= 0 || k >= n) return 0;
  return k * std::log(n / k) + (n - k) * std::log(n / (n - k)) -
         std::log(2 * kPi * k * (n - k) / n) / 2;
}

// Energies of the measurements, in the unit of the entries'.
struct Budget {
  double measured = 0;
  double misfit = 0;       // What the estimate leaves beyond the bins...
  double distortion = 0;   // ...and within them.
  double noise = 0;        // What its std allows for.
  double uncertainty = 0;  // The sum of its variances, over its own energy.
  bool saturated = false;
};

class Assessor {
 public:
  Assessor(const Sensor& sensor, const Shape& shape, double naming)
      : sensor_(sensor),
        naming_(naming),
        n_(static_cast<double>(shape.n)),
        parts_(shape.signal_parts),
        all_(static_cast<double>(shape.m * shape.measurement_parts)) {}

  // Takes the entries that are not zero, and the number of measurements that are not missing.
  // Returns the unit of the entries' energies.
  template <class T>
  double read(const T* values, const std::int64_t* support, Size width, Size seen) {
    count_ = static_cast<double>(seen) * sensor_.row_share;
    entries_.clear();
    double largest = 0;
    double strongest = 0;
    for (Size i = 0; i < width; ++i) {
      const T* value = values + i * parts_;
      if (value[0] == 0 && value[parts_ - 1] == 0) continue;
      const double size = parts_ == 1 ? std::abs(value[0]) : std::hypot(value[0], value[1]);
      const Size column = support != nullptr ? support[i] : i;
      entries_.push_back({column,
                          size,
                          size * sensor_.column_norms[column],
                          {value[0] / size, parts_ == 2 ? value[1] / size : 0}});
      largest = std::max(largest, size);
      strongest = std::max(strongest, entries_.back().energy);
    }
    explained_ = size_ = 0;
    largest_ = largest;
    for (Entry& entry : entries_) {
      size_ += entry.size = (entry.size / largest) * (entry.size / largest);
      explained_ += entry.energy = (entry.energy / strongest) * (entry.energy / strongest);
    }
    return strongest * std::sqrt(static_cast<double>(seen) / all_);
  }

  double explained() const { return explained_; }

  // The sum of the variances, relative to the estimate's energy.
  template <class T>
  double uncertainty(const T* std) const {
    const double inverse = 1 / largest_;
    const auto term = [=](Size j) { return (std[j] * inverse) * (std[j] * inverse); };
    const auto n = static_cast<Size>(n_);
    std::array<double, 8> sums{};  // Several hide the latency of one.
    Size j = 0;
    for (; j + 8 <= n; j += 8) {
      for (Size i = 0; i < 8; ++i) sums[i] += term(j + i);
    }
    for (; j < n; ++j) sums[0] += term(j);
    return std::accumulate(sums.begin(), sums.end(), 0.0) / size_;
  }

  Doubt judge(const Budget& budget) const {
    const double total = explained_ + budget.misfit + budget.distortion;
    if (!(total < std::numeric_limits<double>::infinity() && explained_ > 0))
      return Doubt::kUnexplained;
    // No sample stands out, so there the variances have to tell.
    if (naming_ == 0) return budget.uncertainty < 0.5 ? Doubt::kNone : Doubt::kUnexplained;
    // Entries cancel each other, or the converter has seen nothing but their signs.
    if (explained_ > 9 * budget.measured)
      return sensor_.coherence > 0 ? Doubt::kSimilarColumns
             : budget.saturated    ? Doubt::kGainTooHigh
                                   : Doubt::kUnexplained;
    const Cut cut = those_that_stand_out(total);
    double believed = 0;
    for (const Entry& entry : entries_) {
      // On a weak column, a small doubt is a large error.
      const bool weak = entry.size * explained_ > 4 * entry.energy * size_;
      believed += entry.energy >= std::max(cut.least, weak ? 60 * cut.rest : 0) ? entry.size : 0;
    }
    // Rows that resemble each other hold less evidence than their number suggests.
    const bool loose = !sensor_.centred && budget.misfit > 0.35 * explained_;
    if (2 * believed < size_ || loose || (budget.uncertainty > 0.5 && sensor_.coherence == 0))
      return Doubt::kUnexplained;
    if (sensor_.coherence > 0 && may_be_misplaced(budget, cut, total))
      return Doubt::kSimilarColumns;
    if (!(budget.uncertainty > 0)) return Doubt::kNone;
    // If entries cluster beyond chance, what was taken for noise is probably their tails, and an
    // error that `std` leaves out. Similar columns give neighbours opposite signs anyway.
    const bool noisy = std::max(budget.noise, budget.misfit) >
                       (dense() ? 2.5 : 0.3) * budget.uncertainty * explained_;
    const bool distinct = sensor_.coherence == 0 && !sensor_.coarse;
    return (noisy && cluster(entries_, n_, cut.least)) ||
                   (distinct && have_tails(entries_, n_, parts_))
               ? Doubt::kOffGrid
               : Doubt::kNone;
  }

 private:
  struct Cut {
    double least = std::numeric_limits<double>::infinity();  // The energy of the last entry.
    double count = 0;
    double rest = 0;  // What is left for each other dimension.
  };

  static constexpr int kPerOctave = 4;
  static constexpr int kClasses = 48 * kPerOctave;

  // Energies are at most one, and fall into classes by their leading bits, which spares a sort.
  static int class_of(double energy) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &energy, sizeof bits);
    return static_cast<int>(
        std::min<std::uint64_t>((std::uint64_t{1023} * kPerOctave) - (bits >> 50), kClasses - 1));
  }

  Cut those_that_stand_out(double total) const {
    struct Class {
      double count = 0;
      double energy = 0;
      double least = 1;
    };
    std::array<Class, kClasses> classes;
    for (const Entry& entry : entries_) {
      Class& own = classes[class_of(entry.energy)];
      own = {own.count + 1, own.energy + entry.energy, std::min(own.least, entry.energy)};
    }
    // Chance seldom saves this much, though more often among few measurements.
    double best = (sensor_.centred ? 13 : 19) + 300 / std::max(count_, 24.0);
    Cut cut;
    // Chance gives no exact fit, however few the measurements.
    const auto entries = static_cast<double>(entries_.size());
    if (2 * entries * parts_ <= std::round(count_ / sensor_.row_share) &&
        total < (1 + 1e-6) * explained_)
      return {0, entries, (total - explained_) / count_};
    double count = 0;
    double energy = 0;
    for (const Class& own : classes) {
      if (own.count == 0) continue;
      count += own.count;
      energy += own.energy;
      const double fitted = count * parts_;
      if (fitted >= count_) break;
      const double rest = std::max(total - energy, 1e-15 * total) / (count_ - fitted);
      // Twice the nats saved.
      const double saved = count_ * std::log(total / count_) - (count_ - fitted) * std::log(rest) -
                           fitted * std::log(energy / fitted) - 2 * naming_ * log_choose(n_, count);
      if (saved > best && energy / fitted > rest) {
        best = saved;
        cut = {own.least, count, rest};
      }
    }
    return cut;
  }

  bool dense() const { return static_cast<double>(entries_.size()) >= 0.6 * n_; }

  bool may_be_misplaced(const Budget& budget, const Cut& cut, double total) const {
    // An estimate that spreads over similar columns has not chosen among them, unless it is sure of
    // a few.
    if (dense() && (sensor_.coarse || sensor_.coherence < 0.95) &&
        (2 * cut.count > count_ || budget.uncertainty > 0.005))
      return false;
    // A few weak columns can mimic any strong one.
    const double coherence = sensor_.coarse && sensor_.coherence > 0.7 ? 1 : sensor_.coherence;
    const double apart = 1 - coherence * coherence;
    const double noise = (budget.misfit + budget.distortion) / count_;
    double movable = 0;
    double crowded = 0;
    for (std::size_t i = 0; i < entries_.size(); ++i) {
      const Entry& entry = entries_[i];
      double neighbour = 0;
      for (const std::size_t other : {i - 1, i + 1}) {
        if (other >= entries_.size() || std::abs(entries_[other].column - entry.column) > 3)
          continue;
        neighbour = std::max(neighbour, std::min(entry.size, entries_[other].size));
      }
      crowded += neighbour / 2;
      // A neighbour can make up for most of a move.
      movable += entry.energy * apart * (100 * neighbour > entry.size ? apart : 1) < 20 * noise
                     ? entry.size
                     : 0;
    }
    // Neighbours can also stand in for an entry together, and leave next to no misfit.
    const bool alike =
        sensor_.coherence > 0.92 || (sensor_.coherence > 0.8 && crowded > 0.05 * size_);
    const bool blur = !sensor_.coarse && sensor_.coherence > 0.95;
    if (blur && budget.misfit + budget.distortion >= 1e-3 * apart * apart * total) return true;
    return movable > 0.3 * size_ || (alike && budget.misfit > 0.003 * apart * apart * total);
  }

  const Sensor& sensor_;
  double naming_;
  double n_;
  int parts_;
  double all_;
  double count_ = 0;
  std::vector<Entry> entries_;
  double explained_ = 0;
  double size_ = 0;
  double largest_ = 0;
};

}  // namespace qiht
