// The LMMSE step of a dense matrix A = U S V^H: four matrix-matrix products for a block.
#pragma once

#include "qiht/kernels/panels.hpp"
#include "qiht/lmmse/step.hpp"

namespace qiht {

// A real or complex matrix, and its transpose.
template <class T>
struct Factor {
  explicit Factor(const MatrixView<T>& of) : rows(of.rows), columns(of.columns) {
    for (int plane = 0; plane < of.planes; ++plane) {
      matrix.emplace_back(of.data + plane, rows, columns * of.planes, columns, of.planes);
      transposed.emplace_back(of.data + plane, columns, of.planes, rows, columns * of.planes);
    }
  }

  Size rows;
  Size columns;
  std::vector<Panels<T>> matrix;  // One for each plane.
  std::vector<Panels<T>> transposed;
};

template <class T>
class PackedFactors final : public Factors<T> {
 public:
  PackedFactors(const MatrixView<T>& own_left, const MatrixView<T>& own_right)
      : left(own_left), right(own_right) {}

  Factor<T> left;
  Factor<T> right;
};

template <class T>
class FactoredLmmse final : public LmmseStep<T> {
 public:
  FactoredLmmse(const Spectrum<T>& spectrum, int parts, Size block)
      : factors_(static_cast<const PackedFactors<T>&>(*spectrum.factors)),
        parts_(parts),
        rank_(factors_.left.rows),
        stride_(
            line_stride<T>(round_up(std::max(factors_.left.columns, factors_.right.columns), 64))),
        eigenvalues_(rank_, 1),
        vectors_(round_up(block * parts, Panels<T>::kGroup) * stride_),
        of_r_(vectors_.size()),
        of_p_(vectors_.size()),
        imaginary_(factors_.left.matrix.size() == 2 ? vectors_.size() : 0) {
    std::copy(spectrum.eigenvalues.begin(), spectrum.eigenvalues.end(), eigenvalues_.data());
  }

  // Each part of a vector is one vector of a real product.
  void solve(const std::vector<LmmseProblem<T>*>& block) override {
    const Size count = static_cast<Size>(block.size()) * parts_;
    const Size n = factors_.right.columns;
    const Size m = factors_.left.columns;
    const auto r = [&](Size c) { return block[c / parts_]->r.data() + c % parts_ * n; };
    const auto q = [&](Size c) { return block[c / parts_]->q.data() + c % parts_ * m; };
    const auto vector = [&](Size c) { return vectors_.data() + c * stride_; };
    for (Size c = 0; c < count; ++c) std::copy_n(r(c), n, vector(c));
    multiply(factors_.right.matrix, 1, vectors_, count, of_r_);
    for (Size c = 0; c < count; ++c) std::copy_n(q(c), m, vector(c));
    multiply(factors_.left.matrix, 1, vectors_, count, of_p_);

    // A tall matrix cannot explain the part of q outside its range, which therefore stays.
    const bool tall = rank_ < m;
    for (Size c = 0; c < count; ++c) {
      const double regularisation = block[c / parts_]->regularisation;
      for (Size i = 0, at = c * stride_; i < rank_; i += Pack<T>::kSize, at += Pack<T>::kSize) {
        const Pack<T> eigenvalues = eigenvalues_.at(i);
        const Pack<T> along_v = of_r_.at(at);
        const Pack<T> step = (of_p_.at(at) - (tall ? eigenvalues * along_v : along_v)) /
                             (eigenvalues + regularisation);
        of_r_.put(at, step);
        of_p_.put(at, tall ? -(along_v + step) : step * regularisation);
      }
    }
    multiply(factors_.right.transposed, -1, of_r_, count, vectors_);
    for (Size c = 0; c < count; ++c) std::copy_n(vector(c), n, r(c));
    multiply(factors_.left.transposed, -1, of_p_, count, vectors_);
    for (Size c = 0; c < count; ++c) {
      T* gap = q(c);
      const T* product = vector(c);
      for (Size i = 0; i < m; ++i) gap[i] = product[i] + (tall ? gap[i] : 0);
    }
  }

 private:
  // With two planes, the vectors alternate real and imaginary parts. A `sign` of -1 conjugates.
  void multiply(const std::vector<Panels<T>>& planes, double sign, const Padded<T>& in, Size count,
                Padded<T>& out) {
    planes[0].multiply(in.data(), stride_, count, out.data(), stride_);
    if (planes.size() == 1) return;
    planes[1].multiply(in.data(), stride_, count, imaginary_.data(), stride_);
    for (Size c = 0; c < count; ++c) {
      for (Size i = 0; i < planes[1].stride(); i += Pack<T>::kSize) {
        const Size at = c * stride_ + i;
        out.put(at,
                fma(imaginary_.at((c ^ 1) * stride_ + i), c % 2 == 0 ? -sign : sign, out.at(at)));
      }
    }
  }

  const PackedFactors<T>& factors_;
  int parts_;
  Size rank_;
  Size stride_;
  Padded<T> eigenvalues_;
  Padded<T> vectors_;
  Padded<T> of_r_;
  Padded<T> of_p_;
  Padded<T> imaginary_;
};

}  // namespace qiht
