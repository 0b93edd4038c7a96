// A symmetric matrix, and the sweep operator (Goodnight, 1979):
//
//   [A  B']      [-A^-1    A^-1 B'      ]
//   [B  C ]  ->  [B A^-1   C - B A^-1 B'].
#pragma once

#include <vector>

#include "qiht/kernels/pack.hpp"

namespace qiht {

// Only the lower triangle is filled in. A sweep leaves the rows that it swept whole.
class Symmetric {
  using P = Pack<double>;

 public:
  void reset(Size size) {
    size_ = size;
    stride_ = round_up(size, P::kSize);
    entries_.assign(size * stride_, 0);
  }

  double& operator()(Size i, Size j) { return entries_[i * stride_ + j]; }
  const double* row(Size i) const { return entries_.data() + i * stride_; }

  // Sweeps the first `count` rows, whose pivots are known to be at least `least`, but for rounding.
  // Returns the log of the determinant of A, over that of diag(least).
  EIGEN_DONT_INLINE double sweep(Size count, const double* least) {
    panel_.resize(kPanel * stride_);
    double log_determinant = 0;
    for (Size top = 0; top < count;) {
      const Size height = top + kPanel <= count ? kPanel : top + 2 <= count ? 2 : 1;
      const double* own = least + top;
      log_determinant += std::log(height == kPanel ? sweep_panel<kPanel>(top, own)
                                  : height == 2    ? sweep_panel<2>(top, own)
                                                   : sweep_panel<1>(top, own));
      top += height;
    }
    for (Size i = 0; i < count; ++i) {
      for (Size j = i + 1; j < size_; ++j) (*this)(i, j) = (*this)(j, i);
    }
    return log_determinant;
  }

 private:
  static constexpr Size kPanel = 8;

  // A few rows are swept among themselves, and then pass over each of the others together.
  template <Size kHeight>
  double sweep_panel(Size top, const double* least) {
    const Size stride = stride_;
    double* panel = panel_.data();
    const auto entry = [&](Size i, Size j) -> double& {
      return j <= i ? (*this)(i, j) : (*this)(j, i);
    };
    for (Size t = 0; t < kHeight; ++t) {
      for (Size j = 0; j < stride; ++j) panel[t * stride + j] = j < size_ ? entry(top + t, j) : 0;
    }
    double determinant = 1;
    for (Size t = 0; t < kHeight; ++t) {
      double* own = panel + t * stride;
      const double pivot = std::max(own[top + t], least[t]);
      const double inverse = 1 / pivot;
      determinant *= pivot / least[t];
      for (Size j = 0; j < stride; j += P::kSize) (P::load(own + j) * inverse).store(own + j);
      for (Size s = 0; s < kHeight; ++s) {
        if (s == t) continue;
        double* other = panel + s * stride;
        const double factor = other[top + t];
        for (Size j = 0; j < stride; j += P::kSize)
          fnma(P::load(own + j), factor, P::load(other + j)).store(other + j);
        other[top + t] = factor * inverse;
      }
      own[top + t] = -inverse;
    }
    for (Size i = 0; i < size_; ++i) {
      if (top <= i && i < top + kHeight) continue;
      P factors[kHeight];
      for (Size t = 0; t < kHeight; ++t) factors[t] = entry(i, top + t);
      double* line = &(*this)(i, 0);
      const auto subtract = [&](Size j) {
        P sum = P::load(line + j);
        for (Size t = 0; t < kHeight; ++t)
          sum = fnma(P::load(panel + t * stride + j), factors[t], sum);
        return sum;
      };
      Size j = 0;
      for (; j + 2 * P::kSize <= i; j += 3 * P::kSize) {  // Three chains hide each other's latency.
        const P first = subtract(j);
        const P second = subtract(j + P::kSize);
        subtract(j + 2 * P::kSize).store(line + j + 2 * P::kSize);
        first.store(line + j);
        second.store(line + j + P::kSize);
      }
      for (; j <= i; j += P::kSize) subtract(j).store(line + j);
      for (Size t = 0; t < kHeight; ++t) entry(i, top + t) = panel[t * stride + i];
    }
    for (Size t = 0; t < kHeight; ++t) {
      for (Size j = top; j <= top + t; ++j) (*this)(top + t, j) = panel[t * stride + j];
    }
    return determinant;
  }

  Size size_ = 0;
  Size stride_ = 0;
  std::vector<double, Eigen::aligned_allocator<double>> entries_;
  std::vector<double, Eigen::aligned_allocator<double>> panel_;
};

}  // namespace qiht
