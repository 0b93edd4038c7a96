// Finds the few predictions that have left their bins.
#pragma once

#include "qiht/kernels/select.hpp"

#if defined(EIGEN_VECTORIZE_AVX2) && defined(__GNUC__)
#define QIHT_MASK_BITS
#endif

namespace qiht {

#ifdef QIHT_MASK_BITS
namespace detail {

// Bit i tells whether lower[i] <= z[i] < upper[i], for 32 values. Compilers go by way of memory.
inline std::uint32_t inside_bits(const float* z, const float* lower, const float* upper) {
  const auto eight = [=](Size at) {
    const __m256 value = _mm256_loadu_ps(z + at);
    return _mm256_castps_si256(
        _mm256_and_ps(_mm256_cmp_ps(value, _mm256_loadu_ps(lower + at), _CMP_GE_OQ),
                      _mm256_cmp_ps(value, _mm256_loadu_ps(upper + at), _CMP_LT_OQ)));
  };
  // Packing interleaves the halves of the registers, which the permutation undoes.
  const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(eight(0), eight(8)),
                                           _mm256_packs_epi32(eight(16), eight(24)));
  return _mm256_movemask_epi8(
      _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
}

inline std::uint32_t inside_bits(const double* z, const double* lower, const double* upper) {
  std::uint32_t bits = 0;
  for (Size at = 0; at < 32; at += 4) {
    const __m256d value = _mm256_loadu_pd(z + at);
    const __m256d inside =
        _mm256_and_pd(_mm256_cmp_pd(value, _mm256_loadu_pd(lower + at), _CMP_GE_OQ),
                      _mm256_cmp_pd(value, _mm256_loadu_pd(upper + at), _CMP_LT_OQ));
    bits |= static_cast<std::uint32_t>(_mm256_movemask_pd(inside)) << at;
  }
  return bits;
}

inline std::uint64_t nonzero_bytes(const std::uint8_t* bytes) {
  const __m256i all = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes));
  return ~static_cast<std::uint32_t>(
      _mm256_movemask_epi8(_mm256_cmpeq_epi8(all, _mm256_setzero_si256())));
}

}  // namespace detail
#endif

// Writes the index of each entry of a planar vector that has a part outside [lower, upper), as NaN
// is. `out` has room for `length` indices. Returns how many.
template <int kParts, class T>
Size select_outside(const T* z, const T* lower, const T* upper, Size length, Index* out) {
  const Size last = (kParts - 1) * length;
  Size count = 0;
  Size start = 0;
#ifdef QIHT_MASK_BITS
  const auto inside = [=](Size at) { return detail::inside_bits(z + at, lower + at, upper + at); };
  while (start + 32 <= length) {
    // The masks of up to 512 entries first. Few of their bytes have a bit set.
    std::array<std::uint32_t, 16> words{};
    const Size size = std::min<Size>((length - start) / 32, 16);
    for (Size i = 0; i < size; ++i)
      words[i] = ~(inside(start + 32 * i) & inside(last + start + 32 * i));
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(words.data());
    for (std::uint64_t left = detail::nonzero_bytes(bytes) | detail::nonzero_bytes(bytes + 32)
                                                                 << 32;
         left != 0; left &= left - 1) {
      const Size at = __builtin_ctzll(left);
      count += detail::append(out + count, start + 8 * at, bytes[at]);
    }
    start += 32 * size;
  }
#endif
  const auto within = [=](Size i) {
    return static_cast<int>(z[i] >= lower[i]) & static_cast<int>(z[i] < upper[i]);
  };
  const Size rest = select_where(length - start, out + count, [=](Size i) {
    return (within(start + i) & within(last + start + i)) == 0;
  });
  for (Size i = 0; start > 0 && i < rest; ++i) out[count + i] += static_cast<Index>(start);
  return count + rest;
}

}  // namespace qiht
