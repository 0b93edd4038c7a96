// Soft thresholding at the noise level. It learns nothing, so annealing can rely on it where the
// errors are not white.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class SoftDenoiser final : public Denoiser<T> {
 public:
  SoftDenoiser(Size n, int parts) : n_(n), parts_(parts) {}

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) {
      const T* first = belief->noisy.mean.data();
      const T* last = first + (parts_ - 1) * n_;
      T* mean = belief->mean.data();
      const auto threshold = static_cast<T>(std::sqrt(belief->noisy.variance * 2));
      Size kept = 0;
      for (Size j = 0; j < n_; ++j) {
        const T size = std::sqrt(first[j] * first[j] + last[j] * last[j]);
        const T gain = size > threshold ? 1 - threshold / size : 0;
        kept += size > threshold;
        mean[j] = gain * first[j];
        mean[(parts_ - 1) * n_ + j] = gain * last[j];
      }
      belief->slope = static_cast<double>(kept) / static_cast<double>(n_);
    }
  }

 private:
  Size n_;
  int parts_;
};

template <class T>
class SoftPrior final : public Prior<T> {
 public:
  using Prior<T>::Prior;

  std::unique_ptr<Denoiser<T>> denoiser(int parts, Size /*block*/) const override {
    return std::make_unique<SoftDenoiser<T>>(this->length(), parts);
  }
};

}  // namespace qiht
