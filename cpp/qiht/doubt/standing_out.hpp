// Which entries of an estimate stand out from chance.
//
// Entry j explains about |x_j|^2 |a_j|^2 of the measurements' energy. The entries that stand out
// are the largest few, as many as give the measurements their shortest description (Hansen and Yu,
// 2001).
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstring>
#include <limits>
#include <vector>

#include "qiht/types/basics.hpp"

namespace qiht {

struct Entry {
  Size column;
  double size;    // |x_j|^2, relative to the largest.
  double energy;  // |x_j|^2 |a_j|^2, relative to the largest.
  std::complex<float> phase;
};

inline double log_choose(double n, double k) {
  if (k <= 0 || k >= n) return 0;
  return k * std::log(n / k) + (n - k) * std::log(n / (n - k)) -
         std::log(2 * kPi * k * (n - k) / n) / 2;
}

// The entries of an estimate that are not zero, by ascending column.
class EntryList {
 public:
  // What the description has to cover, and what it costs.
  struct Description {
    double energy;  // Of the measurements, in the unit of the entries' energies.
    double count;   // Of independent real measurements.
    double naming;  // The share of the cost of naming its entries that this signal bears.
    double margin;  // Twice the nats that chance seldom saves among many measurements.
  };

  // Where the entries that stand out end.
  struct Cut {
    double least = std::numeric_limits<double>::infinity();  // The energy of the last of them.
    double count = 0;
    double rest = 0;  // What is left for each other dimension.
  };

  explicit EntryList(const Shape& shape)
      : n_(static_cast<double>(shape.n)), parts_(shape.signal_parts) {}

  // `support` is null if there is a value for each column. Returns the root of the energies' unit.
  template <class T, class Norms>
  double read(const T* values, const std::int64_t* support, Size width, const Norms& norms) {
    all.clear();
    double largest = 0;
    double strongest = 0;
    for (Size i = 0; i < width; ++i) {
      const T* value = values + i * parts_;
      if (i % kRun == 0 && i + kRun <= width && all_zero(value)) {
        i += kRun - 1;
        continue;
      }
      if (value[0] == 0 && value[parts_ - 1] == 0) continue;
      const double magnitude = parts_ == 1 ? std::abs(value[0]) : modulus(value[0], value[1]);
      const Size column = support != nullptr ? support[i] : i;
      Entry& entry = all.emplace_back();
      entry.column = column;
      entry.size = magnitude;
      entry.energy = magnitude * norms[column];
      entry.phase = parts_ == 1 ? std::complex<float>(value[0] < 0 ? -1 : 1)
                                : std::complex<float>(static_cast<float>(value[0] / magnitude),
                                                      static_cast<float>(value[1] / magnitude));
      largest = std::max(largest, magnitude);
      strongest = std::max(strongest, entry.energy);
    }
    double sizes = 0;
    double energies = 0;
    for (Entry& entry : all) {
      sizes += entry.size = (entry.size / largest) * (entry.size / largest);
      energies += entry.energy = (entry.energy / strongest) * (entry.energy / strongest);
    }
    size = sizes;
    explained = energies;
    return strongest;
  }

  Cut those_that_stand_out(const Description& of) const {
    // Few measurements save more by chance: about this over their number.
    constexpr double kFewRowsMargin = 300;
    constexpr double kFewestRows = 24.0;
    struct Class {
      double count = 0;
      double energy = 0;
      double least = 1;
    };
    std::array<Class, kClasses> classes;
    for (const Entry& entry : all) {
      Class& own = classes[class_of(entry.energy)];
      own = {own.count + 1, own.energy + entry.energy, std::min(own.least, entry.energy)};
    }
    double best = of.margin + kFewRowsMargin / std::max(of.count, kFewestRows);
    Cut cut;
    double count = 0;
    double energy = 0;
    for (const Class& own : classes) {
      if (own.count == 0) continue;
      count += own.count;
      energy += own.energy;
      const double fitted = count * parts_;
      if (fitted >= of.count) break;
      const double rest = std::max(of.energy - energy, 1e-15 * of.energy) / (of.count - fitted);
      // Twice the nats saved.
      const double saved =
          of.count * std::log(of.energy / of.count) - (of.count - fitted) * std::log(rest) -
          fitted * std::log(energy / fitted) - 2 * of.naming * log_choose(n_, count);
      if (saved > best && energy / fitted > rest) {
        best = saved;
        cut = {own.least, count, rest};
      }
    }
    return cut;
  }

  // Whether the entries that stand out make up at least half of the estimate.
  bool mostly_above(const Cut& cut) const {
    // A column is weak if it has less than the typical energy over this.
    constexpr double kWeak = 4;
    // An entry on such a column must have this many times the energy of the noise.
    constexpr double kSureOnWeak = 60;
    double believed = 0;
    for (const Entry& entry : all) {
      // On a weak column, a small doubt is a large error.
      const bool weak = entry.size * explained > kWeak * entry.energy * size;
      believed +=
          entry.energy >= std::max(cut.least, weak ? kSureOnWeak * cut.rest : 0) ? entry.size : 0;
    }
    return 2 * believed >= size;
  }

  std::vector<Entry> all;
  double size = 0;       // The sums of their sizes...
  double explained = 0;  // ...and of their energies.

 private:
  static constexpr int kPerOctave = 4;
  static constexpr int kClasses = 48 * kPerOctave;

  // Most of a sparse estimate is zeros, which are passed over in runs.
  static constexpr Size kRun = 8;
  template <class T>
  bool all_zero(const T* values) const {
    int any = 0;
    for (Size i = 0; i < kRun * parts_; ++i) any |= values[i] != 0;
    return any == 0;
  }

  // Energies are at most one, and fall into classes by their leading bits, which spares a sort.
  static int class_of(double energy) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &energy, sizeof bits);
    return static_cast<int>(
        std::min<std::uint64_t>((std::uint64_t{1023} * kPerOctave) - (bits >> 50), kClasses - 1));
  }

  double n_;
  int parts_;
};

// Twice the nats that a description seldom saves by chance: for centred measurements, and for
// others.
inline constexpr double kChanceSaving = 13;
inline constexpr double kChanceSavingUncentred = 19;

}  // namespace qiht
