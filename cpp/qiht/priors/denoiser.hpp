// What message passing asks of a prior: noisy values and their variance in, estimates and a slope
// out.
#pragma once

#include "qiht/api/priors.hpp"
#include "qiht/message_passing/message.hpp"

namespace qiht {

template <class T>
struct Estimate {
  Estimate(Size n, int parts) : mean(n * parts), variance(n) {}

  Vector<T> mean;      // Planar.
  Vector<T> variance;  // Of each entry, with its parts together.
  double slope = 0;    // The mean derivative of an estimate by its own noisy value.
};

// One signal's use of a prior. It may learn as it goes.
template <class T>
class Denoiser : public Interface {
 public:
  // A new signal has about this variance in each part, and `ratio` measurements for each unknown.
  // Writes the estimate that stands before any measurement is heard.
  virtual void begin(double variance, double ratio, Estimate<T>& out) = 0;
  virtual void denoise(const Message<T>& in, Estimate<T>& out) = 0;
};

}  // namespace qiht
