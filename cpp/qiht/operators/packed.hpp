// A matrix that multiplies many vectors at once, as a factor of a Kronecker product does.
#pragma once

#include "qiht/kernels/panels.hpp"
#include "qiht/operators/structured.hpp"

namespace qiht {

// On planar vectors, the complex matrix R + i I is the real matrix [[R, -I], [I, R]].
template <class T>
class PackedOperator final : public StructuredOperator<T> {
 public:
  PackedOperator(const T* entries, Size m, int planes, Size n)
      : PackedOperator(real_form(entries, m, planes, n), m, planes, n) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    return std::make_unique<Map>(*this, shape, together);
  }

 private:
  static std::vector<T> real_form(const T* entries, Size m, int planes, Size n) {
    std::vector<T> matrix;
    matrix.reserve(m * planes * n * planes);
    for (Size row = 0; row < planes * m; ++row) {
      for (Size source = 0; source < planes; ++source) {
        const T* line = entries + (row % m * planes + (source ^ (row / m))) * n;
        const T sign = source == 1 && row < m ? -1 : 1;
        for (Size j = 0; j < n; ++j) matrix.push_back(sign * line[j]);
      }
    }
    return matrix;
  }

  PackedOperator(const std::vector<T>& real, Size m, int planes, Size n)
      : StructuredOperator<T>(m, n, planes),
        matrix_(real.data(), planes * m, planes * n, planes * n, 1),
        transposed_(real.data(), planes * n, 1, planes * m, planes * n) {}

  class Map final : public EvenPartsMap<T> {
   public:
    Map(const PackedOperator& op, const Shape& shape, Size together)
        : EvenPartsMap<T>(shape, together, op.planes()), op_(op) {}

    bool column(Size j, T* z) override {
      this->clear_column(z);
      const int parts = std::min(op_.planes(), this->shape.measurement_parts);
      for (Size i = 0; i < parts * this->shape.m; ++i) z[i] = op_.matrix_.entry(i, j);
      return true;
    }

   private:
    void apply_evenly(Direction direction, const T* in, T* out) override {
      const int planes = op_.planes();
      (direction == Direction::kForward ? op_.matrix_ : op_.transposed_)
          .multiply(in, planes * input_of(this->shape, direction).length, this->lines() / planes,
                    out, planes * output_of(this->shape, direction).length);
    }

    const PackedOperator& op_;
  };

  Panels<T> matrix_;
  Panels<T> transposed_;
};

}  // namespace qiht
