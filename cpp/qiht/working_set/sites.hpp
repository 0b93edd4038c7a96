// Expectation propagation on the measurements: each is stood in for by a Gaussian site, fitted to
// its bin in the light of all the others (Minka, 2001).
//
// At a distance d from the prediction z, site i is exp(slope_i d - weight_i d^2 / 2). Beyond the
// uncertainty of the active entries, a measurement varies by the noise, and by the residual
// variance, which is what the inactive columns add.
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
        least_noise_share_(0.1 * std::max(1 - balance.median_row, 0.0) *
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
    noise = learns_noise() ? first_noise_ * power * std::pow(channel.evenness(), 2)
                           : std::pow(model_.noise.value_or(0) * signal.zoom, 2);
    flips = information = leverage = least_cavity_variance_ = 0;
  }

  // Signs alone show the noise only relative to the signal, so there it is learned even if given.
  bool learns_noise() const {
    return !model_.noise || (model_.signs_only && model_.noise.value_or(0) > 0);
  }

  // Takes the posterior of z, and finds each cavity: the posterior without the row's own site.
  void predict(const Padded<T>& z, const Padded<T>& variances) {
    P total = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P mean = z.template at<2>(at);
      const P weight = weights.template at<2>(at);
      const P slope = slopes.template at<2>(at) - weight * (mean - z_.template at<2>(at));
      const P own = max(variances.template at<2>(at), 0);
      const P spread = own / max(1 - weight * own, kLeastShare);
      z_.put(at, mean);
      slopes.put(at, slope);
      cavity_variance_.put(at, spread);
      cavity_mean_.put(at, mean - spread * slope);
      total += own;
    }
    // A row that no entry touches, as in a sparse matrix, is not much surer than the others.
    least_cavity_variance_ = 0.6 * total.sum() / channel.count();
  }

  void weigh() {
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P total = fma(channel.gains(at), noise, residual_variance) +
                      max(cavity_variance_.template at<2>(at), least_cavity_variance_);
      moments_.sharpness.put(at, sqrt(1 / total));
    }
    channel.weigh(cavity_mean_, flips, moments_);
  }

  // Weighs the bins, and takes one step towards the likeliest residual_variance, noise and flips.
  // Returns whether that step was so short that the moments still hold.
  EIGEN_DONT_INLINE bool learn(double least_residual) {
    weigh();
    Score of_residual;
    Score of_noise;
    Pack<T> seen = 0;
    for (Size at = 0; at < z_.size(); at += Pack<T>::kSize) {
      const Pack<T> inverse_scale = channel.inverse_scales().at(at);
      const Pack<T> added = fma(inverse_scale * inverse_scale, noise, residual_variance);
      const Pack<T> precision = moments_.sharpness.at(at) * moments_.sharpness.at(at);
      const Pack<T> from_residual = residual_variance / added;
      of_residual.add(from_residual, moments_.shift.at(at), moments_.narrowing.at(at),
                      added * precision);
      of_noise.add(1 - from_residual, moments_.shift.at(at), moments_.narrowing.at(at),
                   added * precision);
      seen = fma(max(moments_.narrowing.at(at), 0), precision, seen);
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
    noise *= noise_factor;
    // Uneven rows tell noise from the residual, but only once both are there to compare.
    if (learns_noise()) noise = std::max(noise, least_noise_share_ * residual_variance);
    if (flips > 0 && !model_.flips) flips = std::clamp(moments_.corrupted, 1e-9, 0.4);
    const double moved =
        (residual_factor - 1) * of_residual.own.sum() + (noise_factor - 1) * of_noise.own.sum();
    return std::abs(moved) < 0.2 * informed &&
           std::abs(flips - old_flips) <= 0.3 * old_flips + 1 / channel.count();
  }

  // Moves each site a share of the way to the one that matches its moments.
  void refit(double share) {
    P curvature = 0;
    P positive = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P sharpness = moments_.sharpness.template at<2>(at);
      const P h = moments_.narrowing.template at<2>(at) * sharpness * sharpness;
      curvature += h;
      positive += max(h, 0);
    }
    // A doubtful row has a negative curvature, which the others make up for.
    const double kept = std::max((curvature.sum() + kTiny) / (positive.sum() + kTiny), 0.5);
    // Rows that repeat each other would all give up their say at once.
    const double before = std::exchange(information, positive.sum() * kept);
    if (2 * information < before) {
      share = 0.5;
      information = (information + before) / 2;
    }
    P total = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P sharpness = moments_.sharpness.template at<2>(at);
      const P h = max(moments_.narrowing.template at<2>(at), 0) * sharpness * sharpness * kept;
      const P rest = share / max(1 - h * cavity_variance_.template at<2>(at), kLeastShare);
      const P g = fma(cavity_mean_.template at<2>(at) - z_.template at<2>(at), h,
                      moments_.shift.template at<2>(at) * sharpness);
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
    for (double* value : {&residual_variance, &noise, &variance}) *value *= factor * factor;
  }

  Channel<T> channel;
  Padded<T> weights;
  Padded<T> slopes;
  double power = 0;
  double residual_variance = 0;
  double noise = 0;
  double flips = 0;
  double variance = 0;     // Of a prediction, averaged over the rows that have a say.
  double information = 0;  // The precision that they give to a column outside the set.
  double total_weight = 0;
  double leverage = 0;  // The share of `variance` that the uncertainty of the set makes up.

 private:
  static constexpr double kLeastShare = 0.02;
  static constexpr double kLeastResidual = 1e-14;
  static constexpr double kTiny = 1e-30;

  // The likelihood's slope in one variance, from the rows in proportion to its share of theirs.
  struct Score {
    using One = Pack<T>;

    EIGEN_ALWAYS_INLINE void add(const One& weight, const One& shift, const One& narrowing,
                                 const One& share) {
      const One squared = shift * shift;
      const One excess = squared - narrowing;
      const One informing = weight * max(narrowing, 0);
      moved = fma(weight, squared, moved);
      slope = fma(weight, excess, slope);
      squared_slope = fma(weight * excess, excess, squared_slope);
      informed += informing;
      own = fma(informing, share, own);
    }

    // Upwards, the step that is exact for fine bins. Downwards, Fisher scoring.
    double factor() const {
      const double rise = slope.sum();
      const double whole = rise > 0
                               ? moved.sum() / std::max(moved.sum() - rise, moved.sum() / 3.0)
                               : std::max(1 + 2 * rise / (squared_slope.sum() + kTiny), 1.0 / 6);
      return std::clamp(1 + (whole - 1) * (informed.sum() + kTiny) / (own.sum() + kTiny), 0.03,
                        30.0);
    }

    One moved = 0;
    One slope = 0;
    One squared_slope = 0;
    One informed = 0;
    One own = 0;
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
