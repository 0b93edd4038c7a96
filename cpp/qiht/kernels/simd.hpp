// The vector types and instructions that narrow_vector.cpp needs, under one name on each processor.
//
//   Ints, Floats   a register of 32-bit numbers; Ints also holds words or bytes
//   Mask           the result of a comparison, of which `bits_of` gives a bit for each lane
//
// Everything has internal linkage, since that file is compiled twice into one module.
#pragma once

#ifdef __aarch64__
#include "qiht/kernels/simd_neon.hpp"
#else
#include "qiht/kernels/simd_x86.hpp"
#endif
