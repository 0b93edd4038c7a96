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

  // The same, but what is far vaguer than this message takes only half of its precision away.
  // Measurements that repeat each other would otherwise all give up their say at once.
  void approach_warily(const Padded<T>& other_mean, double other_variance, double share) {
    if (!(other_variance > 4 * variance)) return approach(other_mean, other_variance, share);
    share = variance / (variance + other_variance);
    mix(share, other_mean, 1 - share, mean, mean);
    variance = 2 * share * other_variance;
  }

  Padded<T> mean;
  double variance = 1;
};

}  // namespace qiht
