// What the bins say of a signal's amplitude.
//
// Multiplying the signal, its errors and the noise by c changes the log-likelihood of a bin at the
// rate u = d log Z / d log c = g p + V (g^2 - h), in the terms of `channel.hpp`. For a sign without
// dither u is zero, and for a saturated measurement nearly so. The sum of u^2 is the Fisher
// information of log c. Gaussian sites miss this: they take a bin's edge for a measurement of its
// value.
#pragma once

#include "qiht/posterior/channel.hpp"

namespace qiht {

template <class T>
class AmplitudeEvidence {
  using P = typename Channel<T>::P;

 public:
  // `standardised` is the cavity mean over the standard deviation of z + noise.
  EIGEN_ALWAYS_INLINE void add(const P& standardised, const P& truncated_mean,
                               const P& variance_reduction) {
    const P rate = fma(truncated_mean, standardised + truncated_mean, -variance_reduction);
    squares_ = fma(rate, rate, squares_);
  }

  void operator+=(const AmplitudeEvidence& other) { squares_ += other.squares_; }

  double variance() const { return 1 / (squares_.sum() + 1e-30); }

 private:
  P squares_ = 0;
};

template <class T>
AmplitudeEvidence<T> amplitude_evidence(const Padded<T>& cavity_means,
                                        const typename Channel<T>::Moments& moments) {
  AmplitudeEvidence<T> evidence;
  for (Size at = 0; at < cavity_means.size(); at += Channel<T>::P::kSize) {
    evidence.add(cavity_means.template at<2>(at) * moments.inverse_std.template at<2>(at),
                 moments.truncated_mean.template at<2>(at),
                 moments.variance_reduction.template at<2>(at));
  }
  return evidence;
}

}  // namespace qiht
