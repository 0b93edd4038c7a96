// A prior for real samples that also lie within a range: another denoiser, and then clipping.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class ClippedDenoiser final : public Denoiser<T> {
 public:
  ClippedDenoiser(std::unique_ptr<Denoiser<T>> inner, Size n, Range range)
      : inner_(std::move(inner)), n_(n), range_(range) {}

  void begin(Size lane, double variance, double ratio) override {
    inner_->begin(lane, variance, ratio);
  }

  void denoise(const Beliefs<T>& beliefs) override {
    inner_->denoise(beliefs);
    for (Belief<T>* belief : beliefs) {
      const double low = range_.low / belief->unit;
      const double high = range_.high / belief->unit;
      Size free = 0;
      for (Size j = 0; j < n_; ++j) {
        const double value = belief->mean[j];
        free += (low < value) & (value < high);
        belief->mean[j] = static_cast<T>(std::min(std::max(value, low), high));
      }
      // A clipped sample does not move with its noisy value.
      belief->divergence *= static_cast<double>(std::max<Size>(free, 1)) / static_cast<double>(n_);
    }
  }

 private:
  std::unique_ptr<Denoiser<T>> inner_;
  Size n_;
  Range range_;
};

}  // namespace qiht
