// A dense matrix, laid out for products with sparse vectors: by columns for the prediction and by
// rows for the adjoint.
#pragma once

#include <algorithm>

#include "qiht/kernels/combine.hpp"
#include "qiht/kernels/matrix_product.hpp"
#include "qiht/runtime/buffer.hpp"

namespace qiht {

template <class T>
EIGEN_ALWAYS_INLINE void transpose_tile(const T* from, Size from_stride, T* to, Size to_stride) {
  Pack<T> tile[Pack<T>::kSize];
  for (Size i = 0; i < Pack<T>::kSize; ++i) tile[i] = Pack<T>::load(from + i * from_stride);
  transpose(tile);
  for (Size i = 0; i < Pack<T>::kSize; ++i) tile[i].store(to + i * to_stride);
}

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

  // Writes a weighted sum of columns (forward) or of rows (adjoint).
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

  // Multiplies whole planar vectors, which are complex if the matrix is, in one pass over it.
  void multiply_block(Direction direction, Size count, const T* in, T* out) const {
    const bool forward = direction == Direction::kForward;
    const Size lines = forward ? n_ : m_;
    const Size length = forward ? m_ : n_;
    // Each part of a complex product weighs both planes of every line, as in terms.hpp.
    std::vector<T> weights(planes_ == 2 ? 4 * count * lines : 0);
    const T sign = forward ? 1 : -1;
    for (Size i = 0; planes_ == 2 && i < count; ++i) {
      const T* vector = in + 2 * i * lines;
      T* real = &weights[4 * i * lines];
      T* imaginary = real + 2 * lines;
      for (Size t = 0; t < lines; ++t) {
        real[2 * t] = vector[t];
        real[2 * t + 1] = -sign * vector[lines + t];
        imaginary[2 * t] = vector[lines + t];
        imaginary[2 * t + 1] = sign * vector[t];
      }
    }
    const Lines<T>& own = forward ? columns_ : rows_;
    multiply_matrices<T>({planes_ == 2 ? weights.data() : in, planes_ * lines},
                         {own.data, own.plane_stride}, count * planes_, planes_ * lines, length,
                         {out, length});
  }

  // Computes only those entries of the product with `vector` whose indices are in `out`.
  void multiply_at(Direction direction, const SparseVector<T>& vector, SparseVector<T>& out) const {
    const Lines<T>& lines = direction == Direction::kForward ? columns_ : scattered_rows_;
    for (int part = 0; part < out.parts(); ++part) {
      combine_at(lines, Terms<T>(vector, part, planes_, direction), out.index(), out.size(),
                 out.values(part));
    }
  }

 private:
  // Transposes in square tiles of packs. The last tile in each direction overlaps its neighbour.
  // Taking a strip of columns at a time keeps the output in the cache.
  void transpose(const T* from, T* to) const {
    using P = Pack<T>;
    constexpr Size kStrip = 256;
    const Size from_stride = rows_.line_stride;
    const Size to_stride = columns_.line_stride;
    if (std::min(m_, n_) < P::kSize) {
      for (Size j = 0; j < n_; ++j) {
        for (Size i = 0; i < m_; ++i) to[j * to_stride + i] = from[i * from_stride + j];
      }
      return;
    }
    for (Size strip = 0; strip < n_; strip += kStrip) {
      for (Size i = 0; i < m_; i += P::kSize) {
        const Size top = std::min(i, m_ - P::kSize);
        for (Size j = strip; j < std::min(strip + kStrip, n_); j += P::kSize) {
          const Size left = std::min(j, n_ - P::kSize);
          transpose_tile(from + top * from_stride + left, from_stride, to + left * to_stride + top,
                         to_stride);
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
