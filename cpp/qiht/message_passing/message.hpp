// What the stages of message passing tell each other.
#pragma once

#include "qiht/vectors.hpp"

namespace qiht {

// The belief that a planar vector is `mean` plus white Gaussian noise of `variance` in each part.
template <class T>
struct Message {
  explicit Message(Size size) : mean(size) {}

  // Moves a share of the way to another message. Damping keeps finite problems from oscillating.
  void approach(const Message& target, double share) {
    mean += static_cast<T>(share) * (target.mean - mean);
    const double deviation = share * std::sqrt(target.variance) + (1 - share) * std::sqrt(variance);
    variance = deviation * deviation;
  }

  Vector<T> mean;
  double variance = 1;
};

}  // namespace qiht
