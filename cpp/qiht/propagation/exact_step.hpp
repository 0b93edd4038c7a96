// The linear step for a few entries, from the whole covariance
//   C = (B^T diag(w) B + diag(l))^-1,
// where w and l are the precisions of the sites. The mean is C (B^T pulls of rows + pulls of
// entries).
//
// If each column is spread over many rows, only the mean of w matters, and one Gram matrix B^T B
// serves all the rounds of all the signals.
#pragma once

#include "qiht/kernels/cholesky.hpp"
#include "qiht/kernels/dots.hpp"
#include "qiht/posterior/spread.hpp"
#include "qiht/propagation/linear_step.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// B, by columns. Threads share it.
template <class Real>
class RealColumns {
 public:
  template <class T>
  RealColumns(const Instrument<T>& instrument, const Shape& shape)
      : rows(shape.m * shape.measurement_parts),
        count(shape.n * shape.signal_parts),
        size(InverseCholesky<Real>::padded_size(count)),
        stride(padded(rows)),
        entries_(size * stride),
        gram_(size * size) {
    const std::unique_ptr<LinearMap<T>> map = instrument.op->linear_map(shape);
    const Size m = shape.m;
    Vector<T> by_row(rows);
    for (Size i = 0; i < m; ++i)
      by_row[i] = by_row[rows - m + i] = static_cast<T>(1 / instrument.balance.rows[i]);
    Vector<T> unit = Vector<T>::Zero(count);
    Vector<T> column(rows);
    for (Size j = 0; j < shape.n; ++j) {
      unit[j] = 1;
      if (!map->column(j, column.data())) map->forward(1, unit.data(), column.data());
      unit[j] = 0;
      auto real = view(entries_.data() + j * stride, rows);
      real = (column * by_row * static_cast<T>(1 / instrument.balance.columns[j]))
                 .template cast<Real>();
      spread = spread && is_spread(real.data(), rows);
      if (shape.signal_parts == 1) continue;
      auto imaginary = view(entries_.data() + (shape.n + j) * stride, rows);  // i times as much.
      imaginary.head(m) = -real.tail(m);
      imaginary.tail(m) = real.head(m);
    }
    if (spread) overlaps(entries_.data(), gram_.data());
  }

  const Real* operator[](Size j) const { return entries_.data() + j * stride; }
  const Real* gram() const { return gram_.data(); }

  // The upper triangle of B^T others, where `others` is laid out as B is.
  EIGEN_DONT_INLINE void overlaps(const Real* others, Real* out) const {
    for (Size top = 0; top < count; top += kTileRows) {
      const Real* down[kTileRows];
      for (Size i = 0; i < kTileRows; ++i) down[i] = (*this)[top + i];
      for (Size left = top; left < count; left += kTileColumns) {
        const Real* across[kTileColumns];
        for (Size j = 0; j < kTileColumns; ++j)
          across[j] = others + std::min(left + j, count - 1) * stride;
        Real tile[kTileRows][kTileColumns];
        dot_tile(down, across, stride, tile);
        for (Size i = 0; i < kTileRows; ++i) {
          for (Size j = 0; j < kTileColumns; ++j)
            out[(top + i) * size + std::min(left + j, count - 1)] = tile[i][j];
        }
      }
    }
  }

  Size rows;
  Size count;
  Size size;  // With the columns of zeros that pad it.
  Size stride;
  bool spread = true;

 private:
  Padded<Real> entries_;
  Padded<Real> gram_;
};

template <class Real>
class ExactStep final : public LinearStep<Real> {
  using P = Pack<Real, 2>;

 public:
  ExactStep(const RealColumns<Real>& columns, bool pools_rows)
      : columns_(columns),
        pools_rows_(pools_rows),
        factor_(columns.count),
        right_(columns.size),
        mean_(columns.size),
        variances_(columns.size),
        gram_(pools_rows ? 0 : columns.size * columns.size),
        scratch_(pools_rows ? 0 : columns.size * columns.stride) {}

  bool pools_entries() const override { return false; }
  bool pools_rows() const override { return pools_rows_; }

