// Scalar quantization. Code i names the bin [t_i, t_i+1), so a value on a threshold goes up.
#pragma once

#include <algorithm>
#include <array>
#include <stdexcept>
#include <vector>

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

  // These two return false if a value is not finite.
  template <class Out>
  bool encode(const T* values, Size length, Out* codes) const {
    return transform(values, length, codes, [](Lane code) { return static_cast<Out>(code); });
  }

  bool quantize(const T* values, Size length, T* out) const {
    return transform(values, length, out, [q = levels_.data()](Lane code) { return q[code]; });
  }

  // The codes must be below size().
  void decode(const Code* codes, Size length, T* out) const {
    for (Size i = 0; i < length; ++i) out[i] = levels_[codes[i]];
  }

 private:
  // An integer as wide as T, so that codes and values fill vectors alike.
  using Lane = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;
  static constexpr T kInfinity = std::numeric_limits<T>::infinity();
  static constexpr Size kBlock = 64;
  static constexpr Size kMostCounted = 16;
  using Block = std::array<Lane, kBlock>;

  // Rounding thresholds up makes `value >= edge` in T agree with the comparison in double.
  static T at_or_above(double threshold) {
    const T rounded = static_cast<T>(threshold);
    return rounded < threshold ? std::nextafter(rounded, kInfinity) : rounded;
  }

  // Counts the coarse thresholds at or below each value, then bisects among the fine ones.
  void encode_block(const T* values, Size width, Block& codes) const {
    const T* edges = edges_.data();
    const auto coarse = static_cast<Lane>(std::max<Size>(1, span_ / kMostCounted));
    codes.fill(0);
    for (Size edge = coarse; edge < size(); edge += coarse) {
      const T threshold = edges[edge];
      for (Size i = 0; i < width; ++i) codes[i] += values[i] >= threshold ? coarse : 0;
    }
    for (Lane half = coarse / 2; half > 0; half /= 2) {
      for (Size i = 0; i < width; ++i) codes[i] += values[i] >= edges[codes[i] + half] ? half : 0;
    }
  }

  template <class Out, class Convert>
  bool transform(const T* values, Size length, Out* out, Convert convert) const {
    Block codes;
    const auto run = [&](Size start, auto width) {
      Lane bad = 0;
      for (Size i = 0; i < width; ++i) bad |= !(std::abs(values[start + i]) < kInfinity);
      if (bad != 0) return false;
      encode_block(values + start, width, codes);
      for (Size i = 0; i < width; ++i) out[start + i] = convert(codes[i]);
      return true;
    };
    Size start = 0;
    for (; start + kBlock <= length; start += kBlock) {
      if (!run(start, std::integral_constant<Size, kBlock>{})) return false;
    }
    return run(start, length - start);
  }

  std::vector<T> levels_;
  std::vector<T> edges_;  // -infinity, the thresholds, then +infinity up to index span_.
  Size span_ = 2;         // The number of levels, rounded up to a power of two.
};

}  // namespace qiht
