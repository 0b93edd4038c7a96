// The fit's term for the measurements: the sum of w_i (level_i - z_i)^2, and the noise that sets w.
#pragma once

#include "qiht/recover/call.hpp"
#include "qiht/recover/levels.hpp"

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
    constexpr double kFirstNoise = 0.1;      // Of the levels' variance.
    constexpr double kFirstVariance = 0.01;  // The first step is too rough for a surer level.
    levels.observe(signal);
    learns_noise_ = !model_.noise || model_.signs_only;
    least_noise_ = kRounding * kRounding * levels.power + 1e-24;
    noise = std::max(
        learns_noise_ ? kFirstNoise * levels.spread : std::pow(*model_.noise * signal.zoom, 2),
        least_noise_);
    offsets = {};
    for (const int side : {-1, 1}) most_slack_[side + 1] = std::pow(levels.overshoot(side), 2);
    mean_square_ = levels.spread;
    reweigh(levels.values, kFirstVariance * levels.spread);
  }

  // Sets the weights, for the predictions z. No variance is below `least` times the squared scale
  // of its row.
  EIGEN_DONT_INLINE void reweigh(const Padded<T>& z, double least) {
    const double flips = model_.flips.value_or(0);
    row_weight = 0;
    each_seen([&](Size i, Size row, double offset) {
      const double squared_scale = rows_[row] * rows_[row];
      const double variance =
          std::max(rounding_variance(i) + noise +
                       std::min(levels.slack(i, z[i] + offset), most_slack_[levels.side(i) + 1]),
                   least * squared_scale);
      const double sound =
          flips > 0 ? soundness(levels.values[i] - z[i] - offset, variance, flips) : 1;
      weights[i] = static_cast<T>(sound / variance);
      row_weight += weights[i] * squared_scale;
    });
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
    for (Size at = 0; at < r.size(); at += Pack<T>::kSize) r.put(at, r.at(at) * weights.at(at));
  }

  // The noise that the residual of z shows, where the fit leaves it the share `free` of the degrees
  // of freedom. At the likeliest noise, sum(w^2 r^2) = free * sum(w). This takes `steps` steps of
  // Fisher scoring towards that, all in the first one's direction.
  EIGEN_DONT_INLINE double noise_shown(const Padded<T>& z, double free, double steps = 1) {
    double misfit = 0;
    double total = 1e-300;
    double squares = 1e-300;
    each_seen([&](Size i, Size /*row*/, double offset) {
      const double weight = weights[i];
      misfit += std::pow(weight * (levels.values[i] - z[i] - offset), 2);
      total += weight;
      squares += weight * weight;
    });
    mean_square_ = misfit / (free * free * squares);
    return std::max(noise + steps * (misfit / free - total) / squares, 0.0);
  }

  // The same after a linear fit with these degrees of freedom. Such a fit follows a change of the
  // noise and takes some of it back, so the step is longer.
  double noise_shown_by_fit(const Padded<T>& z, double freedom) {
    const double free = std::max(1 - freedom / levels.count, kLeastFree);
    return noise_shown(z, free, 1 / std::sqrt(free));
  }

  // Moves a noise that is not given towards `wanted`, by at most the factors `fall` and `rise`.
  void learn_noise(double wanted, double fall, double rise) {
    if (!learns_noise_) return;
    noise = std::max({std::min({wanted, rise * noise, levels.power}), fall * noise, least_noise_});
  }

  // Calls visit(place, row, offset) for each real measurement that is not missing.
  template <class Visit>
  void each_seen(Visit visit) {
    for (int part = 0; part < shape_.measurement_parts; ++part) {
      for (Size row = 0, i = part * shape_.m; row < shape_.m; ++row, ++i) {
        if (levels.seen(i)) {
          visit(i, row, offsets[part]);
        } else {
          weights[i] = 0;
        }
      }
    }
  }

  Levels<T> levels;
  Padded<T> weights;
  double noise = 0;       // A variance.
  double row_weight = 0;  // The sum of the weights, each times the squared scale of its row.
  std::array<double, 2> offsets{};

 private:
  static constexpr double kLeastFree = 0.05;

  // The chance that a code is not corrupted. A corrupted one has a level as scattered as any.
  double soundness(double residual, double variance, double flips) const {
    variance = std::max(variance, mean_square_);
    const double odds = flips / (1 - flips) * std::sqrt(variance / (variance + 2 * levels.spread));
    return 1 / (1 + odds * std::exp(std::min(residual * residual / (2 * variance), 20.0)));
  }

  const ChannelModel& model_;
  const Shape& shape_;
  Scales rows_;
  bool learns_noise_ = true;
  std::array<double, 3> most_slack_{};  // By side: the squared overshoot that the histogram shows.
  double least_noise_ = 0;
  double mean_square_ = 0;  // Of the error with which the others predict a level.
};

}  // namespace qiht
