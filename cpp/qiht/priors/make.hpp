// Makes priors.
#pragma once

#include <vector>
#include "qiht/types/priors.hpp"

namespace qiht {

template <class T>
struct Priors {
  // The variances of entry j, of n, are multiplied by variance_scales[j].
  static Prior<T> sparse(Size n, const T* variance_scales, const Entries& entries);
  static Prior<T> waveform(Size n, Range range);
  static Prior<T> image(const std::vector<Size>& shape, Range range);  // Of one to three axes.
  static Prior<T> patches(Size n, const PatchMixture& mixture);
  static Prior<T> callback(Size n, const BlockDenoiser<T>& denoise);

  // For tests: does what a BlockDenoiser does, after learning for some calls, on whole groups. Also
  // writes the variance of each entry.
  static void apply(const Prior<T>& prior, int calls, Block<T*> values, double* variances,
                    T* errors);
};

}  // namespace qiht
