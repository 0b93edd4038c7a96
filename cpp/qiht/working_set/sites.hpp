// Expectation propagation on the measurements (Minka, 2001). A Gaussian site stands in for each
// bin.
//
// At a distance d from the prediction z_i, site i is exp(slope_i d - weight_i d^2 / 2). If z_i has
// the posterior variance u, then its cavity, the posterior without that site, has
//   the variance v = u / (1 - weight_i u)  and  the mean p = z_i - v slope_i.
// The measurement also varies by the noise, and by the residual variance, which is what the
// inactive columns add. With g and h from `posterior/channel.hpp`, the new site has
//   weight_i = h / (1 - h v),  slope_i = (g + h (p - z_i)) / (1 - h v).
#pragma once

#include <utility>

#include "qiht/kernels/arrays.hpp"
#include "qiht/posterior/amplitude.hpp"
#include "qiht/posterior/call.hpp"
#include "qiht/posterior/channel.hpp"

namespace qiht {

template <class T>
class Sites {
  using P = typename Channel<T>::P;

 public:
  Sites(const ChannelModel& model, const Balance& balance, Size m, int parts)
      : channel(model, m, parts, [&](Size row) { return balance.rows[row]; }),
        weights(m * parts),
        slopes(m * parts),
        model_(model),
        first_noise_(first_noise_share(balance)),
        least_noise_share_(kLeastNoise * std::max(1 - balance.median_row, 0.0) *
                           std::pow(balance.median_row, 2)),
        z_(m * parts),
        cavity_mean_(m * parts),
        cavity_variance_(m * parts),
        moments_(m * parts) {}

  void begin(const Observed<T>& signal) {
    power = channel.observe(signal);
    for (Padded<T>* array : {&weights, &slopes, &z_, &cavity_mean_, &cavity_variance_})
      array->fill(0);
    residual_variance = variance = power;
    noise_variance = learns_noise() ? first_noise_ * power * std::pow(channel.evenness(), 2)
                                    : std::pow(model_.noise.value_or(0) * signal.unit_ratio, 2);
    flips = information = leverage = least_cavity_variance_ = 0;
  }

  // Signs alone show the noise only relative to the signal, so there it is learned even if given.
  bool learns_noise() const {
    return !model_.noise || (model_.signs_only && model_.noise.value_or(0) > 0);
  }

  // Takes the posterior of z, and finds each cavity: the posterior without the row's own site.
  void predict(const Padded<T>& z, const Padded<T>& variances) {
    // A row that no entry touches, as in a sparse matrix, is not much surer than the others. It
    // gets this share of their mean variance.
    constexpr double kLeastVariance = 0.6;
    P total = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P mean = z.template at<2>(at);
      const P weight = weights.template at<2>(at);
      const P slope = slopes.template at<2>(at) - weight * (mean - z_.template at<2>(at));
      const P own = max(variances.template at<2>(at), 0);
      const P cavity_variance = own / max(1 - weight * own, kLeastDivisor);
      z_.put(at, mean);
      slopes.put(at, slope);
      cavity_variance_.put(at, cavity_variance);
      cavity_mean_.put(at, mean - cavity_variance * slope);
      total += own;
    }
    least_cavity_variance_ = kLeastVariance * total.sum() / channel.count();
  }

