// The reasons to doubt an estimate, and what the check of an estimate is given.
#pragma once

#include "qiht/types/quantizer.hpp"

namespace qiht {

// Why an estimate is not to be trusted. Where several reasons hold, the first is reported.
enum class Doubt : std::uint8_t {
  kNone,
  kGainTooLow,
  kGainTooHigh,
  kTooManyEntries,
  kUnexplained,
  kSimilarColumns,
  kOffGrid,
  kOutsideConstraint,
  kRecoded,
  kTooManyTones,
  kTooFewTones,
  kAlias,
  kUnsteady,
  kUndetermined,
  kOffPoints,
  kTooFewSamples,
  kUnevenChannels,
};

// A flag that is added to a Doubt if the histogram of the codes suggests that the converter numbers
// its bins in another way.
inline constexpr std::uint8_t kMayBeRecoded = 0x80;
// The number of such codings: offset binary, two's complement, sign and magnitude, and Gray code.
inline constexpr int kCodings = 4;
inline constexpr std::int8_t kUntested = -1;

// What the check needs to know of an operator.
struct Sensor {
  const double* column_norms = nullptr;
  double coherence = 0;  // The cosine between similar columns, or 0 if there are none.
  double row_share = 1;  // The m rows hold as much evidence as row_share * m rows of equal norm.
  bool coarse = false;  // It is not white (see Study::white), and its columns' norms differ widely.
  bool centred = true;  // Its entries have no common offset, and its rows are uncorrelated.
};

// A batch of estimates to check, with their measurements.
template <class T>
struct Estimates {
  Shape shape;
  Size signals = 0;
  Size width = 0;                         // The number of entries that are given for each signal.
  const std::int64_t* support = nullptr;  // Null if all n entries are given.
  const T* values = nullptr;              // Interleaved.
  const double* misfit = nullptr;         // The norm of each residual.
  const std::int64_t* mismatches = nullptr;
  Rows<T> y;         // The measurements, if there is no quantizer.
  Rows<Code> codes;  // The measurements, if there is a quantizer.
  const Quantizer<double>* quantizer = nullptr;
  bool dithered = false;
};

}  // namespace qiht
