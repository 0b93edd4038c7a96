// The linear minimum mean-squared error (LMMSE) step. Given Gaussian beliefs that x is near r and
// that z = B x is near q, it finds
//   x = argmin |B x - q|^2 + lambda |x - r|^2.
// lambda is the `regularisation`: the variance of q over that of r. With s_i for the singular
// values of B, the solution has sum_i s_i^2 / (s_i^2 + lambda) degrees of freedom.
#pragma once

#include <vector>

#include "qiht/priors/message.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// One signal's problem. The step replaces r by x - r, and q by q - B x.
template <class T>
struct LmmseProblem {
  Padded<T>& r;
  Padded<T>& q;
  double regularisation = 1;
};

// One thread's solver for a block of signals.
template <class T>
class LmmseStep : public Interface {
 public:
  virtual void solve(const std::vector<LmmseProblem<T>*>& block) = 0;
};

// How many real dimensions of the solution q decides, and how many of the spectrum's it leaves
// open. Each is a sum of its own, since their difference would cancel.
struct DegreesOfFreedom {
  template <class T>
  DegreesOfFreedom(const Spectrum<T>& spectrum, int parts, double regularisation) {
    for (std::size_t i = 0; i < spectrum.counts.size(); ++i) {
      const double share = parts * spectrum.counts[i] / (spectrum.eigenvalues[i] + regularisation);
      decided += share * spectrum.eigenvalues[i];
      open += share * regularisation;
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
