// Scalar quantization. Code i names the bin [t_i, t_i+1), so a value on a threshold goes up.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <vector>

#include "qiht/types/basics.hpp"

namespace qiht {

template <class T>
class Quantizer {
 public:
  // `count` levels, and the count - 1 increasing thresholds between them.
  Quantizer(const double* thresholds, const double* levels, Size count)
      : levels_(levels, levels + count) {
    if (count < 2) throw std::invalid_argument("a quantizer needs at least two levels");
    while (span_ < count) span_ *= 2;
    // Padding with infinity lets every search take the same number of steps.
    edges_.assign(span_ + 1, kInfinity);
    edges_[0] = -kInfinity;
    std::transform(thresholds, thresholds + count - 1, edges_.begin() + 1, at_or_above);
  }

  Size size() const { return static_cast<Size>(levels_.size()); }
  T level(Size code) const { return levels_[code]; }
  T lower(Size code) const { return edges_[code]; }
  T upper(Size code) const { return edges_[code + 1]; }

  Size encode(T value) const {
    Size code = 0;
    for (Size half = span_ / 2; half > 0; half /= 2) {
      code += value >= edges_[code + half] ? half : 0;
    }
    return std::min(code, size() - 1);
  }

  // These return false if a value is not finite. They may work in place.
  bool encode(const T* values, Size length, std::uint8_t* codes) const;
  bool encode(const T* values, Size length, Code* codes) const;
  bool quantize(const T* values, Size length, T* out) const;

  // For a table whose odd bins are windows around another quantizer's levels. Writes the index of
  // each value's window, and returns false if a value lies in none.
  bool match(const T* values, Size length, Code* windows) const;

  // The codes must be below size().
  void decode(const Code* codes, Size length, T* out) const {
    for (Size i = 0; i < length; ++i) out[i] = levels_[codes[i]];
  }

 private:
  static constexpr T kInfinity = std::numeric_limits<T>::infinity();

  // Rounding thresholds up makes `value >= edge` in T agree with the comparison in double.
  static T at_or_above(double threshold) {
    const T rounded = static_cast<T>(threshold);
    return rounded < threshold ? std::nextafter(rounded, kInfinity) : rounded;
  }

  template <class Out, class Convert>
  bool transform(const T* values, Size length, Out* out, Convert convert) const;

  std::vector<T> levels_;
  std::vector<T> edges_;  // -infinity, the thresholds, then +infinity up to index span_.
  Size span_ = 2;         // The number of levels, rounded up to a power of two.
};

}  // namespace qiht
