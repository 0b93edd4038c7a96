// Products for operators that can add up their own lines: a prediction takes only the columns of
// the support, and an adjoint only the rows of the residual.
#pragma once

#include "qiht/kernels/terms.hpp"
#include "qiht/operators/operator.hpp"

namespace qiht {

// `Matrix` has planes(), and combine(direction, terms, out) for one part of a product.
template <class T, class Matrix>
class LineMultiplier : public Multiplier<T> {
 public:
  LineMultiplier(const Matrix& matrix, const Task& task) : Multiplier<T>(task), matrix_(matrix) {}

  void forward(const Lanes<T>& lanes, T* out) final {
    const Shape& shape = this->shape();
    for (const Lane<T>* lane : lanes) {
      out = multiply(Direction::kForward, lane->estimate, shape.measurement_parts, shape.m, out);
    }
  }

  void adjoint(const Lanes<T>& lanes, T* out) final {
    const Shape& shape = this->shape();
    for (const Lane<T>* lane : lanes) {
      out = multiply(Direction::kAdjoint, lane->residual, shape.signal_parts, shape.n, out);
    }
  }

 private:
  T* multiply(Direction direction, const SparseVector<T>& vector, int parts, Size length, T* out) {
    for (int part = 0; part < parts; ++part, out += length) {
      matrix_.combine(direction, Terms<T>(vector, part, matrix_.planes(), direction), out);
    }
    return out;
  }

  const Matrix& matrix_;
};

}  // namespace qiht
