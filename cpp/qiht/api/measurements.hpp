// How measurements came about, for the solvers that use their likelihood.
#pragma once

#include <optional>
#include <vector>

#include "qiht/api/types.hpp"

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

// One signal's interleaved codes and dither, and which rows are missing. Those two may be null.
template <class T>
struct Observed {
  bool seen(Size row) const { return missing == nullptr || !missing[row]; }

  // The bin of A x + offset + noise that measurement i shows, in this signal's own unit.
  Bin bin(const ChannelModel& model, Size i) const {
    const double shift = dither != nullptr ? dither[i] / model.unit : 0;
    if (codes == nullptr) {
      const double value = (values[i] / model.unit - shift) * zoom;
      return {value, value, value};
    }
    const Bin& own = model.bins[codes[i]];
    const double level =
        half_gap > 0 ? model.bins[0].upper + (codes[i] > 0 ? half_gap : -half_gap) : own.level;
    return {(own.lower - shift) * zoom, (own.upper - shift) * zoom, (level - shift) * zoom};
  }

  const Code* codes;
  const T* dither;
  const bool* missing;
  const T* values = nullptr;  // In place of the codes, if there is no quantizer.
  double zoom = 1;            // The model's unit over this signal's own.
  // If positive, the distance of two levels from their threshold, in place of the table's.
  double half_gap = 0;
  double gap_variance = 0;  // Of the logarithm of that distance, or of the table's.
};

}  // namespace qiht
