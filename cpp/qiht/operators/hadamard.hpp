// The subsampled Hadamard operator, z = (H diag(signs) x)[rows], with H the Walsh-Hadamard matrix.
#pragma once

#include "qiht/operators/select.hpp"
#include "qiht/transforms/walsh_hadamard.hpp"

namespace qiht {

template <class T>
class HadamardOperator final : public StructuredOperator<T> {
 public:
  HadamardOperator(const T* signs, const Index* rows, Size m, Size n)
      : StructuredOperator<T>(m, n, 1), signs_(signs), rows_(rows) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(*this, shape);
  }

 private:
  class Map final : public LineByLineMap<T> {
   public:
    Map(const HadamardOperator& op, const Shape& shape)
        : LineByLineMap<T>(shape), op_(op), work_(shape.n) {}

    // Entry (i, j) of the transform is -1 if i and j share an odd number of bits.
    bool column(Size j, T* z) override {
      this->clear_column(z);
      parallel_each(this->shape.m, [=, rows = op_.rows_, sign = op_.signs_[j]](Size i) {
        Index shared = rows[i] & static_cast<Index>(j);
        for (const int shift : {16, 8, 4, 2, 1}) shared ^= shared >> shift;
        z[i] = (shared & 1) != 0 ? -sign : sign;
      });
      return true;
    }

    bool multiply_few(Direction direction, const FewEntries<T>& in, T* out) override {
      T* work = work_.data();
      if (direction == Direction::kForward) {
        set_zero(work, this->shape.n);
        for (Size i = 0; i < in.count; ++i)
          work[in.index[i]] = in.values[i] * op_.signs_[in.index[i]];
      } else {
        scatter_few_rows(in, op_.rows_, work, this->shape.n);
      }
      transform_work(direction, out);
      return true;
    }

   private:
    void apply_to_line(Direction direction, const T* in, T* out) override {
      direction == Direction::kForward
          ? with_signs(in, work_.data())
          : scatter_rows(in, op_.rows_, this->shape.m, work_.data(), this->shape.n);
      transform_work(direction, out);
    }

    void transform_work(Direction direction, T* out) {
      walsh_hadamard(work_.data(), this->shape.n);
      direction == Direction::kForward ? gather_rows(work_.data(), op_.rows_, this->shape.m, out)
                                       : with_signs(work_.data(), out);
    }

    void with_signs(const T* from, T* to) const {
      parallel_each(this->shape.n, [=, signs = op_.signs_](Size j) { to[j] = from[j] * signs[j]; });
    }

    const HadamardOperator& op_;
    Buffer<T> work_;
  };

  const T* signs_;
  const Index* rows_;
};

}  // namespace qiht
