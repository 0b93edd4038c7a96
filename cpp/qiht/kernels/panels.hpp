// A matrix, packed in panels of a few rows for products with many vectors.
//
// Each entry of a product is summed in the same order whatever is multiplied beside it, so a
// signal's result does not depend on the other signals.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/runtime/buffer.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {

template <class T>
class Panels {
  // The pack is sized so that the sums of a group fill three quarters of the registers.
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

  // The number of rows, padded to whole panels.
  Size stride() const { return round_up(rows_, P::kSize); }

  T entry(Size i, Size j) const {
    return entries_.data()[(i - i % P::kSize) * columns_ + j * P::kSize + i % P::kSize];
  }

  // Multiplies `count` vectors. A product's last panel is written whole if `out_stride` has room.
  EIGEN_DONT_INLINE void multiply(const T* in, Size in_stride, Size count, T* out,
                                  Size out_stride) const {
    const Size groups = (count + kGroup - 1) / kGroup;
    const Size tiles = stride() / P::kSize * groups;
    parallel_for(tiles, P::kSize * columns_ / 2, [=](Size begin, Size end, Size /*thread*/) {
      Size top = begin / groups * P::kSize;
      for (Size tile = begin, first = begin % groups * kGroup; tile < end; ++tile) {
        multiply_tile(top, in + first * in_stride, in_stride, std::min(kGroup, count - first),
                      out + first * out_stride, out_stride);
        first = first + kGroup < count ? first + kGroup : 0;
        if (first == 0) top += P::kSize;
      }
    });
  }

 private:
  // One panel times a group, which repeats its last vector if it is short.
  EIGEN_ALWAYS_INLINE void multiply_tile(Size top, const T* in, Size in_stride, Size count, T* out,
                                         Size out_stride) const {
    const T* panel = entries_.data() + top * columns_;
    const T* vectors[kGroup];
    P sums[kGroup];
    for (Size c = 0; c < kGroup; ++c) {
      vectors[c] = in + std::min(c, count - 1) * in_stride;
      sums[c] = 0;
    }
    for (Size j = 0, columns = columns_; j < columns; ++j, panel += P::kSize) {
      const P column = P::load(panel);
      for (Size c = 0; c < kGroup; ++c) sums[c] = fma(column, vectors[c][j], sums[c]);
    }
    const bool whole = top + P::kSize <= out_stride;
    T tile[kGroup][P::kSize];
    for (Size c = 0; c < kGroup; ++c)
      sums[c].store(whole && c < count ? out + c * out_stride + top : tile[c]);
    for (Size c = 0; !whole && c < count; ++c)
      std::copy_n(tile[c], rows_ - top, out + c * out_stride + top);
  }

  Size rows_;
  Size columns_;
  Buffer<T> entries_;
};

}  // namespace qiht
