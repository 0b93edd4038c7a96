// How fast message passing may become sure.
//
// Where columns resemble their neighbours, an early belief is wrong in ways that look like entries.
// Annealing pretends that the measurements are noisy, and ever less so, which admits the strongest
// entries first.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace qiht {

struct Schedule {
  bool annealed = false;

  // The share of the way that a belief moves to a new one.
  double damping(std::int64_t iteration) const {
    if (annealed) return 0.5;
    return iteration < 5 ? 1 : 0.8;
  }

  // The estimate may hardly move while the prior is being learned, or the floor is high.
  std::int64_t least_iterations() const { return annealed ? 75 : 3; }

  // The least variance of the noise, over the power of the measurements.
  double noise_floor(std::int64_t iteration) const {
    constexpr std::int64_t kSlowIterations = 45;
    const auto late = static_cast<double>(std::max<std::int64_t>(iteration - kSlowIterations, 0));
    return annealed ? 4 * std::exp(-0.15 * static_cast<double>(iteration) - 0.01 * late * late) : 0;
  }
};

}  // namespace qiht
