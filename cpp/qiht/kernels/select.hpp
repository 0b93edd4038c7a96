// Finds the positions at which a condition holds, without a branch per position.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "qiht/kernels/vectors.hpp"

namespace qiht {
namespace detail {

// For each byte, the positions of its set bits, packed to the front.
struct SetBits {
  constexpr SetBits() {
    for (int byte = 0; byte < 256; ++byte) {
      for (int bit = 0; bit < 8; ++bit) {
        if ((byte >> bit & 1) != 0) numbers[byte][counts[byte]++] = bit;
      }
    }
  }
  std::array<std::array<Index, 8>, 256> numbers{};
  std::array<std::uint8_t, 256> counts{};
};

inline constexpr SetBits kSetBits;

// Eight flags of 0 or 1 as the bits of a byte. The product moves each to the top, with no carry.
inline std::size_t as_bits(const std::uint8_t* flags) {
  std::uint64_t word = 0;
  for (int i = 0; i < 8; ++i) word |= std::uint64_t{flags[i]} << 8 * i;
  return word * 0x0102040810204080 >> 56;
}

// Writes at + i for each set bit i of the byte `bits`, and returns how many there are.
inline Size append(Index* out, Size at, std::size_t bits) {
  const Index* numbers = kSetBits.numbers[bits].data();
#ifdef EIGEN_VECTORIZE_AVX2  // Eigen has no integer vectors of this width.
  _mm256_storeu_si256(
      reinterpret_cast<__m256i*>(out),
      _mm256_add_epi32(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(numbers)),
                       _mm256_set1_epi32(static_cast<Index>(at))));
#else
  using Eight = Eigen::Array<Index, 8, 1>;
  Eigen::Map<Eight>{out} = Eigen::Map<const Eight>(numbers) + static_cast<Index>(at);
#endif
  return kSetBits.counts[bits];
}

}  // namespace detail

// Writes each i in [0, length) with holds(i) to `out`, which has room for `length` indices, and
// returns how many. `holds` must be free of branches, so that the compiler vectorises it.
template <class Condition>
Size select_where(Size length, Index* out, Condition holds) {
  constexpr Size kBlock = 64;
  std::array<std::uint8_t, kBlock> flags;
  Size count = 0;
  Size start = 0;
  for (; start + kBlock <= length; start += kBlock) {
    for (Size i = 0; i < kBlock; ++i) flags[i] = holds(start + i);
    std::array<std::uint64_t, kBlock / 8> words;
    std::memcpy(words.data(), flags.data(), kBlock);
    std::uint64_t any = 0;
    for (const std::uint64_t word : words) any |= word;
    if (any == 0) continue;
    for (Size at = 0; at < kBlock; at += 8)
      count += detail::append(out + count, start + at, detail::as_bits(&flags[at]));
  }
  for (Size i = start; i < length; ++i) {
    out[count] = static_cast<Index>(i);
    count += holds(i);
  }
  return count;
}

}  // namespace qiht
