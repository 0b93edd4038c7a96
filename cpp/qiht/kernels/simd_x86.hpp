// The functions of simd.hpp for AVX2 and AVX-512.
#pragma once

#include <immintrin.h>

#include <cstdint>

namespace qiht::narrow {
namespace {

using Mask = unsigned;

#ifdef __AVX512BW__

using Ints = __m512i;
using Floats = __m512;
#define QIHT_SIMD(name) _mm512_##name

inline Ints load(const void* from) { return _mm512_loadu_si512(from); }
inline void store(void* to, Ints v) { _mm512_storeu_si512(to, v); }
inline Mask at_least(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }

// The numbers of the bits set in `mask`, packed to the front.
inline Ints set_bits(unsigned mask) {
  const Ints numbers = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  return _mm512_maskz_compress_epi32(static_cast<__mmask16>(mask), numbers);
}

#else

using Ints = __m256i;
using Floats = __m256;
#define QIHT_SIMD(name) _mm256_##name

inline Ints load(const void* from) { return _mm256_loadu_si256(static_cast<const Ints*>(from)); }
inline void store(void* to, Ints v) { _mm256_storeu_si256(static_cast<Ints*>(to), v); }
inline Mask at_least(Floats a, Floats b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
}

struct SetBitTable {
  std::int64_t numbers[256] = {};
  constexpr SetBitTable() {
    for (int mask = 0; mask < 256; ++mask) {
      for (int bit = 7; bit >= 0; --bit) {
        if ((mask >> bit & 1) != 0) numbers[mask] = numbers[mask] << 8 | bit;
      }
    }
  }
};

inline Ints set_bits(unsigned mask) {
  static constexpr SetBitTable kTable;
  return _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kTable.numbers[mask]));
}

#endif

inline void prefetch(const void* from) {
  _mm_prefetch(static_cast<const char*>(from), _MM_HINT_T0);
}
inline unsigned bits_of(Mask mask) { return mask; }
inline unsigned count_bits(unsigned bits) { return _mm_popcnt_u32(bits); }

inline Ints splat(std::int32_t value) { return QIHT_SIMD(set1_epi32)(value); }
inline Ints add(Ints a, Ints b) { return QIHT_SIMD(add_epi32)(a, b); }
inline Ints low_bytes(Ints a, Ints b) { return QIHT_SIMD(unpacklo_epi8)(a, b); }
inline Ints high_bytes(Ints a, Ints b) { return QIHT_SIMD(unpackhi_epi8)(a, b); }
inline Ints low_words(Ints a, Ints b) { return QIHT_SIMD(unpacklo_epi16)(a, b); }
inline Ints high_words(Ints a, Ints b) { return QIHT_SIMD(unpackhi_epi16)(a, b); }

inline Floats splat(float value) { return QIHT_SIMD(set1_ps)(value); }
inline Floats load_floats(const float* from) { return QIHT_SIMD(loadu_ps)(from); }
inline void store_floats(float* to, Floats v) { QIHT_SIMD(storeu_ps)(to, v); }
inline Floats max(Floats a, Floats b) { return QIHT_SIMD(max_ps)(a, b); }
inline Floats sqrt(Floats v) { return QIHT_SIMD(sqrt_ps)(v); }
inline Floats to_floats(Ints v) { return QIHT_SIMD(cvtepi32_ps)(v); }
inline Floats abs(Floats v) { return QIHT_SIMD(andnot_ps)(splat(-0.0F), v); }
inline Floats add(Floats a, Floats b) { return QIHT_SIMD(add_ps)(a, b); }
inline Floats subtract(Floats a, Floats b) { return QIHT_SIMD(sub_ps)(a, b); }
inline Floats multiply(Floats a, Floats b) { return QIHT_SIMD(mul_ps)(a, b); }

#ifdef __AVX512BW__
inline Floats max_abs(Floats a, Floats b) { return _mm512_range_ps(a, b, 0b1011); }
#else
inline Floats max_abs(Floats a, Floats b) { return max(abs(a), abs(b)); }
#endif

// These add to each 32-bit sum a dot product: of two words, or of four unsigned with four signed
// bytes.
#ifdef QIHT_DOT_KERNELS
inline Ints dot_words(Ints sums, Ints a, Ints b) { return _mm512_dpwssd_epi32(sums, a, b); }
inline Ints dot_bytes(Ints sums, Ints a, Ints b) { return _mm512_dpbusd_epi32(sums, a, b); }
#else
inline Ints dot_words(Ints sums, Ints a, Ints b) { return add(sums, QIHT_SIMD(madd_epi16)(a, b)); }
// Without VNNI, two products of bytes are added to each 16-bit sum, which may wrap around.
inline Ints dot_byte_pairs(Ints sums, Ints a, Ints b) {
  return QIHT_SIMD(add_epi16)(sums, QIHT_SIMD(maddubs_epi16)(a, b));
}
inline Ints splat_words(std::uint16_t value) {
  return QIHT_SIMD(set1_epi16)(static_cast<std::int16_t>(value));
}
#endif

#undef QIHT_SIMD

}  // namespace
}  // namespace qiht::narrow
