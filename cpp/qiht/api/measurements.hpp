// How measurements came about, for the solvers that use their likelihood.
#pragma once

#include <optional>
#include <vector>

#include "qiht/api/types.hpp"

namespace qiht {

struct Bin {
  double lower;
  double upper;
  double typical;  // A value in it.
};

// What is absent is learned. Inside the solvers, measurements are in units of `unit`.
struct ChannelModel {
  std::vector<Bin> bins;               // One for each code.
  double sign_scale = 1;               // The size that z is given where signs carry no amplitude.
  const double* row_scales = nullptr;  // Their mean square is one.
  double unit = 1;
  double first_noise = 0;       // Where learning starts: a variance, as a share of the power.
  std::optional<double> noise;  // A standard deviation, in units of `unit`.
  std::optional<double> flips;
  bool offset = false;      // A constant in each part is learned.
  bool signs_only = false;  // The measurements carry no amplitude.
};

// One signal's interleaved codes and dither, and which rows are missing. Those two may be null.
template <class T>
struct Observed {
  const Code* codes;
  const T* dither;
  const bool* missing;
  const T* values = nullptr;  // In place of the codes, if there is no quantizer.
};

}  // namespace qiht
