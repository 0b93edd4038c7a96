// The fit's term for the measurements: the sum of w_i (level_i - z_i)^2, and the noise that sets w.
#pragma once

#include "qiht/posterior/call.hpp"
#include "qiht/posterior/levels.hpp"

namespace qiht {

template <class T>
class Misfit {
 public:
  explicit Misfit(const Call<T>& call)
      : levels(call.problem.channel, call.problem.shape),
        weights(levels.size()),
        model_(call.problem.channel),
        shape_(call.problem.shape),
        rows_(call.instrument.balance.rows) {}

  void begin(const Observed<T>& signal) {
    constexpr double kRounding = std::max(30.0 * std::numeric_limits<T>::epsilon(), 1e-7);
    // Of the levels' variance. It starts high, since a fit with too little noise fits that noise
    // too.
    constexpr double kFirstNoise = 0.1;
    constexpr double kFirstVariance = 0.01;  // The first step is too rough for a surer level.
    levels.observe(signal);
    learns_noise_ = !model_.noise || model_.signs_only;
    least_noise_ = kRounding * kRounding * levels.power + 1e-24;
    noise_variance = std::max(learns_noise_ ? kFirstNoise * levels.variance
                                            : std::pow(*model_.noise * signal.unit_ratio, 2),
                              least_noise_);
    offsets = {};
    for (const int side : {-1, 1}) overshoots[side + 1] = levels.overshoot(side);
    mean_square_ = levels.variance;
    reweigh(levels.values, kFirstVariance * levels.variance);
  }

  // Sets the weights, for the predictions z. No variance is below `least` times the squared scale
  // of its row.
  EIGEN_DONT_INLINE void reweigh(const Padded<T>& z, double least) {
    row_weight = 0;
    for (int part = 0; part < shape_.measurement_parts; ++part) {
      const Size start = part * shape_.m;
      const auto with_scales = [&](auto squared_scale) {
        weigh_part(z.data() + start, start, offsets[part], least, squared_scale);
        if (model_.flips.value_or(0) > 0) discount_corrupted(z.data(), start, offsets[part]);
        row_weight += parallel_sum_of(shape_.m, [=, own = weights.data() + start](Size row) {
          return own[row] * squared_scale(row);
        });
      };
      rows_.stride == 0
          ? with_scales([all = static_cast<T>(rows_[0] * rows_[0])](Size /*row*/) { return all; })
          : with_scales(
                [each = rows_.data](Size row) { return static_cast<T>(each[row] * each[row]); });
    }
  }

  // Whether all the measurements are there, with one weight but for rounding.
  bool evenly_weighted() const {
    const T first = weights[0];
    const auto differs = [first, own = weights.data()](Size i) {
      return std::abs(own[i] - first) > static_cast<T>(1e-4) * first ? T{1} : T{0};
    };
    return first > 0 && parallel_sum_of(levels.size(), differs) == 0;
  }

  // A wide bin is seldom as far off as its width allows, nor a narrow one as sure, since the model
  // is no better there. So a width counts half, and the typical width the other half.
  double rounding_variance(Size i) const {
    return levels.half_widths[i] * levels.typical_half_width / 3;
  }

  // Replaces the predictions z by level - z - offset, with the offset that fits best.
  void to_residual(Padded<T>& z) {
    mix(1, levels.values, -1, z, z);
    if (model_.offset) offsets = centre(shape_, weights, z.data());
  }

  // Replaces r by W r, where W also takes out what an offset explains.
  void weigh(Padded<T>& r) const {
    if (model_.offset) centre(shape_, weights, r.data());
    parallel_each(levels.size(), [to = r.data(), by = weights.data()](Size i) { to[i] *= by[i]; });
  }

  // The noise that the residual of z shows, where the fit leaves it the share `free` of the degrees
  // of freedom. At the likeliest noise, sum(w^2 r^2) = free * sum(w). This takes `steps` steps of
  // Fisher scoring towards that, all in the first one's direction.
  EIGEN_DONT_INLINE double noise_shown(const Padded<T>& z, double free, double steps = 1) {
    // The sums are taken in units of a typical weight, so that their squares stay in range.
    const double unit = row_weight / std::max(levels.count, 1.0) + 1e-30;
    const T* own = weights.data();
    const auto relative = [own, inverse = static_cast<T>(1 / unit)](Size i) {
      return own[i] * inverse;
    };
    double misfit = 0;
    for (int part = 0; part < shape_.measurement_parts; ++part) {
      misfit += parallel_sum_of(
          shape_.m, [=, start = part * shape_.m, values = levels.values.data(), z = z.data(),
                     offset = static_cast<T>(offsets[part])](Size row) {
            const T pull = relative(start + row) * (values[start + row] - z[start + row] - offset);
            return pull * pull;
          });
    }
    misfit *= unit * unit;
    const double total = sum(weights) + 1e-300;
    const double squares =
        unit * unit *
            parallel_sum_of(levels.size(), [=](Size i) { return relative(i) * relative(i); }) +
        1e-300;
    mean_square_ = misfit / (free * free * squares);
    return std::max(noise_variance + steps * (misfit / free - total) / squares, 0.0);
  }

