// One signal's measurements read as plain numbers: each is its bin's level, give or take half the
// bin's width.
//
// An outer bin says only "beyond this". Under its exact likelihood, a prior that knows little of a
// signal's size lets such values drift outwards without end. So an outer bin is closed here, as far
// beyond its level as its threshold is on the other side. It lets go of a value only as far as the
// other measurements have pulled that value past this edge.
#pragma once

#include <vector>

#include "qiht/kernels/arrays.hpp"
#include "qiht/types/measurements.hpp"

namespace qiht {

template <class T>
class Levels {
 public:
  explicit Levels(const ChannelModel& model, const Shape& shape)
      : values(shape.m * shape.measurement_parts),
        half_widths(values.size()),
        model_(model),
        m_(shape.m),
        parts_(shape.measurement_parts),
        sides_(size()) {}

  template <class Given>
  EIGEN_DONT_INLINE void observe(const Observed<Given>& signal) {
    double logs = 0;
    double squares = 0;
    std::array<double, 2> sums{};
    double last_half_width = 1;  // Most bins are as wide as the one before, and need no logarithm.
    double last_log = 0;
    count = 0;
    for (int part = 0; part < parts_; ++part) {
      for (Size row = 0, i = part * m_; row < m_; ++row, ++i) {
        values[i] = half_widths[i] = 0;
        sides_[i] = kMissing;
        if (!signal.seen(row)) continue;
        const Bin bin = signal.bin(model_, row * parts_ + part);
        sides_[i] = static_cast<std::int8_t>(std::isinf(bin.upper) - std::isinf(bin.lower));
        const double half_width = sides_[i] > 0   ? bin.level - bin.lower
                                  : sides_[i] < 0 ? bin.upper - bin.level
                                                  : (bin.upper - bin.lower) / 2;
        values[i] = static_cast<T>(bin.level);
        half_widths[i] = static_cast<T>(half_width);
        if (std::abs(half_width - last_half_width) > 1e-9 * half_width)
          last_log = std::log(std::max(last_half_width = half_width, kLeast));
        logs += last_log;
        sums[part] += bin.level;
        squares += bin.level * bin.level;
        count += 1;
      }
    }
    const double rows = std::max(count, 1.0);
    typical_half_width = std::exp(logs / rows);
    power = std::max(squares / rows, typical_variance());
    const double of_means = (sums[0] * sums[0] + sums[1] * sums[1]) * parts_ / (rows * rows);
    variance = std::max({power - of_means, typical_variance(), 1e-12 * power});
  }

  Size size() const { return m_ * parts_; }
  bool seen(Size i) const { return sides_[i] != kMissing; }
  bool open(Size i) const { return std::abs(sides_[i]) == 1; }

  // Of an error that is uniform across a bin of the typical width.
  double typical_variance() const { return typical_half_width * typical_half_width / 3; }

  // What is added to the variance of a level once z has left its closed outer bin by d: 3 d^2. The
  // level's pull on z is then greatest near the edge, and fades beyond it.
  double slack(Size i, double z) const {
    return slack<double>(side(i), z - values[i], half_widths[i]);
  }
  template <class Real>
  static Real slack(Real side, Real above_level, Real half_width) {
    constexpr Real kSlack = 3;
    const Real beyond = std::max(side * above_level - half_width, Real{0});
    return kSlack * beyond * beyond;
  }

  // How far the values in the outer bin on one side (-1 or 1) are likely to lie beyond its level.
  // If they thin out as they do next to it, that is twice the depth that holds half as many.
  double overshoot(int side) const {
    if (std::find(sides_.begin(), sides_.end(), side) == sides_.end()) return 0;
    std::vector<T> inner;
    Size outer = 0;
    double next_level = 0;  // That of a bin of the same width beside the outer one.
    for (Size i = 0; i < size(); ++i) {
      if (sides_[i] == side) {
        next_level +=
            (side * values[i] - 2 * half_widths[i] - next_level) / static_cast<double>(++outer);
      } else if (seen(i)) {
        inner.push_back(static_cast<T>(side) * values[i]);
      }
    }
    if (inner.empty() || model_.bins.size() == 2) return 0;
    const auto depth = inner.begin() + std::min(outer / 2, static_cast<Size>(inner.size()) - 1);
    std::nth_element(inner.begin(), depth, inner.end(), std::greater<>());
    return std::clamp(2 * (next_level - *depth), 0.0, std::sqrt(variance));
  }

  int side(Size i) const { return open(i) ? sides_[i] : 0; }
  // For each measurement: -1 or 1 if its bin is open on that side, kMissing, or else 0.
  const std::int8_t* sides() const { return sides_.data(); }
  static constexpr std::int8_t kMissing = 2;

  Padded<T> values;  // Planar, and zero where they are missing.
  Padded<T> half_widths;
  double count = 0;               // Of the real measurements that are not missing.
  double typical_half_width = 0;  // The geometric mean.
  double power = 0;               // The mean square of the values...
  double variance = 0;            // ...and their variance.

 private:
  static constexpr double kLeast = 1e-12;

  const ChannelModel& model_;
  Size m_;
  int parts_;
  std::vector<std::int8_t> sides_;  // On which side a bin is open, if any.
};

// Takes the weighted mean out of each part, and returns the means. That is the least-squares fit of
// an offset.
template <class T>
std::array<double, 2> centre(const Shape& shape, const Padded<T>& weights, T* values) {
  std::array<double, 2> means{};
  for (int part = 0; part < shape.measurement_parts; ++part, values += shape.m) {
    const T* own = weights.data() + part * shape.m;
    means[part] = parallel_sum_of(shape.m, [=](Size i) { return own[i] * values[i]; }) /
                  std::max(parallel_sum_of(shape.m, [=](Size i) { return own[i]; }), 1e-300);
    parallel_each(shape.m, [=, mean = static_cast<T>(means[part])](Size i) { values[i] -= mean; });
  }
  return means;
}

}  // namespace qiht
