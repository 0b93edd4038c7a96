// How measurements came about, for the solvers that use their likelihood.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "qiht/types/basics.hpp"

namespace qiht {

struct Bin {
  double lower;
  double upper;
  double level;
};

// What is absent is learned. The bins and the noise are in units of `unit`.
struct ChannelModel {
  std::vector<Bin> bins;  // One for each code, and none if there is no quantizer.
  double sign_scale = 1;  // The size that z is given where signs carry no amplitude.
  double unit = 1;
  std::optional<double> noise;  // A standard deviation.
  std::optional<double> flips;
  bool offset = false;      // A constant in each part is learned.
  bool signs_only = false;  // The measurements carry no amplitude.
};

// The bins of some rows of one part, laid out for loops that vectorise.
struct BinBlock {
  static constexpr Size kRows = 128;
  std::array<double, kRows> lower;
  std::array<double, kRows> upper;
  std::array<double, kRows> level;
};

// One signal's interleaved codes and dither, and which rows are missing. Those two may be null.
template <class T>
struct Observed {
  bool seen(Size row) const { return missing == nullptr || !missing[row]; }

  // The bin of A x + offset + noise that measurement i shows, in this signal's own unit.
  Bin bin(const ChannelModel& model, Size i) const {
    const double shift = dither != nullptr ? dither[i] / model.unit : 0;
    if (codes == nullptr) {
      const double value = (values[i] / model.unit - shift) * unit_ratio;
      return {value, value, value};
    }
    const Bin& own = model.bins[codes[i]];
    const double level =
        half_gap > 0 ? model.bins[0].upper + (codes[i] > 0 ? half_gap : -half_gap) : own.level;
    return {(own.lower - shift) * unit_ratio, (own.upper - shift) * unit_ratio,
            (level - shift) * unit_ratio};
  }

  // The same for `count` rows from `first` on. A missing one gets the whole line, and a level of
  // zero.
  void bins(const ChannelModel& model, int parts, int part, Size first, Size count,
            BinBlock& out) const {
    const auto put = [&](Size i, const Bin& own) {
      out.lower[i] = own.lower;
      out.upper[i] = own.upper;
      out.level[i] = own.level;
    };
    if (codes != nullptr && dither == nullptr && half_gap == 0) {
      const Bin* table = model.bins.data();
      const Code* code = codes + first * parts + part;
      for (Size i = 0; i < count; ++i, code += parts) put(i, table[*code]);
      const double factor = unit_ratio;
      for (Size i = 0; factor != 1 && i < count; ++i)
        put(i, {out.lower[i] * factor, out.upper[i] * factor, out.level[i] * factor});
    } else {
      for (Size i = 0; i < count; ++i) put(i, bin(model, (first + i) * parts + part));
    }
    constexpr double kEnd = std::numeric_limits<double>::infinity();
    for (Size i = 0; missing != nullptr && i < count; ++i) {
      if (missing[first + i]) put(i, {-kEnd, kEnd, 0});
    }
  }

  const Code* codes;
  const T* dither;
  const bool* missing;
  const T* values = nullptr;  // In place of the codes, if there is no quantizer.
  double unit_ratio = 1;      // The model's unit over this signal's own.
  // If positive, the distance of two levels from their threshold, in place of the table's.
  double half_gap = 0;
  double gap_variance = 0;  // Of the logarithm of that distance, or of the table's.
};

}  // namespace qiht
