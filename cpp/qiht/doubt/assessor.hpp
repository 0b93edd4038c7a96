// Why an estimate that has no error bars is not to be trusted, from its entries and its misfit.
#pragma once

#include "qiht/doubt/standing_out.hpp"
#include "qiht/types/doubt.hpp"

namespace qiht {

// Energies of the measurements, in the unit of the entries'.
struct Energies {
  double measured = 0;
  double misfit = 0;      // What the estimate leaves beyond the bins...
  double distortion = 0;  // ...and within them.
  bool saturated = false;
};

class Assessor {
  using Cut = EntryList::Cut;

 public:
  Assessor(const Sensor& sensor, const Shape& shape)
      : sensor_(sensor),
        shape_(shape),
        measurements_(static_cast<double>(shape.m * shape.measurement_parts)),
        count_(measurements_ * sensor.row_share),
        entries_(shape) {}

  // Returns the unit of the entries' energies, as a norm.
  template <class T>
  double read(const T* values, const std::int64_t* support, Size width) {
    return entries_.read(values, support, width, sensor_.column_norms);
  }

  double explained() const { return entries_.explained; }

  Doubt judge(const Energies& energies) const {
    // Entries with this many times the energy of the measurements cancel each other.
    constexpr double kCancelling = 9;
    // The share of misfit that correlated rows can leave for a wrong estimate.
    constexpr double kLooseFit = 0.35;
    const double total = explained() + energies.misfit + energies.distortion;
    if (!(total < std::numeric_limits<double>::infinity() && explained() > 0))
      return Doubt::kUnexplained;
    // Entries cancel each other, or the converter has seen nothing but their signs.
    if (explained() > kCancelling * energies.measured)
      return sensor_.coherence > 0 ? Doubt::kSimilarColumns
             : energies.saturated  ? Doubt::kGainTooHigh
                                   : Doubt::kUnexplained;
    const Cut cut = those_that_stand_out(total);
    // Rows that resemble each other hold less evidence than their number suggests.
    const bool loose = !sensor_.centred && energies.misfit > kLooseFit * explained();
    if (loose || !entries_.mostly_above(cut)) return Doubt::kUnexplained;
    return sensor_.coherence > 0 && may_be_misplaced(energies, cut, total) ? Doubt::kSimilarColumns
                                                                           : Doubt::kNone;
  }

 private:
  Cut those_that_stand_out(double total) const {
    // Chance gives no exact fit, however few the measurements.
    const auto entries = static_cast<double>(entries_.all.size());
    if (2 * entries * shape_.signal_parts <= measurements_ && total < (1 + 1e-6) * explained())
      return {0, entries, (total - explained()) / count_};
    return entries_.those_that_stand_out(
        {total, count_, 1, sensor_.centred ? kChanceSaving : kChanceSavingUncentred});
  }

  bool may_be_misplaced(const Energies& energies, const Cut& cut, double total) const {
    // The share of the entries from which on an estimate is not sparse.
    constexpr double kDense = 0.6;
    constexpr double kBlur = 0.95;   // Cosines between similar columns: those of a blur...
    constexpr double kAlike = 0.92;  // ...those at which neighbours can stand in for any entry...
    // ...or for one that has neighbours in the estimate...
    constexpr double kAlikeIfCrowded = 0.8;
    // ...and those at which coarse patterns can mimic any column.
    constexpr double kMimicking = 0.7;
    constexpr Size kNeighbours = 3;  // Columns this near count as neighbours.
    // Moving an entry must cost this many noise variances, or ten nats, to be ruled out.
    constexpr double kMoveCost = 20;
    // A misplaced entry can hide under these shares of the energy, times (1 - cosine^2)^2.
    constexpr double kBlurMisfit = 1e-3;
    constexpr double kAlikeMisfit = 0.003;
    constexpr double kCrowded = 0.05;  // The share of the estimate that may have neighbours.
    constexpr double kMovable = 0.3;   // The share of the estimate that may be movable.
    const std::vector<Entry>& entries = entries_.all;
    // An estimate that spreads over similar columns has not chosen among them.
    const bool dense =
        static_cast<double>(entries.size()) >= kDense * static_cast<double>(shape_.n);
    if (dense && (sensor_.coarse || sensor_.coherence < kBlur) && 2 * cut.count > count_)
      return false;
    // A few weak columns can mimic any strong one.
    const double coherence =
        sensor_.coarse && sensor_.coherence > kMimicking ? 1 : sensor_.coherence;
    const double apart = 1 - coherence * coherence;
    const double noise = (energies.misfit + energies.distortion) / count_;
    double movable = 0;
    double crowded = 0;
    for (std::size_t i = 0; i < entries.size(); ++i) {
      const Entry& entry = entries[i];
      double neighbour = 0;
      for (const std::size_t other : {i - 1, i + 1}) {
        if (other >= entries.size() || std::abs(entries[other].column - entry.column) > kNeighbours)
          continue;
        neighbour = std::max(neighbour, std::min(entry.size, entries[other].size));
      }
      crowded += neighbour / 2;
      // A neighbour can make up for most of a move.
      movable +=
          entry.energy * apart * (100 * neighbour > entry.size ? apart : 1) < kMoveCost * noise
              ? entry.size
              : 0;
    }
    // Neighbours can also stand in for an entry together, and leave next to no misfit.
    const bool alike = sensor_.coherence > kAlike ||
                       (sensor_.coherence > kAlikeIfCrowded && crowded > kCrowded * entries_.size);
    const bool blur = !sensor_.coarse && sensor_.coherence > kBlur;
    if (blur && energies.misfit + energies.distortion >= kBlurMisfit * apart * apart * total)
      return true;
    return movable > kMovable * entries_.size ||
           (alike && energies.misfit > kAlikeMisfit * apart * apart * total);
  }

  const Sensor& sensor_;
  Shape shape_;
  double measurements_;  // Real ones...
  double count_;         // ...and how many independent ones they are worth.
  EntryList entries_;
};

}  // namespace qiht
