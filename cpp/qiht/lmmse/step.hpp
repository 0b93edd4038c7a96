// The LMMSE step: given Gaussian beliefs that x is near r and that z = B x is near p, it finds the
// x that minimises |B x - p|^2 + ridge |x - r|^2, where ridge is the ratio of their variances.
#pragma once

#include <vector>

#include "qiht/priors/message.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// One signal's problem. The step replaces r by x - r, and p by p - B x.
template <class T>
struct LmmseProblem {
  Padded<T>& r;
  Padded<T>& p;
  double ridge = 1;
};

// One thread's solver for a block of signals.
template <class T>
class LmmseStep : public Interface {
 public:
  virtual void solve(const std::vector<LmmseProblem<T>*>& block) = 0;
};

// How many real dimensions of the solution p decides, and how many of the spectrum's it leaves
// open. Each is a sum of its own, since their difference would cancel.
struct DegreesOfFreedom {
  template <class T>
  DegreesOfFreedom(const Spectrum<T>& spectrum, int parts, double ridge) {
    for (std::size_t i = 0; i < spectrum.counts.size(); ++i) {
      const double share = parts * spectrum.counts[i] / (spectrum.eigenvalues[i] + ridge);
      decided += share * spectrum.eigenvalues[i];
      open += share * ridge;
    }
  }

  // Those that are not decided, of `dimensions` in all.
  double undecided(double dimensions) const {
    return open + std::max(std::round(dimensions - decided - open), 0.0);
  }

  double decided = 0;
  double open = 0;
};

}  // namespace qiht
