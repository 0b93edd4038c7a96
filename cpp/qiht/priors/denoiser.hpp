// What message passing asks of a prior: noisy values and their variance in, estimates and a slope
// out.
#pragma once

#include <vector>

#include "qiht/api/priors.hpp"
#include "qiht/message_passing/message.hpp"

namespace qiht {

template <class T>
struct Belief {
  Belief(Size own_lane, Size n, int parts)
      : lane(own_lane), noisy(n * parts), mean(n * parts), variance(n) {}

  Size lane;  // Its place in the block.
  Message<T> noisy;
  // How many times the variance is that of the noise that is really there. In annealing, the rest
  // stands for what was not measured, which is mostly fine detail.
  double inflation = 1;
  Padded<T> mean;      // Planar.
  Padded<T> variance;  // Of each entry, with its parts together.
  double slope = 0;    // The mean derivative of an estimate by its own noisy value.
};

template <class T>
using Beliefs = std::vector<Belief<T>*>;

// What a denoiser is made for: `lanes` signals of n entries at a time.
struct Layout {
  Size n;
  int parts;
  Size lanes;
};

// One thread's use of a prior, on a block of whole teams. It may learn as it goes.
template <class T>
class Denoiser : public Interface {
 public:
  // A new signal has about this variance in each part, and `ratio` measurements for each unknown.
  virtual void begin(Size /*lane*/, double /*variance*/, double /*ratio*/) {}
  virtual void denoise(const Beliefs<T>& beliefs) = 0;
};

}  // namespace qiht
