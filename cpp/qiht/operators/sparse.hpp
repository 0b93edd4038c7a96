// A sparse matrix, kept by columns for the prediction and by rows for the adjoint.
#pragma once

#include "qiht/operators/line_multiplier.hpp"

namespace qiht {

template <class T>
class SparseOperator final : public Operator<T> {
 public:
  // The arrays must outlive this object.
  SparseOperator(Size m, Size n, int planes, CompressedLines<T> columns, CompressedLines<T> rows)
      : Operator<T>(m, n, planes), columns_(columns), rows_(rows) {}

  bool is_matrix() const override { return true; }

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    return std::make_unique<LineMultiplier<T, SparseOperator>>(*this, task);
  }

  std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const override {
    return std::make_unique<LineMap<T, SparseOperator>>(*this, shape);
  }

  void combine(Direction direction, const Terms<T>& terms, T* out) const {
    const bool forward = direction == Direction::kForward;
    const int planes = this->planes();
    const CompressedLines<T>& lines = forward ? columns_ : rows_;
    view(out, forward ? this->rows() : this->columns()).setZero();
    for (const TermRun<T>& run : terms) {
      const T* values = lines.values + run.plane;
      for (Size t = 0; t < run.size; ++t) {
        const T weight = run.sign * run.values[t];
        const std::int64_t end = lines.starts[run.index[t] + 1];
        for (std::int64_t e = lines.starts[run.index[t]]; e < end; ++e) {
          out[lines.positions[e]] += weight * values[e * planes];
        }
      }
    }
  }

 private:
  CompressedLines<T> columns_;
  CompressedLines<T> rows_;
};

}  // namespace qiht
