// IHT: r = y - A x.
#pragma once

#include "qiht/residuals/residual.hpp"

namespace qiht {

template <class T>
class LinearResidual final : public Residual<T> {
 public:
  LinearResidual(const Shape& shape, Rows<T> y) : size_(shape.m * shape.measurement_parts), y_(y) {}

  Fit evaluate(Size signal, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    const T* y = y_[signal];
    const Size count = prediction.size();
    const Size parts = prediction.parts();
    Fit fit;
    fit.misfit = view(y, size_).abs().maxCoeff();
    for (int part = 0; part < parts; ++part) {
      // With no bins, every entry is predicted, in order.
      const T* z = prediction.values(part);
      T* r = residual.values(part);
      for (Size i = 0; i < count; ++i) r[i] = y[i * parts + part] - z[i];
      fit.cost += view(r, count).template cast<double>().square().sum() / 2;
      fit.misfit = std::max<double>(fit.misfit, view(r, count).abs().maxCoeff());
    }
    this->drop_zeros(prediction, residual);
    fit.diverged = !residual.finite();
    return fit;
  }

 private:
  Size size_;
  Rows<T> y_;
};

}  // namespace qiht
