// A prior whose denoiser runs elsewhere, on a block of signals at a time.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class CallbackDenoiser final : public Denoiser<T> {
 public:
  CallbackDenoiser(const BlockDenoiser<T>& denoise, const Layout& layout)
      : denoise_(denoise),
        n_(layout.n),
        parts_(layout.parts),
        values_(layout.lanes * n_ * parts_),
        divergences_(layout.lanes),
        units_(layout.lanes) {}

  void denoise(const Beliefs<T>& beliefs) override {
    const auto count = static_cast<Size>(beliefs.size());
    const Size size = n_ * parts_;
    for (Size i = 0; i < count; ++i) {
      std::copy_n(beliefs[i]->noisy.mean.data(), size, values_.data() + i * size);
      divergences_[i] = beliefs[i]->noisy.variance;
      units_[i] = beliefs[i]->unit;
    }
    denoise_({values_.data(), count, n_, parts_}, divergences_.data(), units_.data());
    for (Size i = 0; i < count; ++i) {
      std::copy_n(values_.data() + i * size, size, beliefs[i]->mean.data());
      beliefs[i]->divergence = divergences_[i];
      beliefs[i]->variance.fill(
          static_cast<T>(divergences_[i] * beliefs[i]->noisy.variance * parts_));
    }
  }

 private:
  const BlockDenoiser<T>& denoise_;
  Size n_;
  int parts_;
  std::vector<T> values_;
  std::vector<double> divergences_;
  std::vector<double> units_;
};

}  // namespace qiht
