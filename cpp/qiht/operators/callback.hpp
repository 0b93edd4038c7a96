// An operator whose products are computed elsewhere, a block of signals at a time.
#pragma once

#include <functional>
#include <utility>

#include "qiht/operators/map_multiplier.hpp"

namespace qiht {

template <class T>
class CallbackOperator final : public Operator<T> {
 public:
  CallbackOperator(Size m, Size n, int planes, Callbacks<T> callbacks)
      : Operator<T>(m, n, planes), callbacks_(std::move(callbacks)) {}

  Size block() const override { return callbacks_.block; }

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    return std::make_unique<MapMultiplier<T>>(*this, task);
  }

  std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const override {
    return std::make_unique<Map>(callbacks_, shape);
  }

 private:
  class Map final : public LinearMap<T> {
   public:
    Map(const Callbacks<T>& callbacks, const Shape& shape) : callbacks_(callbacks), shape_(shape) {}

    void forward(Size count, const T* x, T* z) override {
      callbacks_.multiply(shape_, count, x, z);
    }
    void adjoint(Size count, const T* r, T* x) override {
      callbacks_.multiply_adjoint(shape_, count, r, x);
    }

   private:
    const Callbacks<T>& callbacks_;
    Shape shape_;
  };

  Callbacks<T> callbacks_;
};

}  // namespace qiht
