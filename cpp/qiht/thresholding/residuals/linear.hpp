// IHT: r = y - A x.
#pragma once

#include "qiht/thresholding/residuals/residual.hpp"

namespace qiht {

template <class T>
class LinearResidual final : public Residual<T> {
 public:
  LinearResidual(const Shape& shape, Rows<T> y) : size_(shape.m * shape.measurement_parts), y_(y) {}

  Fit evaluate(Size signal, bool /*linear*/, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    const T* y = y_[signal];
    const Size count = prediction.size();
    const Size parts = prediction.parts();
    Fit fit;
    fit.misfit = peak(y, size_);
    for (int part = 0; part < parts; ++part) {
      // With no bins, every entry is predicted, in order.
      const T* z = prediction.values(part);
      T* r = residual.values(part);
      for (Size i = 0; i < count; ++i) r[i] = y[i * parts + part] - z[i];
      fit.cost += sum_of(count, [r](Size i) { return static_cast<double>(r[i]) * r[i]; }) / 2;
      fit.misfit = std::max<double>(fit.misfit, peak(r, count));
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
