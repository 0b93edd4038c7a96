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
    fit.misfit = peak(y, size_);
    for (int part = 0; part < parts; ++part) {
      // With no bins, every entry is predicted, in order.
      const T* z = prediction.values(part);
      T* r = residual.values(part);
      for (Size i = 0; i < count; ++i) r[i] = y[i * parts + part] - z[i];
      fit.misfit = std::max<double>(fit.misfit, peak(r, count));
    }
    // Scaling by a power of two is exact, and keeps the squares in range.
    const double unit = std::ldexp(1, std::clamp(std::ilogb(fit.misfit), -1000, 1000));
    double squares = 0;
    for (int part = 0; part < parts; ++part) {
      const T* r = residual.values(part);
      squares += sum_of(
          count, [r, inverse = 1 / unit](Size i) { return (r[i] * inverse) * (r[i] * inverse); });
    }
    fit.cost = squares * unit * unit / 2;
    fit.norm = std::sqrt(squares) * unit;
    this->drop_zeros(prediction, residual);
    fit.diverged = !residual.finite();
    return fit;
  }

 private:
  Size size_;
  Rows<T> y_;
};

}  // namespace qiht
