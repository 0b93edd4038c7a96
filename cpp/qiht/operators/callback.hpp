// An operator whose products are computed elsewhere, a block of signals at a time.
#pragma once

#include <functional>
#include <utility>

#include "qiht/operators/operator.hpp"

namespace qiht {

template <class T>
class CallbackOperator final : public Operator<T> {
 public:
  CallbackOperator(Size m, Size n, Callbacks<T> callbacks)
      : Operator<T>(m, n), callbacks_(std::move(callbacks)) {}

  Size block() const override { return callbacks_.block; }

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    return std::make_unique<Caller>(*this, task);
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

  class Caller final : public Multiplier<T> {
   public:
    Caller(const CallbackOperator& op, const Task& task)
        : Multiplier<T>(task),
          op_(op),
          inputs_(task.lanes * std::max(this->measurement_size(), this->signal_size())) {}

   private:
    void forward(const Lanes<T>& lanes, T* out) override {
      const Size count = expand(lanes, &Lane<T>::estimate, this->shape().n);
      op_.callbacks_.multiply(this->shape(), count, inputs_.data(), out);
    }

    void adjoint(const Lanes<T>& lanes, T* out) override {
      const Size count = expand(lanes, &Lane<T>::residual, this->shape().m);
      op_.callbacks_.multiply_adjoint(this->shape(), count, inputs_.data(), out);
    }

    Size expand(const Lanes<T>& lanes, SparseVector<T> Lane<T>::* member, Size length) {
      T* to = inputs_.data();
      for (const Lane<T>* lane : lanes) {
        (lane->*member).expand(to, length);
        to += (lane->*member).parts() * length;
      }
      return static_cast<Size>(lanes.size());
    }

    const CallbackOperator& op_;
    Vector<T> inputs_;
  };

  Callbacks<T> callbacks_;
};

}  // namespace qiht
