// The forms of the screening kernels that this module can run on this processor.
#pragma once

#include <vector>

#include "qiht/kernels/narrow.hpp"
#include "qiht/runtime/cpu.hpp"

namespace qiht::narrow {

// Without vector kernels, screening is slower than the plain path.
inline constexpr bool kVectorised = kLanes > 1;

// Slowest first.
inline const std::vector<Kernels>& available_kernels() {
  static const std::vector<Kernels> available = [] {
    std::vector<Kernels> all{plain_kernels()};
#ifdef __AVX2__
    all.push_back(vector_kernels());
#endif
#ifdef __AVX512BW__
    if (detect_cpu().vnni) all.push_back(vnni_kernels());
#endif
    return all;
  }();
  return available;
}

}  // namespace qiht::narrow
