// Random signs that are the same in every call, for estimating a trace from products.
#pragma once

#include "qiht/api/types.hpp"

namespace qiht {

// Entry i of the vector with this seed, from a multiplicative hash of both.
inline float random_sign(std::uint32_t seed, Size i) {
  std::uint32_t bits = (static_cast<std::uint32_t>(i) + 1 + seed * 0x3C6EF372U) * 0x9E3779B1U;
  bits = (bits ^ (bits >> 16)) * 0x85EBCA6BU;
  bits = (bits ^ (bits >> 13)) * 0xC2B2AE35U;
  return bits >> 31 == 0 ? 1.0F : -1.0F;
}

}  // namespace qiht
