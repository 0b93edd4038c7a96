// The consistency cost J(u, v): the sum of (q_j - q_j-1) |u - t_j| over the thresholds t_j between
// u and v, where q_j are the levels. With prefix sums, the time taken does not depend on their
// number.
#pragma once

#include <algorithm>
#include <vector>

#include "qiht/types/quantizer.hpp"

namespace qiht {

template <class T>
class ConsistencyCost {
 public:
  explicit ConsistencyCost(const Quantizer<T>& quantizer)
      : quantizer_(quantizer),
        origin_(quantizer.lower(quantizer.size() / 2)),
        moments_(quantizer.size(), 0.0) {
    for (Size j = 1; j < quantizer.size(); ++j) {
      moments_[j] = moments_[j - 1] + rise(j - 1, j) * (quantizer.lower(j) - origin_);
    }
  }

  // The cost of `u`, which lies in bin `code`, against bin `observed`.
  double operator()(T u, Size code, Size observed) const {
    if (code == observed) return 0;
    // The nearest threshold is summed separately, so that the usual case of one bin off has no
    // cancellation. The other thresholds are those in (low, high].
    const bool above = code > observed;
    const Size nearest = above ? code : code + 1;
    const Size low = above ? observed : nearest;
    const Size high = above ? nearest - 1 : observed;
    const double others = rise(low, high) * (u - origin_) - (moments_[high] - moments_[low]);
    const double distance = std::abs(static_cast<double>(u) - quantizer_.lower(nearest));
    return rise(nearest - 1, nearest) * distance + std::abs(others);
  }

  double sum(const T* u, const T* v, Size length) const {
    double total = 0;
    for (Size i = 0; i < length; ++i) {
      total += (*this)(u[i], quantizer_.encode(u[i]), quantizer_.encode(v[i]));
    }
    return total;
  }

 private:
  double rise(Size from, Size to) const {
    return static_cast<double>(quantizer_.level(to)) - quantizer_.level(from);
  }

  const Quantizer<T>& quantizer_;
  double origin_;                // The middle threshold. Moments about it avoid cancellation.
  std::vector<double> moments_;  // Prefix sums of (q_j - q_j-1) (t_j - origin).
};

}  // namespace qiht
