// Random numbers that are the same in every call, so that a result is too.
#pragma once

#include "qiht/types/basics.hpp"

namespace qiht {

// Number i of the sequence with this seed, from a multiplicative hash of both.
inline std::uint32_t random_bits(std::uint32_t seed, Size i) {
  std::uint32_t bits = (static_cast<std::uint32_t>(i) + 1 + seed * 0x3C6EF372U) * 0x9E3779B1U;
  bits = (bits ^ (bits >> 16)) * 0x85EBCA6BU;
  return (bits ^ (bits >> 13)) * 0xC2B2AE35U;
}

inline float random_sign(std::uint32_t seed, Size i) {
  return static_cast<float>(1 - 2 * static_cast<std::int32_t>(random_bits(seed, i) >> 31));
}

// Uniform between 0 and 1.
inline double random_share(std::uint32_t seed, Size i) { return random_bits(seed, i) * 0x1p-32; }

}  // namespace qiht
