// Multiplies each entry by a value of its own, or all of them by one.
#pragma once

#include "qiht/operators/structured.hpp"

namespace qiht {

template <class T>
class DiagonalOperator final : public StructuredOperator<T> {
 public:
  DiagonalOperator(const T* values, Size count, int planes, Size n)
      : StructuredOperator<T>(n, n, planes), values_(values), count_(count) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(*this, shape);
  }

 private:
  class Map final : public StructuredMap<T> {
   public:
    Map(const DiagonalOperator& op, const Shape& shape) : StructuredMap<T>(shape, 1), op_(op) {}

    bool column(Size j, T* z) override {
      this->clear_column(z);
      for (int part = 0; part < std::min(op_.planes(), this->shape.measurement_parts); ++part)
        z[part * this->shape.m + j] = op_.values_[part * op_.count_ + j % op_.count_];
      return true;
    }

   private:
    // Each part of the output is a sum of one or two terms, as in `kernels/terms.hpp`.
    void apply(Direction direction, const T* in, T* out) override {
      const Size n = this->shape.n;
      const int negated_part = direction == Direction::kForward ? 0 : 1;
      for (int part = 0; part < output_of(this->shape, direction).parts; ++part, out += n) {
        bool adds = false;
        for (int source = 0; source < input_of(this->shape, direction).parts; ++source) {
          const int plane = part ^ source;
          if (plane >= op_.planes()) continue;
          term(op_.values_ + plane * op_.count_, plane == 1 && part == negated_part ? -1 : 1,
               in + source * n, std::exchange(adds, true), out);
        }
        if (!adds) set_zero(out, n);
      }
    }

    void term(const T* values, T sign, const T* in, bool adds, T* out) const {
      const auto write = [&](auto value) {
        parallel_each(this->shape.n, [=](Size j) {
          out[j] = adds ? out[j] + value(j) * in[j] : value(j) * in[j];
        });
      };
      op_.count_ == 1 ? write([all = sign * values[0]](Size /*j*/) { return all; })
                      : write([=](Size j) { return sign * values[j]; });
    }

    const DiagonalOperator& op_;
  };

  const T* values_;
  Size count_;
};

}  // namespace qiht
