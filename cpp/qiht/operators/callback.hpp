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
  const Callbacks<T>* callbacks() const override { return &callbacks_; }

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    return std::make_unique<Caller>(*this, task);
  }

 private:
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
