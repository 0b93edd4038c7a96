// Products for operators that can add up their own lines: a prediction takes only the columns of
// the support, and an adjoint only the rows of the residual.
#pragma once

#include "qiht/kernels/terms.hpp"
#include "qiht/operators/operator.hpp"

namespace qiht {

// Writes a product of `parts` parts, and returns where it ends. `Matrix` has planes(), and
// combine(direction, terms, out) for one part.
template <class T, class Matrix>
T* combine_lines(const Matrix& matrix, Direction direction, const SparseVector<T>& vector,
                 int parts, Size length, T* out) {
  for (int part = 0; part < parts; ++part, out += length) {
    matrix.combine(direction, Terms<T>(vector, part, matrix.planes(), direction), out);
  }
  return out;
}

template <class T, class Matrix>
class LineMultiplier : public Multiplier<T> {
 public:
  LineMultiplier(const Matrix& matrix, const Task& task) : Multiplier<T>(task), matrix_(matrix) {}

  void forward(const Lanes<T>& lanes, T* out) final {
    const Shape& shape = this->shape();
    for (const Lane<T>* lane : lanes) {
      out = combine_lines(matrix_, Direction::kForward, lane->estimate, shape.measurement_parts,
                          shape.m, out);
    }
  }

  void adjoint(const Lanes<T>& lanes, T* out) final {
    const Shape& shape = this->shape();
    for (const Lane<T>* lane : lanes) {
      out = combine_lines(matrix_, Direction::kAdjoint, lane->residual, shape.signal_parts, shape.n,
                          out);
    }
  }

 private:
  const Matrix& matrix_;
};

// The LinearMap of such an operator. It takes whole vectors, and skips their zeros.
template <class T, class Matrix>
class LineMap final : public LinearMap<T> {
 public:
  LineMap(const Matrix& matrix, const Shape& shape)
      : matrix_(matrix),
        shape_(shape),
        signal_(shape.n, shape.signal_parts),
        residual_(shape.m, shape.measurement_parts) {}

  void forward(Size count, const T* x, T* z) override {
    for (Size i = 0; i < count; ++i) {
      x = read(x, shape_.n, signal_);
      z = combine_lines(matrix_, Direction::kForward, signal_, shape_.measurement_parts, shape_.m,
                        z);
    }
  }

  void adjoint(Size count, const T* r, T* x) override {
    for (Size i = 0; i < count; ++i) {
      r = read(r, shape_.m, residual_);
      x = combine_lines(matrix_, Direction::kAdjoint, residual_, shape_.signal_parts, shape_.n, x);
    }
  }

  bool column(Size j, T* z) override {
    signal_.resize(1);
    signal_.index()[0] = static_cast<Index>(j);
    signal_.values(signal_.parts() - 1)[0] = 0;
    signal_.values(0)[0] = 1;
    combine_lines(matrix_, Direction::kForward, signal_, shape_.measurement_parts, shape_.m, z);
    return true;
  }

 private:
  // Collects the nonzero entries of a planar vector, and returns where the next vector starts.
  static const T* read(const T* first, Size length, SparseVector<T>& sparse) {
    const T* last = first + (sparse.parts() - 1) * length;
    sparse.resize(select_where(length, sparse.index(),
                               [=](Size i) { return (first[i] != 0) | (last[i] != 0); }));
    sparse.gather(first, length);
    return last + length;
  }

  const Matrix& matrix_;
  Shape shape_;
  SparseVector<T> signal_;
  SparseVector<T> residual_;
};

}  // namespace qiht
