// The Gaussian sites of the search: a weight and a target for each measurement.
//
// Most of a site comes from expectation propagation, which uses the edges of the bin. The rest
// stays on the level, so that no measurement ever has a weight of zero. The search needs that: a
// row without weight would not object to a new entry that moves it far outside its bin.
#pragma once

#include "qiht/posterior/amplitude.hpp"
#include "qiht/posterior/call.hpp"
#include "qiht/posterior/channel.hpp"
#include "qiht/posterior/levels.hpp"

namespace qiht {

class AnchoredSites {
 public:
  AnchoredSites(const ChannelModel& model, const Shape& shape)
      : levels(model, shape),
        weights(levels.size()),
        targets(levels.size()),
        z(levels.size()),
        z_variances(levels.size()),
        model_(model),
        shape_(shape),
        bins_(without_offset(model)),
        channel_(bins_, shape.m, shape.measurement_parts),
        moments_(levels.size()),
        cavity_means_(levels.size()),
        cavity_variances_(levels.size()),
        own_weights_(levels.size()),
        own_pulls_(levels.size()) {}

  // `rounding` is the relative precision of the operator and of plain numbers.
  template <class T>
  void begin(const Observed<T>& signal, double rounding) {
    levels.observe(signal);
    channel_.observe(signal);
    const double given = model_.signs_only ? 0 : model_.noise.value_or(0) * signal.unit_ratio;
    least_noise_ = std::max({given * given, kLeastNoise * levels.typical_variance(),
                             rounding * rounding * levels.power});
    // At first, the noise is the entries that have not been found.
    noise_variance = std::max(kDiscount * levels.variance, least_noise_);
    flips = model_.flips.value_or(0);
    discounts_noise = true;
    on_levels = true;
    z.fill(0);
    for (Size i = 0; i < levels.size(); ++i) {
      own_weights_[i] = weights[i] = levels.seen(i) ? 1 / level_variance(i) : 0;
      own_pulls_[i] = weights[i] * (targets[i] = levels.values[i]);
    }
    tie_parts();
    fit_offset();
  }

  // The residual, in standard deviations.
  void standardise(Padded<double>& residual) const {
    for (Size i = 0; i < levels.size(); ++i)
      residual[i] = std::sqrt(weights[i]) * (targets[i] - z[i]);
  }

  // Takes the posterior of A x from `z` and `z_variances`, and fits the noise, the flips and the
  // sites to it. With `may_discount` false, the noise is no longer discounted.
  EIGEN_DONT_INLINE void update(bool may_discount) {
    constexpr int kNoiseSteps = 3;  // They cost little beside a round of the search.
    fit_offset();
    find_cavities();
    const double before = noise_variance;
    for (int step = 0; step < kNoiseSteps; ++step) learn();
    // An entry that is missing looks like noise, and that noise hides it. So the search is told of
    // less noise than there seems to be, for as long as that makes the noise fall.
    if (discounts_noise)
      discounts_noise =
          may_discount && std::max(kDiscount * noise_variance, least_noise_) < kStalled * before;
    if (discounts_noise) noise_variance = std::max(kDiscount * noise_variance, least_noise_);
    if (!discounts_noise && flips == 0 && !model_.flips) consider_flips();
    find_moments();
    refit();
  }

  double amplitude_variance() const {
    return amplitude_evidence(cavity_means_, moments_).variance();
  }

  Levels<double> levels;
  Padded<double> weights;
  Padded<double> targets;
  Padded<double> z;
  Padded<double> z_variances;
  std::array<double, 2> offsets{};
  double noise_variance = 0;
  double flips = 0;
  bool discounts_noise = true;
  bool on_levels = true;  // Otherwise the anchors follow z.

 private:
  // The factor on the noise while it is discounted.
  static constexpr double kDiscount = 0.3;
  // One step multiplies the noise variance by at least this, and by at most its inverse.
  static constexpr double kFastestFall = 0.3;
  // The discount ends when a round does not take the noise under this share of itself.
  static constexpr double kStalled = 0.7;
  // Of the variance of a level. Without any noise, a row just outside its bin would have no chance.
  static constexpr double kLeastNoise = 0.002;
  static constexpr double kAnchor = 0.3;  // The share of a site that stays on the level.
  // The share of the way that a site moves. The support changes under the sites, so they would
  // cycle.
  static constexpr double kStepShare = 0.6;
  // What flips must add to the log-likelihood: odds of 150 to one.
  static constexpr double kConvincingNats = 5;

  static ChannelModel without_offset(ChannelModel model) {
    model.offset = false;
    return model;
  }

  double level_variance(Size i) const {
    return levels.half_widths[i] * levels.half_widths[i] / 3 + noise_variance +
           levels.slack(i, z[i]);
  }

  // From here on, z includes the offset.
  void fit_offset() {
    if (!model_.offset) return;
    for (Size i = 0; i < levels.size(); ++i) cavity_means_[i] = targets[i] - z[i];
    offsets = centre(shape_, weights, cavity_means_.data());
    for (Size i = 0; i < levels.size(); ++i) z[i] += offsets[i / shape_.m];
  }

