// The operator that keeps some entries of a vector: z = x[rows].
#pragma once

#include "qiht/operators/structured.hpp"

namespace qiht {

template <class T>
void gather_rows(const T* full, const Index* rows, Size m, T* kept) {
  parallel_each(m, [=](Size i) { kept[i] = full[rows[i]]; });
}

// The adjoint of gather_rows. The rows are distinct.
template <class T>
void scatter_rows(const T* kept, const Index* rows, Size m, T* full, Size n) {
  set_zero(full, n);
  parallel_each(m, [=](Size i) { full[rows[i]] = kept[i]; });
}

template <class T>
void scatter_few_rows(const FewEntries<T>& kept, const Index* rows, T* full, Size n) {
  set_zero(full, n);
  parallel_each(kept.count, [=](Size i) { full[rows[kept.index[i]]] = kept.values[i]; });
}

template <class T>
class SelectOperator final : public StructuredOperator<T> {
 public:
  SelectOperator(const Index* rows, Size m, Size n) : StructuredOperator<T>(m, n, 1), rows_(rows) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(shape, rows_);
  }

 private:
  class Map final : public LineByLineMap<T> {
   public:
    Map(const Shape& shape, const Index* rows) : LineByLineMap<T>(shape), rows_(rows) {}

    bool multiply_few(Direction direction, const FewEntries<T>& in, T* out) override {
      if (direction == Direction::kForward) return false;
      scatter_few_rows(in, rows_, out, this->shape.n);
      return true;
    }

   private:
    void apply_to_line(Direction direction, const T* in, T* out) override {
      direction == Direction::kForward ? gather_rows(in, rows_, this->shape.m, out)
                                       : scatter_rows(in, rows_, this->shape.m, out, this->shape.n);
    }

    const Index* rows_;
  };

  const Index* rows_;
};

}  // namespace qiht
