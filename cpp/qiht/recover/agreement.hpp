// How the predictions z = A x of an estimate agree with the measurements that are not missing.
#pragma once

#include <array>

#include "qiht/api/measurements.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {

struct Agreement {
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
  double narrowest = 1e30;  // The least width of a bin that holds its z, over the size of that.
  bool zero_fits = false;   // The signal zero has no mismatch.
  double power = 0;         // The mean square of z.
  bool centred = true;      // The mean of z is under half of its standard deviation.
  double explained = 0;     // The squared correlation of z with the levels, R^2.

 private:
  // Over some rows of one part.
  struct Totals {
    template <class T>
    static Totals of(const ChannelModel& model, const Observed<T> signal, int parts, int part,
                     const T* z, double offset, Size begin, Size end) {
      Totals own;
      for (Size row = begin; row < end; ++row) {
        if (!signal.seen(row)) continue;
        const Bin bin = signal.bin(model, row * parts + part);
        const double value = z[row];
        const bool held = holds(bin, value + offset);
        own.mismatches += !held;
        if (held & (bin.upper - bin.lower < own.narrowest * std::abs(value)))
          own.narrowest = (bin.upper - bin.lower) / std::abs(value);
        own.zero_misses += !holds(bin, offset);
        own.count += 1;
        own.levels += bin.level;
        own.z += value;
        own.levels2 += bin.level * bin.level;
        own.z2 += value * value;
        own.both += bin.level * value;
      }
      return own;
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
    double narrowest = 1e30;
  };

  // A plain number is a bin of no width, which holds that number.
  static bool holds(const Bin& bin, double value) {
    return (bin.lower == value) | ((bin.lower < value) & (value < bin.upper));
  }
};

}  // namespace qiht
