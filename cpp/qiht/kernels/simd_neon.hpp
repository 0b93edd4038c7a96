// The functions of simd.hpp for 64-bit ARM.
#pragma once

#include <arm_neon.h>

#include <cstdint>

namespace qiht::narrow {
namespace {

using Ints = int32x4_t;
using Floats = float32x4_t;
using Mask = uint32x4_t;

inline int16x8_t as_words(Ints v) { return vreinterpretq_s16_s32(v); }
inline int8x16_t as_bytes(Ints v) { return vreinterpretq_s8_s32(v); }
inline Ints as_ints(int16x8_t v) { return vreinterpretq_s32_s16(v); }
inline Ints as_ints(int8x16_t v) { return vreinterpretq_s32_s8(v); }

inline Ints load(const void* from) {
  return as_ints(vld1q_s8(static_cast<const std::int8_t*>(from)));
}
inline void store(std::int32_t* to, Ints v) { vst1q_s32(to, v); }
inline void prefetch(const void* from) { __builtin_prefetch(from); }

inline Mask at_least(Floats a, Floats b) { return vcgeq_f32(a, b); }
inline unsigned bits_of(Mask mask) { return vaddvq_u32(mask & Mask{1, 2, 4, 8}); }
// The constant has the count for each of the 16 masks, in four bits.
inline unsigned count_bits(unsigned bits) { return 0x4332322132212110U >> 4 * bits & 15; }

struct SetBitTable {
  std::int32_t numbers[16][4] = {};
  constexpr SetBitTable() {
    for (int bits = 0; bits < 16; ++bits) {
      for (int bit = 0, count = 0; bit < 4; ++bit) {
        if ((bits >> bit & 1) != 0) numbers[bits][count++] = bit;
      }
    }
  }
};

// The numbers of the bits that are set, packed to the front.
inline Ints set_bits(unsigned bits) {
  static constexpr SetBitTable kTable;
  return vld1q_s32(kTable.numbers[bits]);
}

inline Ints splat(std::int32_t value) { return vdupq_n_s32(value); }
inline Ints add(Ints a, Ints b) { return vaddq_s32(a, b); }
inline Ints low_bytes(Ints a, Ints b) { return as_ints(vzip1q_s8(as_bytes(a), as_bytes(b))); }
inline Ints high_bytes(Ints a, Ints b) { return as_ints(vzip2q_s8(as_bytes(a), as_bytes(b))); }
inline Ints low_words(Ints a, Ints b) { return as_ints(vzip1q_s16(as_words(a), as_words(b))); }
inline Ints high_words(Ints a, Ints b) { return as_ints(vzip2q_s16(as_words(a), as_words(b))); }

inline Floats splat(float value) { return vdupq_n_f32(value); }
inline Floats load_floats(const float* from) { return vld1q_f32(from); }
inline void store_floats(float* to, Floats v) { vst1q_f32(to, v); }
inline Floats max(Floats a, Floats b) { return vmaxq_f32(a, b); }
inline Floats sqrt(Floats v) { return vsqrtq_f32(v); }
inline Floats to_floats(Ints v) { return vcvtq_f32_s32(v); }
inline Floats abs(Floats v) { return vabsq_f32(v); }
inline Floats add(Floats a, Floats b) { return vaddq_f32(a, b); }
inline Floats subtract(Floats a, Floats b) { return vsubq_f32(a, b); }
inline Floats multiply(Floats a, Floats b) { return vmulq_f32(a, b); }
inline Floats max_abs(Floats a, Floats b) { return max(abs(a), abs(b)); }

// Two registers of sums, for the low and the high half of a register of narrower entries.
struct Halves {
  Ints low, high;
};

inline Ints splat_words(std::int16_t value) { return as_ints(vdupq_n_s16(value)); }
inline Ints splat_bytes(std::int8_t value) { return as_ints(vdupq_n_s8(value)); }

// Adds a product of two words to each 32-bit sum.
inline Halves add_word_products(Halves sums, Ints a, Ints b) {
  return {vmlal_s16(sums.low, vget_low_s16(as_words(a)), vget_low_s16(as_words(b))),
          vmlal_high_s16(sums.high, as_words(a), as_words(b))};
}

// Adds a product of two bytes to each 16-bit sum.
inline Halves add_byte_products(Halves sums, Ints a, Ints b) {
  return {as_ints(vmlal_s8(as_words(sums.low), vget_low_s8(as_bytes(a)), vget_low_s8(as_bytes(b)))),
          as_ints(vmlal_high_s8(as_words(sums.high), as_bytes(a), as_bytes(b)))};
}

// Adds a word to each 32-bit sum.
inline Halves add_words(Halves sums, Ints words) {
  return {vaddw_s16(sums.low, vget_low_s16(as_words(words))),
          vaddw_high_s16(sums.high, as_words(words))};
}

#ifdef QIHT_DOT_KERNELS
// Adds the dot product of four bytes with four others to each 32-bit sum.
inline Ints dot_bytes(Ints sums, Ints a, Ints b) {
  return vdotq_s32(sums, as_bytes(a), as_bytes(b));
}
#endif

}  // namespace
}  // namespace qiht::narrow
