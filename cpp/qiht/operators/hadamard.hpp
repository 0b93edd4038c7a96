// Signs, then the Walsh-Hadamard transform, then some of its rows.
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

   private:
    void apply_to_line(Direction direction, const T* in, T* out) override {
      const Size m = this->shape.m;
      const Size n = this->shape.n;
      T* work = work_.data();
      const auto with_signs = [n, signs = op_.signs_](const T* from, T* to) {
        parallel_each(n, [=](Size j) { to[j] = from[j] * signs[j]; });
      };
      direction == Direction::kForward ? with_signs(in, work)
                                       : scatter_rows(in, op_.rows_, m, work, n);
      walsh_hadamard(work, n);
      direction == Direction::kForward ? gather_rows(work, op_.rows_, m, out)
                                       : with_signs(work, out);
    }

    const HadamardOperator& op_;
    Buffer<T> work_;
  };

  const T* signs_;
  const Index* rows_;
};

}  // namespace qiht
