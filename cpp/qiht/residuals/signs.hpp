// Single thresholding: r = the measured signs, whatever the estimate. It is run for one update.
#pragma once

#include "qiht/residuals/residual.hpp"

namespace qiht {

template <class T>
class SignResidual final : public Residual<T> {
 public:
  explicit SignResidual(Rows<Code> codes) : codes_(codes) {}

  Fit evaluate(Size signal, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    const Code* codes = codes_[signal];
    Fit fit;
    this->fill(prediction, residual, [&](T z, Size at) {
      fit.mismatches += (z >= 0) != (codes[at] == 1);
      return static_cast<T>(2 * codes[at] - 1);
    });
    fit.diverged = !prediction.finite();
    return fit;
  }

 private:
  Rows<Code> codes_;
};

}  // namespace qiht
