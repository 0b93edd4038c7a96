// The Kronecker product of A and B. The signal is a matrix X in C order, and the result is A X B^T.
#pragma once

#include "qiht/operators/algebra.hpp"

namespace qiht {

template <class T>
class KroneckerOperator final : public StructuredOperator<T> {
 public:
  struct Factor {
    // Null stands for the identity of this size.
    Factor(const Operator<T>* own, Size size)
        : op(own),
          rows(own != nullptr ? own->rows() : size),
          columns(own != nullptr ? own->columns() : size),
          planes(own != nullptr ? own->planes() : 1) {}

    const Operator<T>* op;
    Size rows;
    Size columns;
    int planes;
  };

  // At most one factor is the identity.
  KroneckerOperator(const Factor& left, const Factor& right)
      : StructuredOperator<T>(left.rows * right.rows, left.columns * right.columns,
                              std::max(left.planes, right.planes)),
        left_(left),
        right_(right) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(*this, shape);
  }

 private:
  // Applies a factor to each of `count` columns of a matrix, or to each of its rows.
  class Step {
   public:
    Step(const Factor& factor, bool on_columns, Size count, int output_parts, int input_parts)
        : shape_{factor.rows, factor.columns, output_parts, input_parts},
          on_columns_(on_columns),
          count_(count),
          map_(factor.op->batch_map(shape_, count)),
          inputs_(count * input_of(shape_, Direction::kForward).size()),
          outputs_(count * output_of(shape_, Direction::kForward).size()) {}

    // The factor needs each vector contiguous, with its parts together. So the vectors are gathered
    // from the matrix before the product, and scattered back after it.
    void apply(Direction direction, const T* in, T* out) {
      const bool forward = direction == Direction::kForward;
      const Side from = input_of(shape_, direction);
      const Side to = output_of(shape_, direction);
      const bool gathers = on_columns_ || from.parts == 2;
      const bool scatters = on_columns_ || to.parts == 2;
      T* vectors = (forward ? inputs_ : outputs_).data();
      T* products = (forward ? outputs_ : inputs_).data();
      for (Size at = 0; gathers && at < from.size(); at += from.length) {
        const T* part = in + at * count_;
        on_columns_ ? copy_transposed(part, count_, from.length, count_, vectors + at, from.size())
                    : copy_rows(part, from.length, count_, from.length, vectors + at, from.size());
      }
      map_->multiply(direction, count_, gathers ? vectors : in, scatters ? products : out);
      for (Size at = 0; scatters && at < to.size(); at += to.length) {
        T* part = out + at * count_;
        on_columns_ ? copy_transposed(products + at, to.size(), count_, to.length, part, count_)
                    : copy_rows(products + at, to.size(), count_, to.length, part, to.length);
      }
    }

   private:
    Shape shape_;
    bool on_columns_;
    Size count_;
    std::unique_ptr<LinearMap<T>> map_;
    Buffer<T> inputs_;
    Buffer<T> outputs_;
  };

  // Gives any column of one factor, as a planar complex vector.
  class FactorColumns {
   public:
    explicit FactorColumns(const Factor& factor)
        : rows_(factor.rows),
          map_(factor.op != nullptr ? factor.op->linear_map({factor.rows, factor.columns, 2, 1})
                                    : nullptr),
          unit_(factor.columns),
          column_(2 * factor.rows) {}

    const T* operator()(Size j) {
      if (map_ && map_->column(j, column_.data())) return column_.data();
      unit_[j] = 1;
      if (map_) {
        map_->forward(1, unit_.data(), column_.data());
      } else {
        std::copy_n(unit_.data(), rows_, column_.data());
      }
      unit_[j] = 0;
      return column_.data();
    }

   private:
    Size rows_;
    std::unique_ptr<LinearMap<T>> map_;
    std::vector<T> unit_;
    std::vector<T> column_;
  };

  class Map final : public StructuredMap<T> {
   public:
    // The factor that leaves the smaller matrix goes first.
    Map(const KroneckerOperator& op, const Shape& shape)
        : StructuredMap<T>(shape, 1),
          op_(op),
          between_(2 *
                   std::min(op.left_.rows * op.right_.columns, op.left_.columns * op.right_.rows)) {
      const bool left_first = op.left_.rows * op.right_.columns < op.left_.columns * op.right_.rows;
      const Factor& first = left_first ? op.left_ : op.right_;
      const Factor& second = left_first ? op.right_ : op.left_;
      const int parts = first.op == nullptr    ? shape.signal_parts
                        : second.op == nullptr ? shape.measurement_parts
                                               : parts_between(second.planes, first.planes, shape);
      if (first.op != nullptr)
        steps_.emplace_back(first, left_first, second.columns, parts, shape.signal_parts);
      if (second.op != nullptr)
        steps_.emplace_back(second, !left_first, first.rows, shape.measurement_parts, parts);
    }

    // The outer product of a column of each factor.
    bool column(Size j, T* z) override {
      if (columns_.empty()) {
        for (const Factor* factor : {&op_.left_, &op_.right_}) columns_.emplace_back(*factor);
      }
      const Size height = op_.left_.rows;
      const Size width = op_.right_.rows;
      const T* a = columns_[0](j / op_.right_.columns);
      const T* b = columns_[1](j % op_.right_.columns);
      for (int part = 0; part < this->shape.measurement_parts; ++part) {
        for (Size i = 0; i < height; ++i, z += width) {
          const T of_real = a[part * height + i];
          const T of_imaginary = part == 0 ? -a[height + i] : a[i];
          for (Size l = 0; l < width; ++l) z[l] = of_real * b[l] + of_imaginary * b[width + l];
        }
      }
      return true;
    }

   private:
    void apply(Direction direction, const T* in, T* out) override {
      if (steps_.size() == 1) return steps_[0].apply(direction, in, out);
      const std::size_t first = direction == Direction::kForward ? 0 : 1;
      steps_[first].apply(direction, in, between_.data());
      steps_[1 - first].apply(direction, between_.data(), out);
    }

    const KroneckerOperator& op_;
    Buffer<T> between_;
    std::vector<Step> steps_;
    std::vector<FactorColumns> columns_;  // Built on the first call of `column`.
  };

  Factor left_;
  Factor right_;
};

}  // namespace qiht
