// The integer kernels of screening, which multiply with the narrow (8-bit or 16-bit) copies of a
// matrix. See `operators/screening/narrow_product.hpp`.
//
// This header includes nothing that defines shared functions, because the dot-product kernels are
// compiled with wider flags than the rest of their module.
#pragma once

#include <cstddef>
#include <cstdint>

#if defined(__AVX2__) || defined(__aarch64__)
#define QIHT_VECTOR_KERNELS
#endif

namespace qiht::narrow {

using Size = std::ptrdiff_t;

// Every `length` below is a multiple of this.
inline constexpr Size kPadding = 64;
inline constexpr Size kGroups = 16;
// A byte holds entry + kByteOffset, modulo 256. x86 multiplies unsigned by signed bytes, and ARM
// signed by signed ones.
#ifdef __aarch64__
inline constexpr int kByteOffset = 0;
#else
inline constexpr int kByteOffset = 128;
#endif
// Products with bytes fit 16 bits while the weights' magnitudes add up to no more than this.
inline constexpr int kWordBudget = 32767 / 127;
// With weights up to kLargestByteWeight, any four lines can be summed in 16 bits. Summing eight is
// faster, and needs weights of about kTypicalByteWeight.
inline constexpr int kLargestByteWeight = kWordBudget / 4;
inline constexpr int kTypicalByteWeight = kWordBudget / 9;

// The 128-bit lanes of a vector.
#ifdef __AVX512BW__
constexpr Size kLanes = 4;
#elif defined(__AVX2__)
constexpr Size kLanes = 2;
#else
constexpr Size kLanes = 1;
#endif

// Where entry i of a line is stored. Interleaving lines shuffles groups of four entries between the
// lanes of a vector; storing them shuffled the other way makes the sums come out in order.
template <class Item>
static constexpr Size position(Size i) {
  constexpr Size kPerLane = 16 / sizeof(Item);
  const Size within = i % (kPerLane * kLanes);
  const Size group = within / 4;
  return i - within + group % kLanes * kPerLane + group / kLanes * 4 + i % 4;
}

// Approximate entries in units of some step, and a bound on the error of each. `parts` planar
// vectors of `length` entries.
struct Sums {
  const std::int32_t* values;
  Size length;
  int parts;
  float error;
};

struct Kernels {
  const char* name;
  // `position` for bytes and for words, as this module stores them.
  Size (*byte_position)(Size i);
  Size (*word_position)(Size i);

  // sums[i] = sum over t of weights[t] * (entry i of lines[t]). `count` is a multiple of four, and
  // the sums must fit 32 bits.
  void (*combine_bytes)(const std::uint8_t* const* lines, const std::int8_t* weights, Size count,
                        Size length, std::int32_t* sums);
  void (*combine_words)(const std::int16_t* const* lines, const std::int16_t* weights, Size count,
                        Size length, std::int32_t* sums);

  // For each of kGroups groups, of the entries i with equal i % kGroups: the largest approximate
  // magnitude times scales[i].
  void (*group_maxima)(Sums sums, const float* scales, float* maxima);

  // The two selections write indices to `out`, which has room for `length`, and return their
  // number. This one selects the entries whose magnitude times scales[i] may reach `floor`.
  Size (*select_large)(Sums sums, const float* scales, float floor, std::int32_t* out);
  // Selects the entries with a part that, times `scale`, may lie outside (lower, upper).
  Size (*select_outside)(Sums sums, float scale, const float* lower, const float* upper,
                         std::int32_t* out);
};

// Scalar twins that define what the others compute.
Kernels plain_kernels();
// NEON, AVX2 or AVX-512, as the module was built. The baseline module of x86 has none.
Kernels vector_kernels();
// The vector kernels with instructions for dot products of bytes: ARM's sdot, or VNNI.
Kernels dot_kernels();

}  // namespace qiht::narrow
