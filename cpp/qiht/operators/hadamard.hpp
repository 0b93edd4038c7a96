// Signs, then the Walsh-Hadamard transform, then some of its rows.
#pragma once

#include "qiht/kernels/walsh_hadamard.hpp"
#include "qiht/operators/line_multiplier.hpp"

namespace qiht {

template <class T>
class HadamardOperator final : public Operator<T> {
 public:
  // n signs and m distinct rows, which must outlive this object.
  HadamardOperator(const T* signs, const Index* rows, Size m, Size n)
      : Operator<T>(m, n), signs_(signs), rows_(rows) {}

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    return std::make_unique<Transformer>(*this, task);
  }

 private:
  class Transformer final : public Multiplier<T> {
   public:
    Transformer(const HadamardOperator& op, const Task& task)
        : Multiplier<T>(task), op_(op), work_(task.shape.n) {}

   private:
    void forward(const Lanes<T>& lanes, T* out) override {
      const Shape& shape = this->shape();
      for (const Lane<T>* lane : lanes) {
        const SparseVector<T>& x = lane->estimate;
        for (int part = 0; part < shape.measurement_parts; ++part, out += shape.m) {
          work_.setZero();
          for (Size i = 0; part < x.parts() && i < x.size(); ++i) {
            work_[x.index()[i]] = op_.signs_[x.index()[i]] * x.values(part)[i];
          }
          walsh_hadamard(work_.data(), shape.n);
          for (Size i = 0; i < shape.m; ++i) out[i] = work_[op_.rows_[i]];
        }
      }
    }

    void adjoint(const Lanes<T>& lanes, T* out) override {
      const Shape& shape = this->shape();
      for (const Lane<T>* lane : lanes) {
        const SparseVector<T>& r = lane->residual;
        for (int part = 0; part < shape.signal_parts; ++part, out += shape.n) {
          work_.setZero();
          for (Size i = 0; i < r.size(); ++i) work_[op_.rows_[r.index()[i]]] = r.values(part)[i];
          walsh_hadamard(work_.data(), shape.n);
          view(out, shape.n) = work_ * view(op_.signs_, shape.n);
        }
      }
    }

    const HadamardOperator& op_;
    Vector<T> work_;
  };

  const T* signs_;
  const Index* rows_;
};

}  // namespace qiht
