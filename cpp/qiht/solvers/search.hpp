// On a preconditioned operator the iteration is no descent: it can stall, or drift away from a good
// estimate. A search varies the step to get out of a stall, and remembers its best iterate.
#pragma once

#include <array>

#include "qiht/vectors.hpp"

namespace qiht {

// What the step is multiplied by: 1 at first, and then a sawtooth.
inline double search_factor(std::int64_t iteration) {
  constexpr std::int64_t kSteady = 100;
  constexpr std::int64_t kPerFactor = 20;
  constexpr std::array<double, 5> kFactors{1.6, 1.3, 1.0, 0.7, 0.4};
  return iteration < kSteady ? 1 : kFactors[(iteration - kSteady) / kPerFactor % kFactors.size()];
}

// The latest iterate with the fewest mismatches.
template <class T>
class BestIterate {
 public:
  BestIterate(Size k, int parts) : estimate_(k, parts) {}

  void clear() { mismatches_ = std::numeric_limits<std::int64_t>::max(); }

  void offer(const SparseVector<T>& estimate, std::int64_t mismatches) {
    if (mismatches > mismatches_) return;
    mismatches_ = mismatches;
    copy(estimate, estimate_);
  }

  void restore(SparseVector<T>& estimate, std::int64_t& mismatches) const {
    copy(estimate_, estimate);
    mismatches = mismatches_;
  }

 private:
  static void copy(const SparseVector<T>& from, SparseVector<T>& to) {
    to.resize(from.size());
    for (Size i = 0; i < from.size(); ++i) to.assign(i, from, i);
  }

  SparseVector<T> estimate_;
  std::int64_t mismatches_ = 0;
};

}  // namespace qiht
