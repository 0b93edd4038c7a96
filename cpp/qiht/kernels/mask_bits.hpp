// Comparisons whose results are the bits of an integer. Compilers would route these through memory.
//
//   inside_bits     bit i tells whether lower[i] <= z[i] < upper[i], for 32 values
//   nonzero_bytes   bit i tells whether byte i is not zero, for 32 bytes
//
// QIHT_MASK_BITS is defined where they exist.
#pragma once

#include "qiht/kernels/vectors.hpp"

namespace qiht::detail {

#if defined(EIGEN_VECTORIZE_AVX2) && defined(__GNUC__)
#define QIHT_MASK_BITS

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

#elif defined(__aarch64__)
#define QIHT_MASK_BITS

// Packs 32 bytes, each all ones or all zeros, into bits. Each byte is masked to its own bit, and
// then neighbours are added.
inline std::uint32_t bits_of_bytes(uint8x16_t first, uint8x16_t second) {
  const uint8x16_t bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201U));
  const uint8x16_t pairs = vpaddq_u8(first & bits, second & bits);
  const uint8x16_t fours = vpaddq_u8(pairs, pairs);
  return vgetq_lane_u32(vreinterpretq_u32_u8(vpaddq_u8(fours, fours)), 0);
}

// Four masks of 32 bits.
inline uint8x16_t inside_four(const float* z, const float* lower, const float* upper) {
  const float32x4_t value = vld1q_f32(z);
  return vreinterpretq_u8_u32(vcgeq_f32(value, vld1q_f32(lower)) &
                              vcltq_f32(value, vld1q_f32(upper)));
}

inline uint8x16_t inside_four(const double* z, const double* lower, const double* upper) {
  const auto two = [=](Size at) {
    const float64x2_t value = vld1q_f64(z + at);
    return vreinterpretq_u8_u64(vcgeq_f64(value, vld1q_f64(lower + at)) &
                                vcltq_f64(value, vld1q_f64(upper + at)));
  };
  return vuzp1q_u8(two(0), two(2));
}

// Taking every other byte of two registers halves the width of their masks.
template <class T>
std::uint32_t inside_bits(const T* z, const T* lower, const T* upper) {
  const auto four = [=](Size at) { return inside_four(z + at, lower + at, upper + at); };
  const auto eight = [=](Size at) { return vuzp1q_u8(four(at), four(at + 4)); };
  return bits_of_bytes(vuzp1q_u8(eight(0), eight(8)), vuzp1q_u8(eight(16), eight(24)));
}

inline std::uint64_t nonzero_bytes(const std::uint8_t* bytes) {
  const uint8x16_t first = vld1q_u8(bytes);
  const uint8x16_t second = vld1q_u8(bytes + 16);
  return bits_of_bytes(vtstq_u8(first, first), vtstq_u8(second, second));
}

#endif

}  // namespace qiht::detail