  // The cavity is the posterior of z_i without its own site (Minka, 2001).
  void find_cavities() {
    for (Size i = 0; i < levels.size(); ++i) {
      const double variance = std::max(z_variances[i], 0.0);
      cavity_variances_[i] = variance / std::max(1 - weights[i] * variance, kLeastDivisor);
      cavity_means_[i] = z[i] - cavity_variances_[i] * weights[i] * (targets[i] - z[i]);
    }
  }

  void find_moments() {
    for (Size at = 0; at < z.size(); at += Pack<double>::kSize)
      moments_.inverse_std.put(at, sqrt(1 / (cavity_variances_.at(at) + noise_variance)));
    channel_.find_moments(cavity_means_, flips, moments_);
  }

  // One step towards the noise and the flips under which the cavities predict the bins best. With g
  // and h the slope and minus the curvature of each log-likelihood, sum(g^2) is then sum(h).
  void learn() {
    find_moments();
    double slopes = 1e-300;
    double curvatures = 1e-300;
    for (Size i = 0; i < levels.size(); ++i) {
      const double precision = moments_.inverse_std[i] * moments_.inverse_std[i];
      slopes += moments_.truncated_mean[i] * moments_.truncated_mean[i] * precision;
      curvatures += moments_.variance_reduction[i] * precision;
    }
    const double factor =
        curvatures > 0 ? std::clamp(slopes / curvatures, kFastestFall, 1 / kFastestFall) : 1;
    noise_variance =
        std::clamp(noise_variance * factor, least_noise_, std::max(4 * levels.power, least_noise_));
    if (flips > 0 && !model_.flips) flips = learned_flips(moments_.corrupted);
  }

  // Flips can explain a signal away, so they are admitted only if they predict the bins far better
  // than noise alone does.
  void consider_flips() {
    constexpr int kFlipSteps = 6;  // Enough for the flips and the noise to settle.
    const auto evidence = [&] {
      find_moments();
      return channel_.log_likelihood(cavity_means_, flips, moments_);
    };
    const double without = evidence();
    const double plain_noise = noise_variance;
    flips = kFirstFlips;
    for (int step = 0; step < kFlipSteps; ++step) learn();
    if (evidence() > without + kConvincingNats) return;
    flips = 0;
    noise_variance = plain_noise;
  }

  // The site that matches the moments has the weight h / (1 - h v), where v is the cavity variance.
  // With flips, it is that of an intact code, times the chance that the code is intact.
  void refit() {
    constexpr Size kBlock = Channel<double>::kBlock;
    // An open bin bounds z on one side alone, so there the level keeps some of its pull.
    constexpr double kOpenPull = 0.5;
    weights.fill(1);
    for (Size at = 0; flips > 0 && at < z.size(); at += kBlock) {
      channel_.truncate(at, std::min(kBlock, z.size() - at), cavity_means_.data() + at,
                        moments_.inverse_std.data() + at, flips,
                        moments_.truncated_mean.data() + at,
                        moments_.variance_reduction.data() + at, weights.data() + at);
    }
    if (flips > 0) channel_.find_moments(cavity_means_, 0, moments_);
    for (Size i = 0; i < z.size(); ++i) {
      const double intact = std::exchange(weights[i], 0);
      if (i >= levels.size() || !levels.seen(i)) continue;
      const double inverse_std = moments_.inverse_std[i];
      const double g = moments_.truncated_mean[i] * inverse_std;
      const double h = std::max(moments_.variance_reduction[i], 0.0) * inverse_std * inverse_std;
      const double rest = intact / std::max(1 - h * cavity_variances_[i], 1e-6);
      own_weights_[i] += kStepShare * (h * rest - own_weights_[i]);
      own_pulls_[i] += kStepShare * ((g + h * cavity_means_[i]) * rest - own_pulls_[i]);

      const double pull = on_levels ? 1 : levels.open(i) ? kOpenPull : 0;
      const double place = z[i] + pull * (levels.values[i] - z[i]);
      const double anchor = kAnchor * intact / level_variance(i);
      weights[i] = anchor + (1 - kAnchor) * own_weights_[i] + 1e-100;
      targets[i] = (anchor * place + (1 - kAnchor) * own_pulls_[i]) / weights[i];
    }
    tie_parts();
  }

  // A complex entry has one precision only if both parts of a measurement have one weight. Each
  // part keeps its pull at z, and so the solution stays the same.
  void tie_parts() {
    for (Size row = 0; shape_.signal_parts == 2 && row < shape_.m; ++row) {
      const double weight = (weights[row] + weights[shape_.m + row]) / 2;
      for (const Size i : {row, shape_.m + row}) {
        if (weight > 0) targets[i] = z[i] + (targets[i] - z[i]) * weights[i] / weight;
        weights[i] = weight;
      }
    }
  }

  const ChannelModel& model_;
  Shape shape_;
  ChannelModel bins_;  // Without the offset, which z includes here.
  Channel<double> channel_;
  Channel<double>::Moments moments_;
  Padded<double> cavity_means_;
  Padded<double> cavity_variances_;
  Padded<double> own_weights_;  // The sites of expectation propagation.
  Padded<double> own_pulls_;
  double least_noise_ = 0;
};

}  // namespace qiht
