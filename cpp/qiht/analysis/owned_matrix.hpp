// A dense operator that owns its entries, for the matrices that the core builds itself.
#pragma once

#include <numeric>

#include "qiht/analysis/probing.hpp"
#include "qiht/analysis/queries.hpp"
#include "qiht/operators/dense.hpp"
#include "qiht/operators/make.hpp"

namespace qiht {

template <class T>
class OwnedMatrix {
 public:
  // `write(entries)` fills an array of shape (m, planes, n).
  template <class Write>
  OwnedMatrix(Size m, int planes, Size n, const Write& write)
      : entries_(m * planes * n), norms_(n) {
    write(entries_.data());
    Analyses<T>::matrix_norms(entries_.data(), m, planes, n, norms_.data());
    op_ =
        Operators<T>::dense(entries_.data(), entries_.data(), m, planes, n, Screening::kWherePays);
  }

  // A matrix with each column divided by its scale.
  static OwnedMatrix rescaled(const DenseMatrix<T>& matrix, const Scales& scales) {
    const Size n = matrix.n();
    return {matrix.m(), matrix.planes(), n, [&](T* to) {
              const T* from = matrix.rows().data;
              for (Size at = 0; at < matrix.m() * matrix.planes() * n; at += n) {
                for (Size j = 0; j < n; ++j) to[at + j] = static_cast<T>(from[at + j] / scales[j]);
              }
            }};
  }

  // The matrix of any operator, from its products with unit vectors: by rows or by columns,
  // whichever takes fewer.
  static OwnedMatrix multiplied_out(const Operator<T>& op, const Structure& structure) {
    constexpr Size kBlock = 32;
    Prober<T> prober(op);
    const Size n = prober.n;
    const int planes = prober.parts;
    const bool by_rows = prober.m < n && !structure.real_domain;
    const Size count = by_rows ? prober.m : n;
    return {prober.m, planes, n, [&](T* to) {
              for (Size first = 0; first < count; first += std::min(kBlock, prober.block())) {
                Vectors<T> units(std::min({kBlock, prober.block(), count - first}), count, planes);
                for (Size i = 0; i < units.count; ++i) units[i][first + i] = 1;
                const Vectors<T> lines = by_rows ? prober.adjoint(units) : prober.forward(units);
                by_rows ? copy_rows(lines, to + first * planes * n)
                        : copy_columns(lines, n, to + first);
              }
            }};
  }

  const Operator<T>& op() const { return *op_; }
  const DenseMatrix<T>& matrix() const { return *op_->matrix(); }
  const std::vector<double>& column_norms() const { return norms_; }

  // Keeps the forward product, and takes the adjoint from the entries that `write` fills in.
  template <class Write>
  void replace_adjoint(const Write& write) {
    const Size m = op_->rows();
    const Size n = op_->columns();
    const int planes = op_->planes();
    Buffer<T> other(m * planes * n);
    write(other.data());
    op_.reset();
    op_ = Operators<T>::dense(entries_.data(), other.data(), m, planes, n, Screening::kWherePays);
    entries_ = std::move(other);
  }

 private:
  // Products with the adjoint give the conjugates of the rows, so the imaginary parts are negated.
  static void copy_rows(const Vectors<T>& rows, T* to) {
    for (Size i = 0; i < rows.count; ++i) {
      for (Size j = 0; j < rows.size(); ++j) *to++ = j < rows.length ? rows[i][j] : -rows[i][j];
    }
  }

  static void copy_columns(const Vectors<T>& columns, Size n, T* to) {
    for (Size row = 0; row < columns.length; ++row) {
      for (int plane = 0; plane < columns.parts; ++plane, to += n) {
        for (Size j = 0; j < columns.count; ++j) to[j] = columns[j][plane * columns.length + row];
      }
    }
  }

  Buffer<T> entries_;
  std::vector<double> norms_;
  std::unique_ptr<Operator<T>> op_;
};

// Factorises the matrix with the entries A_ij / (rows[i] columns[j]). Only the `chosen` columns are
// kept, unless that list is empty. With `split_rows`, the imaginary parts follow the real ones as
// further rows.
template <class T>
Factorisation<T> factors_of(const DenseMatrix<T>& matrix, const Scales& rows, const Scales& columns,
                            const std::vector<Index>& chosen, bool split_rows,
                            const Factorise<T>& factorise) {
  const Size m = matrix.m();
  const Size n = chosen.empty() ? matrix.n() : static_cast<Size>(chosen.size());
  const int planes = matrix.planes();
  const int own_planes = split_rows ? 1 : planes;
  const Size own_rows = split_rows ? 2 * m : m;
  std::vector<double> entries(own_rows * n * own_planes);
  for (Size i = 0; i < m; ++i) {
    const double by_row = 1 / rows[i];
    for (int plane = 0; plane < planes; ++plane) {
      const T* from = matrix.rows().line(i, plane);
      double* to = entries.data() + (split_rows ? (plane * m + i) * n : i * n * planes + plane);
      for (Size j = 0; j < n; ++j) {
        const Size column = chosen.empty() ? j : chosen[j];
        to[j * own_planes] = from[column] / columns[column] * by_row;
      }
    }
  }
  return factorise({entries.data(), own_rows, n, own_planes});
}

inline constexpr double kOne = 1;
inline constexpr Scales kUnscaled{&kOne, 0};

}  // namespace qiht
