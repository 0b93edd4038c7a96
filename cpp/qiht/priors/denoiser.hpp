// What the solvers ask of a prior: noisy values and their variance in, estimates and their
// divergence out.
#pragma once

#include <vector>

#include "qiht/priors/message.hpp"
#include "qiht/types/priors.hpp"

namespace qiht {

template <class T>
struct Belief {
  Belief(Size own_lane, Size n, int parts)
      : lane(own_lane), noisy(n * parts), mean(n * parts), variance(n) {}

  Size lane;  // Its place in the block.
  Message<T> noisy;
  double unit = 1;     // The size of an entry of one, in the user's units.
  Padded<T> mean;      // Planar.
  Padded<T> variance;  // Of each entry, with its parts together.
  // The mean derivative of an estimate by its own noisy value: the Onsager coefficient.
  double divergence = 0;
};

template <class T>
using Beliefs = std::vector<Belief<T>*>;

// What a denoiser is made for: `lanes` signals of n entries at a time.
struct Layout {
  Size n;
  int parts;
  Size lanes;
};

// One thread's use of a prior, on a block of whole groups. It may learn as it goes.
template <class T>
class Denoiser : public Interface {
 public:
  // A new signal has about this variance in each part, and `ratio` measurements for each unknown.
  virtual void begin(Size /*lane*/, double /*variance*/, double /*ratio*/) {}
  virtual void denoise(const Beliefs<T>& beliefs) = 0;
};

}  // namespace qiht
