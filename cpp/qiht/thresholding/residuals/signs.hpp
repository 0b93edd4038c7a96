// Single thresholding: r = the measured signs, whatever the estimate. It is run for one update.
#pragma once

#include "qiht/thresholding/residuals/residual.hpp"

namespace qiht {

template <class T>
class SignResidual final : public Residual<T> {
 public:
  explicit SignResidual(Rows<Code> codes) : codes_(codes) {}

  Fit evaluate(Size signal, bool /*linear*/, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    const Code* codes = codes_[signal];
    Fit fit;
    const Size parts = prediction.parts();
    for (int part = 0; part < parts; ++part) {
      for (Size i = 0; i < prediction.size(); ++i) {
        const bool positive = codes[i * parts + part] == 1;
        fit.mismatches += (prediction.values(part)[i] >= 0) != positive;
        residual.values(part)[i] = positive ? 1 : -1;
      }
    }
    this->drop_zeros(prediction, residual);
    fit.diverged = !prediction.finite();
    return fit;
  }

 private:
  Rows<Code> codes_;
};

}  // namespace qiht
