// The reasons to doubt an estimate, and what the check of an estimate is given.
#pragma once

#include "qiht/types/quantizer.hpp"

namespace qiht {

// Why an estimate is not to be trusted. Where several hold, the first counts.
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

// Added to a Doubt where the codes have a histogram that another convention would explain.
inline constexpr std::uint8_t kMayBeRecoded = 0x80;
// The conventions are offset binary, two's complement, sign and magnitude, and Gray code.
inline constexpr int kCodings = 4;
inline constexpr std::int8_t kUntested = -1;

// What the check needs to know of an operator.
struct Sensor {
  const double* column_norms = nullptr;
  double coherence = 0;  // The cosine between similar columns, or 0 if there are none.
  double row_share = 1;  // The rows hold as much evidence as this share of equal ones.
  bool coarse = false;   // It is not white, and sees some entries much better than others.
  bool centred = true;   // Its entries are, and its rows are uncorrelated.
};

template <class T>
struct Estimates {
  Shape shape;
  Size signals = 0;
  Size width = 0;                         // The entries given for each signal.
  const std::int64_t* support = nullptr;  // Null where all n are.
  const T* values = nullptr;              // Interleaved.
  const double* misfit = nullptr;         // The norm of what they leave unexplained.
  const std::int64_t* mismatches = nullptr;
  Rows<T> y;         // The measurements, without a quantizer...
  Rows<Code> codes;  // ...and with one.
  const Quantizer<double>* quantizer = nullptr;
  bool dithered = false;
};

}  // namespace qiht
