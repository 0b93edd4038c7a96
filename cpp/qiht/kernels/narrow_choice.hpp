// The forms of the screening kernels that this module can run on this processor.
#pragma once

#include <vector>

#include "qiht/kernels/narrow.hpp"

namespace qiht::narrow {

// Without vector kernels, screening is slower than the plain path.
#ifdef QIHT_VECTOR_KERNELS
constexpr bool kVectorised = true;
#else
constexpr bool kVectorised = false;
#endif

// Slowest first.
const std::vector<Kernels>& available_kernels();

}  // namespace qiht::narrow
