// What the steps of message passing tell each other.
#pragma once

#include "qiht/kernels/arrays.hpp"

namespace qiht {

// The belief that a planar vector is `mean` plus white Gaussian noise of `variance` in each part.
template <class T>
struct Message {
  explicit Message(Size size) : mean(size) {}

  // Moves a share of the way to another message. Damping keeps finite problems from oscillating.
  void approach(const Padded<T>& other_mean, double other_variance, double share) {
    mix(share, other_mean, 1 - share, mean, mean);
    const double deviation = share * std::sqrt(other_variance) + (1 - share) * std::sqrt(variance);
    variance = deviation * deviation;
  }

  // The same, but a far vaguer message only about halves the precision. Measurements that repeat
  // each other each look needless beside the others, and would otherwise all lose their weight at
  // once.
  void approach_cautiously(const Padded<T>& other_mean, double other_variance, double share) {
    constexpr double kFarVaguer = 4;  // Twice the standard deviation.
    if (!(other_variance > kFarVaguer * variance))
      return approach(other_mean, other_variance, share);
    share = variance / (variance + other_variance);
    mix(share, other_mean, 1 - share, mean, mean);
    variance = 2 * share * other_variance;
  }

  Padded<T> mean;
  double variance = 1;
};

}  // namespace qiht