  EIGEN_DONT_INLINE void multiply(const Padded<Real>& x, Padded<Real>& z) override {
    using Wide = Pack<Real, std::min<int>(8, kPackPadding / Pack<Real>::kSize)>;
    for (Size at = 0; at < columns_.stride; at += Wide::kSize) {
      Wide sum = 0;
      for (Size j = 0; j < columns_.count; ++j) sum = fma(Wide::load(columns_[j] + at), x[j], sum);
      z.put(at, sum);
    }
  }

  EIGEN_DONT_INLINE void solve(const GaussianSites<Real>& entries, const GaussianSites<Real>& rows,
                               Cavities<Real>& of_entries) override {
    for (Size j = 0; j < columns_.count; j += kTileRows) {
      P sums[kTileRows] = {0, 0, 0, 0};
      for (Size at = 0; at < columns_.stride; at += P::kSize) {
        for (Size i = 0; i < kTileRows; ++i)
          sums[i] = fma(P::load(columns_[j + i] + at), rows.pulls.template at<2>(at), sums[i]);
      }
      for (Size i = 0; i < kTileRows; ++i) right_[j + i] = sums[i].sum() + entries.pulls[j + i];
    }
    if (pools_rows_) {
      factor_.factor(columns_.gram(), rows.precisions[0], entries.precisions.data());
    } else {
      for (Size j = 0; j < columns_.count; ++j) {
        view(scratch_.data() + j * columns_.stride, columns_.stride) =
            view(columns_[j], columns_.stride) * view(rows.precisions.data(), columns_.stride);
      }
      columns_.overlaps(scratch_.data(), gram_.data());
      factor_.factor(gram_.data(), 1, entries.precisions.data());
    }
    factor_.solve(right_.data(), mean_.data(), variances_.data());
    std::fill(variances_.data() + columns_.count, variances_.data() + columns_.size, Real{0});
    P degrees_of_freedom = 0;
    for (Size at = 0; at < mean_.size(); at += P::kSize) {
      const P precision = entries.precisions.template at<2>(at);
      const P mean = mean_.template at<2>(at);
      const P variance = variances_.template at<2>(at);
      // The share of the posterior's precision that the measurements give. It is nothing in the
      // padding.
      const P share = where(0 < variance, max(fnma(precision, variance, 1), 1 / kVaguest<Real>), 0);
      const P widened = where(0 < variance, variance / share, 1);
      of_entries.variances.put(at, widened);
      of_entries.means.put(at,
                           fma(precision * mean - entries.pulls.template at<2>(at), widened, mean));
      degrees_of_freedom += share;
    }
    degrees_of_freedom_ = degrees_of_freedom.sum();
  }

  EIGEN_DONT_INLINE void predict(const GaussianSites<Real>& rows,
                                 Cavities<Real>& of_rows) override {
    multiply(mean_, of_rows.means);
    if (pools_rows_) {  // The trace of w B C B^T is the degrees of freedom.
      of_rows.variances.fill(degrees_of_freedom_ /
                             (rows.precisions[0] * static_cast<Real>(columns_.rows)));
    } else {  // The diagonal of B C B^T, with C = R^T R.
      const Size stride = columns_.stride;
      multiply_matrices<Real>(factor_.inverse(), {columns_[0], stride}, columns_.count,
                              columns_.count, stride, {scratch_.data(), stride});
      sum_squares<Real>(
          {scratch_.data(), stride}, columns_.count, stride, [](Size /*row*/) { return Real{1}; },
          of_rows.variances.data());
    }
    for (Size at = 0; at < columns_.stride; at += P::kSize) {
      const P variance = of_rows.variances.template at<2>(at);
      const P widening =
          1 / max(1 - rows.precisions.template at<2>(at) * variance, 1 / kVaguest<Real>);
      of_rows.means.put(
          at, fnma(variance, rows.pulls.template at<2>(at), of_rows.means.template at<2>(at)) *
                  widening);
      of_rows.variances.put(at, variance * widening);
    }
  }

 private:
  const RealColumns<Real>& columns_;
  bool pools_rows_;
  InverseCholesky<Real> factor_;
  Padded<Real> right_;
  Padded<Real> mean_;
  Padded<Real> variances_;
  Padded<Real> gram_;
  Padded<Real> scratch_;
  Real degrees_of_freedom_ = 0;
};

}  // namespace qiht
