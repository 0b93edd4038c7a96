// Soft thresholding at the noise level. It learns nothing, so annealing can rely on it where the
// errors are not white.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class SoftDenoiser final : public Denoiser<T> {
 public:
  SoftDenoiser(const Entries& entries, const Layout& layout)
      : entries_(entries), n_(layout.n), parts_(layout.parts) {}

  void denoise(const Beliefs<T>& beliefs) override {
    const T least = entries_.nonnegative ? 0 : std::numeric_limits<T>::lowest();
    for (Belief<T>* belief : beliefs) {
      const T* first = belief->noisy.mean.data();
      const T* last = first + (parts_ - 1) * n_;
      T* mean = belief->mean.data();
      const auto weight = static_cast<T>(0.5 / belief->noisy.variance);
      Size kept = 0;
      for (Size j = 0; j < n_; ++j) {
        const T re = std::max(first[j], least);
        const T im = std::max(last[j], least);
        const T size = std::sqrt((re * re + im * im) * weight * static_cast<T>(entries_.odds[j]));
        const T gain = 1 - 1 / std::max(size, T{1});
        kept += size > 1;
        mean[j] = gain * re;
        mean[(parts_ - 1) * n_ + j] = gain * im;
      }
      belief->slope = static_cast<double>(kept) / static_cast<double>(n_);
    }
  }

 private:
  const Entries& entries_;
  Size n_;
  int parts_;
};

}  // namespace qiht
