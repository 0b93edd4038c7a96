#include "qiht/types/quantizer.hpp"

#include "qiht/kernels/count.hpp"

namespace qiht {
namespace {

// Counts the coarse thresholds at or below each value, then bisects among the fine ones.
template <class T>
EIGEN_ALWAYS_INLINE Counts<T> encode_group(const T* values, const T* edges, Size span, Size size) {
  constexpr Size kMostCounted = 16;
  const auto coarse = static_cast<Count<T>>(std::max<Size>(1, span / kMostCounted));
  Counts<T> codes = count_entries(values, edges + coarse, std::min(span, kMostCounted) - 1, coarse,
                                  std::greater_equal<>());
  if (coarse > 1) {
    for (Count<T>& code : codes) code *= coarse;
  }
  for (Count<T> half = coarse / 2; half > 0; half /= 2) {
    for (Size i = 0; i < kGroupSize; ++i) {
      codes[i] += values[i] >= edges[codes[i] + half] ? half : 0;
    }
  }
  // Only infinity reaches the edges of the padding.
  for (Count<T>& code : codes) code = std::min(code, static_cast<Count<T>>(size - 1));
  return codes;
}

}  // namespace

template <class T>
template <class Out, class Convert>
bool Quantizer<T>::transform(const T* values, Size length, Out* out, Convert convert) const {
  using Group = Eigen::Array<T, kGroupSize, 1>;
  Group zeros = Group::Zero();  // Zero times a value is zero if it is finite, and otherwise NaN.
  const auto run = [&](const T* group, auto width, Out* to) {
    zeros += Eigen::Map<const Group>(group) * 0;
    const Counts<T> codes = encode_group(group, edges_.data(), span_, size());
    for (Size i = 0; i < width; ++i) to[i] = convert(codes[i]);
  };
  Size at = 0;
  for (; at + kGroupSize <= length; at += kGroupSize) {
    run(values + at, std::integral_constant<Size, kGroupSize>{}, out + at);
  }
  if (at < length) run(padded_group(values + at, length - at).data(), length - at, out + at);
  return zeros.sum() == 0;
}

template <class T>
bool Quantizer<T>::encode(const T* values, Size length, std::uint8_t* codes) const {
  return transform(values, length, codes,
                   [](Count<T> code) { return static_cast<std::uint8_t>(code); });
}

template <class T>
bool Quantizer<T>::encode(const T* values, Size length, Code* codes) const {
  return transform(values, length, codes, [](Count<T> code) { return static_cast<Code>(code); });
}

template <class T>
bool Quantizer<T>::quantize(const T* values, Size length, T* out) const {
  return transform(values, length, out, [q = levels_.data()](Count<T> code) { return q[code]; });
}

template <class T>
bool Quantizer<T>::match(const T* values, Size length, Code* windows) const {
  Count<T> inside = 1;
  const auto window = [&inside](Count<T> code) {
    inside &= code;
    return static_cast<Code>(code >> 1);
  };
  return transform(values, length, windows, window) && inside != 0;
}

template class Quantizer<float>;
template class Quantizer<double>;

}  // namespace qiht
