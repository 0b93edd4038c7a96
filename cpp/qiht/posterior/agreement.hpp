// How the predictions z = A x of an estimate agree with the measurements that are not missing.
#pragma once

#include <array>

#include "qiht/kernels/vectors.hpp"
#include "qiht/runtime/thread_pool.hpp"
#include "qiht/types/measurements.hpp"

namespace qiht {

struct Agreement {
  static constexpr double kNoBound = 1e30;

  template <class T>
  static Agreement of(const ChannelModel& model, const Shape& shape, const Observed<T> signal,
                      const T* z, const std::array<double, 2>& offsets) {
    Agreement all;
    const int parts = shape.measurement_parts;
    double of_levels = 0;  // Sums of squares and of products, about each part's mean.
    double of_z = 0;
    double of_both = 0;
    Size zero_misses = 0;
    for (int part = 0; part < parts; ++part, z += shape.m) {
      const auto sums = parallel_sum(shape.m, [&](Size begin, Size end) {
        return Totals::of(model, signal, parts, part, z, offsets[part], begin, end);
      });
      all.mismatches += sums.mismatches;
      all.narrowest = std::min(all.narrowest, sums.narrowest);
      zero_misses += sums.zero_misses;
      const double count = std::max(sums.count, 1.0);
      of_levels += sums.levels2 - sums.levels * sums.levels / count;
      of_z += sums.z2 - sums.z * sums.z / count;
      of_both += sums.both - sums.levels * sums.z / count;
      all.count += sums.count;
      all.power += sums.z2;
    }
    all.zero_fits = zero_misses == 0;
    if (model.bins.empty()) all.mismatches = 0;  // Plain numbers have no bins to miss.
    all.centred = all.power - of_z <= of_z / 4;
    all.power /= std::max(all.count, 1.0);
    if (of_both > 0 && of_levels > 0 && of_z > 0)
      all.explained = std::min(of_both / of_levels * (of_both / of_z), 1.0);
    return all;
  }

  double count = 0;  // Of real measurements.
  std::int64_t mismatches = 0;
  double narrowest = kNoBound;  // The least width of a bin that holds its z, over the size of that.
  bool zero_fits = false;       // The signal zero has no mismatch.
  double power = 0;             // The mean square of z.
  bool centred = true;          // The mean of z is under half of its standard deviation.
  double explained = 0;         // The squared correlation of z with the levels, R^2.

 private:
  // Over some rows of one part.
  struct Totals {
    template <class T>
    static Totals of(const ChannelModel& model, const Observed<T> signal, int parts, int part,
                     const T* z, double offset, Size begin, Size end) {
      Totals own;
      BinBlock bins;
      alignas(BinBlock) std::array<double, BinBlock::kRows> values;
      for (Size first = begin; first < end; first += BinBlock::kRows) {
        const Size rows = std::min(BinBlock::kRows, end - first);
        signal.bins(model, parts, part, first, rows, bins);
        std::copy_n(z + first, rows, values.begin());
        own.count += static_cast<double>(rows);
        for (Size i = 0; signal.missing != nullptr && i < rows; ++i) {
          own.count -= signal.missing[first + i];
          values[i] = signal.missing[first + i] ? 0 : values[i];
        }
        own.add(bins, view(values.data(), rows), offset);
      }
      return own;
    }

    // Overwrites the lower edges.
    EIGEN_DONT_INLINE void add(BinBlock& bins, const Eigen::Map<Vector<double>>& values,
                               double offset) {
      const Size rows = values.size();
      std::int64_t misses = 0;
      std::int64_t misses_of_zero = 0;
      for (Size i = 0; i < rows; ++i) {
        const double lower = bins.lower[i];
        const double upper = bins.upper[i];
        const bool held = holds(lower, upper, values[i] + offset);
        misses += held ? 0 : 1;
        misses_of_zero += holds(lower, upper, offset) ? 0 : 1;
        const double width = (upper - lower) / (std::abs(values[i]) + 1e-300);
        bins.lower[i] = held ? width : kNoBound;
      }
      mismatches += misses;
      zero_misses += misses_of_zero;
      narrowest = std::min(narrowest, view(bins.lower.data(), rows).minCoeff());
      const auto own_levels = view(bins.level.data(), rows);
      levels += own_levels.sum();
      z += values.sum();
      levels2 += own_levels.square().sum();
      z2 += values.square().sum();
      both += (own_levels * values).sum();
    }

    void operator+=(const Totals& other) {
      for (double Totals::* sum : {&Totals::count, &Totals::levels, &Totals::z, &Totals::levels2,
                                   &Totals::z2, &Totals::both})
        this->*sum += other.*sum;
      mismatches += other.mismatches;
      zero_misses += other.zero_misses;
      narrowest = std::min(narrowest, other.narrowest);
    }

    double count = 0, levels = 0, z = 0, levels2 = 0, z2 = 0, both = 0;
    std::int64_t mismatches = 0;
    std::int64_t zero_misses = 0;
    double narrowest = kNoBound;
  };

  // A plain number is a bin of no width, which holds that number.
  static bool holds(double lower, double upper, double value) {
    return (lower == value) | ((lower < value) & (value < upper));
  }
};

}  // namespace qiht
