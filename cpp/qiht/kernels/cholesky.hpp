// The inverse of the Cholesky factor of a small matrix: K = L L^T gives R = L^-1, and K^-1 = R^T R.
//
// Gaussian elimination turns [K, I] into [L^T, R]. It takes four rows at a time, which stay in
// registers while all the rows above them are subtracted.
#pragma once

#include "qiht/kernels/matrix_product.hpp"

namespace qiht {

template <class Real>
class InverseCholesky {
 public:
  using P = Pack<Real, Pack<Real>::kSize >= 8 ? 1 : Pack<Real>::kSize >= 2 ? 2 : 4>;

  // Matrices and vectors are padded with zeros to this size.
  static Size padded_size(Size size) { return round_up(size, P::kSize); }

  explicit InverseCholesky(Size size)
      : size_(padded_size(size)), stride_(2 * size_ + P::kSize), rows_(size_ * stride_) {}

  // Factorises K = weight * gram + diag(diagonal). Only the upper triangle of `gram` is needed, and
  // `diagonal` is positive.
  EIGEN_DONT_INLINE void factor(const Real* gram, Real weight, const Real* diagonal) {
    for (Size top = 0; top < size_; top += kRows) {
      const Size first = top - top % P::kSize;
      P tile[kRows];
      const auto start = [&](Size at) {
        for (Size i = 0; i < kRows; ++i) tile[i] = P::load(gram + (top + i) * size_ + at) * weight;
      };
      start(first);
      subtract_above(top, 0, first, tile);
      for (Size i = 0; i < kRows; ++i) tile[i].store(row(top + i) + first);
      const Corner corner = factor_corner(top, diagonal + top);
      finish(corner, top, first, tile);
      for (Size at = first + P::kSize; at < size_; at += P::kSize) {
        start(at);
        subtract_above(top, 0, at, tile);
        finish(corner, top, at, tile);
      }
      for (Size at = 0; at <= first; at += P::kSize) {
        for (Size i = 0; i < kRows; ++i)
          tile[i] = at < first ? P(0) : P::load(kUnit + kMostLanes - (top + i - at));
        subtract_above(top, at, size_ + at, tile);  // R is zero above its diagonal.
        finish(corner, top, size_ + at, tile);
      }
    }
  }

  // Writes K^-1 right, and the diagonal of K^-1.
  EIGEN_DONT_INLINE void solve(const Real* right, Real* solution, Real* diagonal) const {
    const RowsOf<const Real> all = inverse();
    std::fill_n(solution, size_, Real{0});
    std::fill_n(diagonal, size_, Real{0});
    for (Size top = 0; top < size_; top += kRows) {
      P sums[kRows] = {0, 0, 0, 0};
      for (Size at = 0; at <= top; at += P::kSize) {
        for (Size i = 0; i < kRows; ++i)
          sums[i] = fma(P::load(all[top + i] + at), P::load(right + at), sums[i]);
      }
      for (P& sum : sums) sum = sum.sum();
      for (Size at = 0; at <= top; at += P::kSize) {
        P x = P::load(solution + at);
        P squares = P::load(diagonal + at);
        for (Size i = 0; i < kRows; ++i) {
          const P line = P::load(all[top + i] + at);
          x = fma(line, sums[i], x);
          squares = fma(line, line, squares);
        }
        x.store(solution + at);
        squares.store(diagonal + at);
      }
    }
  }

  RowsOf<const Real> inverse() const { return {rows_.data() + size_, stride_}; }

 private:
  static constexpr Size kRows = 4;
  static constexpr Size kMostLanes = 16;
  static constexpr Real kUnit[2 * kMostLanes] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};

  // A diagonal block of L, with each diagonal entry replaced by its inverse.
  using Corner = std::array<std::array<Real, kRows>, kRows>;

  Real* row(Size i) { return rows_.data() + i * stride_; }

  EIGEN_ALWAYS_INLINE void subtract_above(Size top, Size from, Size at, P (&tile)[kRows]) {
    const Real* above = row(from);
    for (Size t = from; t < top; ++t, above += stride_) {
      const P line = P::load(above + at);
      for (Size i = 0; i < kRows; ++i) tile[i] = fnma(line, above[top + i], tile[i]);
    }
  }

  EIGEN_ALWAYS_INLINE Corner factor_corner(Size top, const Real* diagonal) {
    // Factorising as L D L^T first means that no pivot waits for a square root.
    Corner corner{};
    std::array<Real, kRows> inverses{};
    for (Size i = 0; i < kRows; ++i) {
      for (Size j = 0; j <= i; ++j) {
        Real& entry = corner[i][j] = row(top + j)[top + i];
        for (Size t = 0; t < j; ++t) entry -= corner[i][t] * corner[j][t] * inverses[t];
      }
      // Only rounding makes a pivot of the Gram matrix negative.
      inverses[i] = 1 / (std::max(corner[i][i], Real{0}) + diagonal[i]);
    }
    for (Size i = 0; i < kRows; ++i) {
      corner[i][i] = std::sqrt(inverses[i]);
      for (Size j = 0; j < i; ++j) corner[i][j] *= corner[j][j];
    }
    return corner;
  }

  EIGEN_ALWAYS_INLINE void finish(const Corner& corner, Size top, Size at, P (&tile)[kRows]) {
    for (Size i = 0; i < kRows; ++i) {
      for (Size j = 0; j < i; ++j) tile[i] = fnma(tile[j], corner[i][j], tile[i]);
      tile[i] = tile[i] * corner[i][i];
      tile[i].store(row(top + i) + at);
    }
  }

  Size size_;
  Size stride_;
  Padded<Real> rows_;
};

}  // namespace qiht
