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
      const auto low = static_cast<T>(range_.low / belief->unit);
      const auto high = static_cast<T>(range_.high / belief->unit);
      const Size free = parallel_sum(n_, [=, mean = belief->mean.data()](Size begin, Size end) {
        Size count = 0;
        for (Size j = begin; j < end; ++j) {
          count += (low < mean[j]) & (mean[j] < high);
          mean[j] = std::min(std::max(mean[j], low), high);
        }
        return count;
      });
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
