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
    this->fill(prediction, residual, [y](T z, Size at) { return y[at] - z; });
    Fit fit;
    for (int part = 0; part < residual.parts(); ++part) {
      const T* r = residual.values(part);
      fit.cost += view(r, residual.size()).template cast<double>().square().sum() / 2;
      if (residual.size() == 0) continue;
      fit.misfit = std::max<double>(fit.misfit, view(r, residual.size()).abs().maxCoeff());
    }
    fit.misfit = std::max<double>(fit.misfit, view(y, size_).abs().maxCoeff());
    fit.diverged = !residual.finite();
    return fit;
  }

 private:
  Size size_;
  Rows<T> y_;
};

}  // namespace qiht
