// A dense matrix, laid out for products with sparse vectors: by columns for the prediction and by
// rows for the adjoint.
#pragma once

#include <algorithm>

#include "qiht/kernels/combine.hpp"
#include "qiht/runtime/buffer.hpp"

namespace qiht {

template <class T>
class DenseMatrix {
 public:
  // Both arrays are (m, planes, n). `forward` is copied, and `adjoint` must outlive this object.
  // They are the same array unless the adjoint is preconditioned.
  DenseMatrix(const T* forward, const T* adjoint, Size m, int planes, Size n)
      : m_(m),
        n_(n),
        planes_(planes),
        rows_{adjoint, planes * n, n},
        storage_(n * planes * line_stride<T>(m)),
        columns_{storage_.data(), planes * line_stride<T>(m), line_stride<T>(m)},
        scattered_rows_(forward == adjoint ? columns_.transposed() : rows_) {
    for (int plane = 0; plane < planes; ++plane) {
      transpose(forward + plane * n, storage_.data() + columns_.offset(0, plane));
    }
  }

  Size m() const { return m_; }
  Size n() const { return n_; }
  int planes() const { return planes_; }
  const Lines<T>& rows() const { return rows_; }
  const Lines<T>& columns() const { return columns_; }

  void combine(Direction direction, const Terms<T>& terms, T* out) const {
    const bool forward = direction == Direction::kForward;
    const Size length = forward ? m_ : n_;
    // A thread takes long stretches of the lines, which the prefetcher can follow.
    constexpr Size kStretch = 1024;
    const Size stretches = std::max<Size>(length / kStretch, 1);
    parallel_for(stretches, kStretch * terms.begin()->size / 8, [&](Size begin, Size end, Size) {
      Lines<T> lines = forward ? columns_ : rows_;
      lines.data += begin * kStretch;
      qiht::combine(lines, terms, (end == stretches ? length : end * kStretch) - begin * kStretch,
                    out + begin * kStretch);
    });
  }

  // Fills in the values of the entries of the product with `vector` that `out` names.
  void multiply_at(Direction direction, const SparseVector<T>& vector, SparseVector<T>& out) const {
    const Lines<T>& lines = direction == Direction::kForward ? columns_ : scattered_rows_;
    for (int part = 0; part < out.parts(); ++part) {
      combine_at(lines, Terms<T>(vector, part, planes_, direction), out.index(), out.size(),
                 out.values(part));
    }
  }

 private:
  // A band of rows at a time, so that each cache line is read once and written once.
  void transpose(const T* from, T* to) const {
    constexpr Size kBand = kCacheLine / sizeof(T);
    constexpr Size kTile = 256;
    for (Size left = 0; left < n_; left += kTile) {
      for (Size top = 0; top < m_; top += kBand) {
        const Size bottom = std::min(top + kBand, m_);
        for (Size j = left, right = std::min(left + kTile, n_); j < right; ++j) {
          for (Size i = top; i < bottom; ++i) {
            to[j * columns_.line_stride + i] = from[i * rows_.line_stride + j];
          }
        }
      }
    }
  }

  Size m_;
  Size n_;
  int planes_;
  Lines<T> rows_;
  Buffer<T> storage_;
  Lines<T> columns_;
  // Where single entries of the adjoint are read: if possible from the support's columns, which the
  // prediction has just brought into the cache.
  Lines<T> scattered_rows_;
};

}  // namespace qiht
