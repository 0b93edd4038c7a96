// Scalar quantization. Code i names the bin [t_i, t_i+1), so a value on a threshold goes up.
#pragma once

#include <algorithm>
#include <functional>
#include <stdexcept>
#include <vector>

#include "qiht/kernels/count.hpp"
#include "qiht/vectors.hpp"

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

  // These two return false if a value is not finite. They may work in place.
  template <class Out>
  bool encode(const T* values, Size length, Out* codes) const {
    return transform(values, length, codes, [](Count<T> code) { return static_cast<Out>(code); });
  }

  bool quantize(const T* values, Size length, T* out) const {
    return transform(values, length, out, [q = levels_.data()](Count<T> code) { return q[code]; });
  }

  // For a table whose odd bins are windows: the window of each value, or false if one is in none.
  bool match(const T* values, Size length, Code* windows) const {
    Count<T> inside = 1;
    const auto window = [&inside](Count<T> code) {
      inside &= code;
      return static_cast<Code>(code >> 1);
    };
    return transform(values, length, windows, window) && inside != 0;
  }

  // The codes must be below size().
  void decode(const Code* codes, Size length, T* out) const {
    for (Size i = 0; i < length; ++i) out[i] = levels_[codes[i]];
  }

 private:
  static constexpr T kInfinity = std::numeric_limits<T>::infinity();

  static constexpr Size kMostCounted = 16;

  // Rounding thresholds up makes `value >= edge` in T agree with the comparison in double.
  static T at_or_above(double threshold) {
    const T rounded = static_cast<T>(threshold);
    return rounded < threshold ? std::nextafter(rounded, kInfinity) : rounded;
  }

  // Counts the coarse thresholds at or below each value, then bisects among the fine ones.
  EIGEN_ALWAYS_INLINE Counts<T> encode_group(const T* values) const {
    const T* edges = edges_.data();
    const auto coarse = static_cast<Count<T>>(std::max<Size>(1, span_ / kMostCounted));
    Counts<T> codes = count_entries(values, edges + coarse, std::min(span_, kMostCounted) - 1,
                                    coarse, std::greater_equal<>());
    if (coarse > 1) {
      for (Count<T>& code : codes) code *= coarse;
    }
    for (Count<T> half = coarse / 2; half > 0; half /= 2) {
      for (Size i = 0; i < kGroupSize; ++i) {
        codes[i] += values[i] >= edges[codes[i] + half] ? half : 0;
      }
    }
    // Only infinity reaches the edges of the padding.
    for (Count<T>& code : codes) code = std::min(code, static_cast<Count<T>>(size() - 1));
    return codes;
  }

  template <class Out, class Convert>
  bool transform(const T* values, Size length, Out* out, Convert convert) const {
    using Group = Eigen::Array<T, kGroupSize, 1>;
    Group zeros = Group::Zero();  // Zero times a value is zero if it is finite, and otherwise NaN.
    const auto run = [&](const T* group, auto width, Out* to) {
      zeros += Eigen::Map<const Group>(group) * 0;
      const Counts<T> codes = encode_group(group);
      for (Size i = 0; i < width; ++i) to[i] = convert(codes[i]);
    };
    Size at = 0;
    for (; at + kGroupSize <= length; at += kGroupSize) {
      run(values + at, std::integral_constant<Size, kGroupSize>{}, out + at);
    }
    if (at < length) run(padded_group(values + at, length - at).data(), length - at, out + at);
    return zeros.sum() == 0;
  }

  std::vector<T> levels_;
  std::vector<T> edges_;  // -infinity, the thresholds, then +infinity up to index span_.
  Size span_ = 2;         // The number of levels, rounded up to a power of two.
};

}  // namespace qiht
