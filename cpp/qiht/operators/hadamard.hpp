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

  std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const override {
    return std::make_unique<Map>(*this, shape);
  }

 private:
  class Map final : public LinearMap<T> {
   public:
    Map(const HadamardOperator& op, const Shape& shape) : op_(op), shape_(shape), work_(shape.n) {}

    void forward(Size count, const T* x, T* z) override {
      for (Size i = 0; i < count * shape_.measurement_parts; ++i, z += shape_.m) {
        if (i % shape_.measurement_parts >= shape_.signal_parts) {
          view(z, shape_.m).setZero();
          continue;
        }
        work_ = view(x, shape_.n) * view(op_.signs_, shape_.n);
        x += shape_.n;
        walsh_hadamard(work_.data(), shape_.n);
        for (Size row = 0; row < shape_.m; ++row) z[row] = work_[op_.rows_[row]];
      }
    }

    void adjoint(Size count, const T* r, T* x) override {
      for (Size i = 0; i < count * shape_.measurement_parts; ++i, r += shape_.m) {
        if (i % shape_.measurement_parts >= shape_.signal_parts) continue;
        view(x, shape_.n).setZero();
        for (Size row = 0; row < shape_.m; ++row) x[op_.rows_[row]] = r[row];
        walsh_hadamard(x, shape_.n);
        view(x, shape_.n) *= view(op_.signs_, shape_.n);
        x += shape_.n;
      }
    }

   private:
    const HadamardOperator& op_;
    Shape shape_;
    Vector<T> work_;
  };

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
