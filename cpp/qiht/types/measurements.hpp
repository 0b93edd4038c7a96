// The measurement model y = Q(z + offset + dither + noise), with z = A x, and one signal's
// observations under it. The solvers that use the likelihood share these types.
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

// The parameters of that model. `noise` and `flips` are learned if they are absent. The bins and
// the noise are in units of `unit`.
struct ChannelModel {
  std::vector<Bin> bins;  // One for each code, and none if there is no quantizer.
  double sign_scale = 1;  // With `signs_only`, the standard deviation that z is given.
  double unit = 1;
  std::optional<double> noise;  // A standard deviation.
  std::optional<double> flips;
  bool offset = false;      // Whether a constant is learned for each part.
  bool signs_only = false;  // The measurements carry no amplitude.
};

// The bins of some rows of one part, laid out for loops that vectorise. The order in which Eigen
// sums an array depends on its alignment, so that is fixed.
struct alignas(kCacheLine) BinBlock {
  static constexpr Size kRows = 128;
  std::array<double, kRows> lower;
  std::array<double, kRows> upper;
  std::array<double, kRows> level;
};

// One signal's interleaved codes and dither, and which rows are missing. `dither` and `missing` may
// be null.
template <class T>
struct Observed {
  bool seen(Size row) const { return missing == nullptr || !missing[row]; }

  // The bin in which measurement i places A x + offset + noise, in this signal's own unit. Without
  // a quantizer, the bin is a single point.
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

  // Writes the bins of one part of `count` rows, from row `first` on. A missing row gets the whole
  // real line, and a level of zero.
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
  double unit_ratio = 1;      // The model's unit divided by this signal's own.
  // At one bit, a positive value replaces the table's levels by threshold -/+ half_gap.
  double half_gap = 0;
  double gap_variance = 0;  // The variance of the log of the levels' distance from the threshold.
};

}  // namespace qiht