  void find_moments() {
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P total = fma(channel.noise_factors(at), noise_variance, residual_variance) +
                      max(cavity_variance_.template at<2>(at), least_cavity_variance_);
      moments_.inverse_std.put(at, sqrt(1 / total));
    }
    channel.find_moments(cavity_mean_, flips, moments_);
  }

  // Finds the moments, and takes one step towards the likeliest residual variance, noise and flips.
  // Returns whether that step was so short that the moments still hold.
  EIGEN_DONT_INLINE bool learn(double least_residual) {
    // Under these relative changes, the moments are not worth finding again.
    constexpr double kShortStep = 0.2;
    constexpr double kShortFlipStep = 0.3;
    find_moments();
    Score of_residual;
    Score of_noise;
    Pack<T> seen = 0;
    for (Size at = 0; at < z_.size(); at += Pack<T>::kSize) {
      const Pack<T> inverse_scale = channel.inverse_scales().at(at);
      const Pack<T> added = fma(inverse_scale * inverse_scale, noise_variance, residual_variance);
      const Pack<T> precision = moments_.inverse_std.at(at) * moments_.inverse_std.at(at);
      const Pack<T> from_residual = residual_variance / added;
      of_residual.add(from_residual, moments_.truncated_mean.at(at),
                      moments_.variance_reduction.at(at), added * precision);
      of_noise.add(1 - from_residual, moments_.truncated_mean.at(at),
                   moments_.variance_reduction.at(at), added * precision);
      seen = fma(max(moments_.variance_reduction.at(at), 0), precision, seen);
    }
    const double informed = of_residual.informed.sum() + of_noise.informed.sum() + kTiny;
    variance = informed / (seen.sum() + kTiny);
    leverage = 1 - (of_residual.own.sum() + of_noise.own.sum() + kTiny) / informed;

    const double residual_factor =
        std::max({of_residual.factor(), least_residual / residual_variance,
                  kLeastResidual * power / residual_variance});
    const double noise_factor = learns_noise() ? of_noise.factor() : 1;
    const double old_flips = flips;
    residual_variance *= residual_factor;
    noise_variance *= noise_factor;
    // Uneven rows tell noise from the residual, but only once both are there to compare.
    if (learns_noise())
      noise_variance = std::max(noise_variance, least_noise_share_ * residual_variance);
    if (flips > 0 && !model_.flips) flips = learned_flips(moments_.corrupted);
    const double moved =
        (residual_factor - 1) * of_residual.own.sum() + (noise_factor - 1) * of_noise.own.sum();
    return std::abs(moved) < kShortStep * informed &&
           std::abs(flips - old_flips) <= kShortFlipStep * old_flips + 1 / channel.count();
  }

  // Moves each site a share of the way to the one that matches its moments.
  void refit(double share) {
    constexpr double kLeastScaling = 0.5;  // Of the positive curvatures.
    P curvature = 0;
    P positive = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P inverse_std = moments_.inverse_std.template at<2>(at);
      const P h = moments_.variance_reduction.template at<2>(at) * inverse_std * inverse_std;
      curvature += h;
      positive += max(h, 0);
    }
    // A row that may be corrupted has a negative curvature. It gets zero, and the others are scaled
    // down to keep the sum.
    const double kept =
        std::max((curvature.sum() + kTiny) / (positive.sum() + kTiny), kLeastScaling);
    // Rows that repeat each other each look needless beside the others, and would all lose their
    // weight at once. So a sharp fall of the information is damped.
    const double before = std::exchange(information, positive.sum() * kept);
    if (2 * information < before) {
      share = 0.5;
      information = (information + before) / 2;
    }
    P total = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P inverse_std = moments_.inverse_std.template at<2>(at);
      const P h =
          max(moments_.variance_reduction.template at<2>(at), 0) * inverse_std * inverse_std * kept;
      const P rest = share / max(1 - h * cavity_variance_.template at<2>(at), kLeastDivisor);
      const P g = fma(cavity_mean_.template at<2>(at) - z_.template at<2>(at), h,
                      moments_.truncated_mean.template at<2>(at) * inverse_std);
      const P weight = fma(h, rest, weights.template at<2>(at) * (1 - share));
      weights.put(at, weight);
      slopes.put(at, fma(g, rest, slopes.template at<2>(at) * (1 - share)));
      total += weight;
    }
    total_weight = total.sum();
  }

  double amplitude_variance() const {
    return amplitude_evidence(cavity_mean_, moments_).variance();
  }

  // Multiplies the signal and all that depends on it.
  void rescale(double factor) {
    channel.scale_offset(factor);
    information /= factor * factor;
    scale(factor, z_);
    scale(1 / factor, slopes);
    scale(1 / (factor * factor), weights);
    for (double* value : {&residual_variance, &noise_variance, &variance})
      *value *= factor * factor;
  }

  Channel<T> channel;
  Padded<T> weights;
  Padded<T> slopes;
  double power = 0;
  double residual_variance = 0;
  double noise_variance = 0;
  double flips = 0;
  double variance = 0;     // That of a prediction, averaged with the weights of the rows.
  double information = 0;  // The precision that the sites give to an inactive entry.
  double total_weight = 0;
  double leverage = 0;  // The share of `variance` that the uncertainty of the set makes up.

 private:
  // Behind uneven rows, the noise is kept at about this share of the residual variance or more.
  static constexpr double kLeastNoise = 0.1;
  static constexpr double kLeastResidual = 1e-14;
  static constexpr double kTiny = 1e-30;

  // The likelihood's slope in one variance, from the rows in proportion to its share of theirs.
  struct Score {
    using One = Pack<T>;

    EIGEN_ALWAYS_INLINE void add(const One& weight, const One& truncated_mean,
                                 const One& variance_reduction, const One& share) {
      const One squared = truncated_mean * truncated_mean;
      const One excess = squared - variance_reduction;
      const One informing = weight * max(variance_reduction, 0);
      moved = fma(weight, squared, moved);
      slope = fma(weight, excess, slope);
      squared_slope = fma(weight * excess, excess, squared_slope);
      informed += informing;
      own = fma(informing, share, own);
    }

    // Upwards, the step that is exact for fine bins. Downwards, Fisher scoring.
    double factor() const {
      // One step changes the whole variance of a row by at most these factors...
      constexpr double kMostRise = 3.0;
      constexpr double kMostFall = 6;
      // ...and this part of it by at most these, so that it cannot overshoot.
      constexpr double kLeastFactor = 0.03;
      constexpr double kMostFactor = 30.0;
      const double rise = slope.sum();
      const double whole =
          rise > 0 ? moved.sum() / std::max(moved.sum() - rise, moved.sum() / kMostRise)
                   : std::max(1 + 2 * rise / (squared_slope.sum() + kTiny), 1.0 / kMostFall);
      return std::clamp(1 + (whole - 1) * (informed.sum() + kTiny) / (own.sum() + kTiny),
                        kLeastFactor, kMostFactor);
    }

    // Sums over the rows, each times its `weight`. t is the truncated mean, r the variance
    // reduction.
    One moved = 0;          // t^2
    One slope = 0;          // t^2 - r
    One squared_slope = 0;  // (t^2 - r)^2
    One informed = 0;       // r
    One own = 0;            // r, times the share of the row's variance that is being learned
  };

  const ChannelModel& model_;
  double first_noise_;
  double least_noise_share_;
  Padded<T> z_;
  Padded<T> cavity_mean_;      // Each row's prediction from all the others...
  Padded<T> cavity_variance_;  // ...and its variance.
  double least_cavity_variance_ = 0;
  typename Channel<T>::Moments moments_;
};

}  // namespace qiht
