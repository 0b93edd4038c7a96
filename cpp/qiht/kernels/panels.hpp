// A matrix, packed for products with many vectors.
//
// Each entry of a product is summed in the same order whatever is multiplied beside it, so a
// signal's result does not depend on the other signals.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/runtime/buffer.hpp"

namespace qiht {

template <class T>
class Panels {
  // With the sums of a group, these fill three quarters of the registers.
  using P = Pack<T, EIGEN_ARCH_DEFAULT_NUMBER_OF_REGISTERS >= 32 ? 4 : 2>;

 public:
  static constexpr Size kGroup = 6;  // The vectors that are multiplied at once.

  // Entry (i, j) is data[i * row_stride + j * column_stride].
  Panels(const T* data, Size rows, Size row_stride, Size columns, Size column_stride)
      : rows_(rows), columns_(columns), entries_(stride() * columns) {
    T* out = entries_.data();
    for (Size top = 0; top < rows; top += P::kSize) {
      for (Size j = 0; j < columns; ++j) {
        for (Size i = top; i < top + P::kSize; ++i) {
          *out++ = i < rows ? data[i * row_stride + j * column_stride] : 0;
        }
      }
    }
  }

  // What a product needs between its vectors.
  Size stride() const { return round_up(rows_, P::kSize); }

  // Multiplies `count` vectors, and as many more as fill the last group.
  EIGEN_DONT_INLINE void multiply(const T* in, Size in_stride, Size count, T* out,
                                  Size out_stride) const {
    for (Size top = 0; top < rows_; top += P::kSize) {
      for (Size first = 0; first < count; first += kGroup) {
        const T* panel = entries_.data() + top * columns_;
        const T* vectors = in + first * in_stride;
        P sums[kGroup];
        for (P& sum : sums) sum = 0;
        for (Size j = 0; j < columns_; ++j, panel += P::kSize) {
          const P column = P::load(panel);
          for (Size c = 0; c < kGroup; ++c)
            sums[c] = fma(column, vectors[c * in_stride + j], sums[c]);
        }
        for (Size c = 0; c < kGroup; ++c) sums[c].store(out + (first + c) * out_stride + top);
      }
    }
  }

 private:
  Size rows_;
  Size columns_;
  Buffer<T> entries_;
};

}  // namespace qiht
