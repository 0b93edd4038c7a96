// The Gaussian posterior on some columns, kept by Gauss-Jordan sweeps of their Gram matrix.
//
// With K the Gram matrix, b the gradient, S the unknowns that are swept and C the others:
//   K_SS is minus the covariance, and b_S the step to the mean;
//   K_CC is the precision that S leaves to C (its Schur complement), and b_C the gradient there.
// So a column that resembles the set is judged by what it adds, and every change costs one update
// of rank one.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

class Tableau {
 public:
  // There is room for tiles that overhang its edges.
  explicit Tableau(Size capacity)
      : entries_((capacity + 4) * padded(capacity + 4)), pivot_(capacity + 4) {}

  void resize(Size size) {
    size_ = size;
    stride_ = round_up(size + 3, P::kSize);
    width_ = round_up(size + 1, P::kSize);
  }

  // Completes it from its upper triangle.
  void mirror() {
    for (Size i = 0; i < size_; ++i) {
      double* to = row(i);
      for (Size j = 0; j < i; ++j) to[j] = row(j)[i];
      std::fill(to + size_ + 1, to + width_, 0.0);
    }
  }

  double* row(Size i) { return entries_.data() + i * stride_; }
  const double* row(Size i) const { return entries_.data() + i * stride_; }
  double diagonal(Size i) const { return row(i)[i]; }
  double& right(Size i) { return row(i)[size_]; }
  double right(Size i) const { return row(i)[size_]; }

  // Brings an unknown into S, with a Gaussian prior of this precision, and this mean for its step.
  void sweep(Size i, double precision, double mean) {
    const double inverse = 1 / (std::max(diagonal(i), 0.0) + precision);
    const double last = right(i) + precision * mean;
    const Size size = size_;
    const Size stride = stride_;
    const double* pivot = copy_pivot(i);
    const Size width = width_;
    for (Size at = 0; at < width; at += P::kSize) {
      // Column i and row i are replaced, by the pivot's column over its diagonal entry.
      const P own = is(at, i);
      const P entries = where(own, -1, where(is(at, size_), last, P::load(pivot + at))) * inverse;
      const P kept = where(own, 0, 1);
      double* out = row(0) + at;
      for (Size j = 0; j < size; ++j, out += stride)
        fma(-entries, pivot[j], P::load(out) * kept).store(out);
      entries.store(row(i) + at);
    }
  }

  // Changes the prior of an unknown in S. `pull` is the change of its gradient, at the mean.
  void revise(Size i, double added_precision, double pull) {
    const double factor = 1 / (1 - added_precision * diagonal(i));
    const Size size = size_;
    const Size stride = stride_;
    const double* pivot = copy_pivot(i);
    for (Size at = 0; at < width_; at += P::kSize) {
      const P entries = where(is(at, size_), -pull, P::load(pivot + at) * added_precision) * factor;
      double* out = row(0) + at;
      for (Size j = 0; j < size; ++j, out += stride)
        fma(entries, pivot[j], P::load(out)).store(out);
    }
  }

 private:
  using P = Pack < double, Pack<double>::kSize<8 ? 2 : 1>;

  EIGEN_ALWAYS_INLINE const double* copy_pivot(Size i) {
    const double* from = row(i);
    double* to = pivot_.data();
    for (Size at = 0, width = width_; at < width; at += P::kSize) P::load(from + at).store(to + at);
    return to;
  }

  // A mask of the lane from `at` on that is number i.
  static EIGEN_ALWAYS_INLINE P is(Size at, Size i) {
    static constexpr double kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return abs(P::load(kLanes) - static_cast<double>(i - at)) < 0.5;
  }

  Padded<double> entries_;
  Padded<double> pivot_;
  Size size_ = 0;
  Size stride_ = 0;
  Size width_ = 0;
};

}  // namespace qiht
