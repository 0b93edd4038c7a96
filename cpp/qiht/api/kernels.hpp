// Kernels on whole arrays: the hard threshold, the consistency cost, and the levels of bytes.
#pragma once

#include <string>

#include "qiht/types/quantizer.hpp"

namespace qiht {

template <class T>
struct Kernels {
  // Copies the k largest entries of each signal into `zeros`. False if an entry is not finite.
  static bool hard_threshold(const T* x, Size signals, Size n, int parts, Size k, T* zeros);
  static void consistency_cost(const Quantizer<T>& quantizer, const T* u, const T* v, Size signals,
                               Size length, double* costs);
  // `levels` has one for each of the 256 values of a byte.
  static void levels_of_bytes(const std::uint8_t* bytes, Size count, const T* levels, T* out);
};

std::string eigen_version();

}  // namespace qiht