  // The same after a linear fit with these degrees of freedom. Such a fit follows a change of the
  // noise and takes some of it back, so the step is longer.
  double noise_shown_by_fit(const Padded<T>& z, double degrees_of_freedom) {
    const double free = std::max(1 - degrees_of_freedom / levels.count, kLeastFree);
    return noise_shown(z, free, 1 / std::sqrt(free));
  }

  // Moves a noise that is not given towards `wanted`, by at most the factors `fall` and `rise`.
  void learn_noise(double wanted, double fall, double rise) {
    if (!learns_noise_) return;
    noise_variance = std::max({std::min({wanted, rise * noise_variance, levels.power}),
                               fall * noise_variance, least_noise_});
  }

  // Calls visit(place, offset) for each real measurement that is not missing.
  template <class Visit>
  void each_seen(Visit visit) const {
    for (int part = 0; part < shape_.measurement_parts; ++part) {
      for (Size i = part * shape_.m; i < (part + 1) * shape_.m; ++i) {
        if (levels.seen(i)) visit(i, offsets[part]);
      }
    }
  }

  static constexpr double kLeastFree = 0.05;  // The least share that a fit is taken to leave free.

  Levels<T> levels;
  Padded<T> weights;
  double noise_variance = 0;
  double row_weight = 0;  // The sum of the weights, each times the squared scale of its row.
  std::array<double, 2> offsets{};
  std::array<double, 3> overshoots{};  // By side, as the histogram shows them.

 private:
  // An outer bin's level is let go in two ways. Behind a coarse converter, that is only as far as
  // the other measurements have pulled z past it. But where the histogram shows values many bins
  // beyond, the converter has clipped and the level says next to nothing. It then has the variance
  // of twice that depth, unless z is clearly on the wrong side of the threshold.
  template <class SquaredScale>
  void weigh_part(const T* z, Size start, double offset, double least, SquaredScale squared_scale) {
    constexpr T kResolved = 12;  // In half widths. A histogram's ordinary ripples reach that far.
    constexpr T kClearly = 0.1;  // The share of the depth by which z must be on the wrong side.
    constexpr T kClippedVariance = 4;  // That of twice the depth.
    const T* values = levels.values.data() + start;
    const T* half_widths = levels.half_widths.data() + start;
    const std::int8_t* sides = levels.sides() + start;
    const auto typical = static_cast<T>(levels.typical_half_width);
    const auto below = static_cast<T>(overshoots[0]);
    const auto above = static_cast<T>(overshoots[2]);
    parallel_each(shape_.m, [=, to = weights.data() + start, offset = static_cast<T>(offset),
                             least = static_cast<T>(least),
                             noise_variance = static_cast<T>(noise_variance)](Size i) {
      const T side = sides[i];
      const T half_width = half_widths[i];
      const T excess = z[i] + offset - values[i];
      const T overshoot = std::max(side * above, -side * below);
      const T pulled = std::min(Levels<T>::slack(side, excess, half_width), overshoot * overshoot);
      const T depth = std::max(overshoot - kResolved * std::max(half_width, typical), T{0});
      const T clipped =
          side * excess > -half_width - kClearly * depth ? kClippedVariance * depth * depth : 0;
      const T variance = half_width * typical / 3 + noise_variance + std::max(pulled, clipped);
      const T seen = std::min(Levels<T>::kMissing - side, T{1});
      to[i] = seen / std::max(variance, least * squared_scale(i));
    });
  }

  void discount_corrupted(const T* z, Size start, double offset) {
    parallel_each(shape_.m, [&](Size row) {
      const Size i = start + row;
      if (weights[i] > 0)
        weights[i] *=
            static_cast<T>(chance_intact(levels.values[i] - z[i] - offset, 1.0 / weights[i]));
    });
  }

  // The chance that a code is not corrupted. A corrupted one has a level as scattered as any.
  double chance_intact(double residual, double variance) const {
    const double flips = model_.flips.value_or(0);
    variance = std::max(variance, mean_square_);
    const double odds =
        flips / (1 - flips) * std::sqrt(variance / (variance + 2 * levels.variance));
    return 1 / (1 + odds * std::exp(std::min(residual * residual / (2 * variance), 20.0)));
  }

  const ChannelModel& model_;
  const Shape& shape_;
  Scales rows_;
  bool learns_noise_ = true;
  double least_noise_ = 0;
  double mean_square_ = 0;  // Of the error with which the others predict a level.
};

}  // namespace qiht
