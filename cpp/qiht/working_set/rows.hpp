// Expectation propagation on the measurements: each is stood in for by a Gaussian term, fitted to
// its bin in the light of all the others.
//
// Around the prediction z, term i is exp(slope_i d - weight_i d^2 / 2). Beyond the uncertainty of
// the set, a measurement varies by the noise, and by the `lack`: what the other columns add.
#pragma once

#include <utility>

#include "qiht/channel.hpp"
#include "qiht/kernels/arrays.hpp"

namespace qiht {

template <class T>
class RowTerms {
  using P = typename Channel<T>::P;

 public:
  RowTerms(const ChannelModel& model, Size m, int parts)
      : channel(model, m, parts),
        weights(m * parts),
        slopes(m * parts),
        model_(model),
        z_(m * parts),
        centre_(m * parts),
        spread_(m * parts),
        verdicts_(m * parts) {}

  void begin(const Observed<T>& signal) {
    power = channel.observe(signal);
    for (Padded<T>* array : {&weights, &slopes, &z_, &centre_, &spread_}) array->fill(0);
    lack = variance = power;
    noise = learns_noise() ? channel.first_noise() : std::pow(model_.noise.value_or(0), 2);
    flips = information = leverage = least_spread_ = 0;
  }

  // Signs alone show the noise only relative to the signal, so there it is learned even if given.
  bool learns_noise() const {
    return !model_.noise || (model_.signs_only && model_.noise.value_or(0) > 0);
  }

  // Takes the posterior of z, and removes from each row what its own term has contributed.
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
      spread_.put(at, spread);
      centre_.put(at, mean - spread * slope);
      total += own;
    }
    // A row that no member touches, as in a sparse matrix, is not much surer than the others.
    least_spread_ = 0.6 * total.sum() / channel.count();
  }

  void weigh() {
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P total =
          fma(channel.gains(at), noise, lack) + max(spread_.template at<2>(at), least_spread_);
      verdicts_.sharpness.put(at, sqrt(1 / total));
    }
    channel.weigh(centre_, flips, verdicts_);
  }

  // Weighs the bins, and takes one step towards the likeliest lack, noise and flips. Returns
  // whether that step was so short that the verdicts still hold.
  EIGEN_DONT_INLINE bool learn(double least_lack) {
    weigh();
    Score of_lack;
    Score of_noise;
    Pack<T> seen = 0;
    for (Size at = 0; at < z_.size(); at += Pack<T>::kSize) {
      const Pack<T> inverse_scale = channel.inverse_scales().at(at);
      const Pack<T> added = fma(inverse_scale * inverse_scale, noise, lack);
      const Pack<T> precision = verdicts_.sharpness.at(at) * verdicts_.sharpness.at(at);
      const Pack<T> from_lack = lack / added;
      of_lack.add(from_lack, verdicts_.shift.at(at), verdicts_.narrowing.at(at), added * precision);
      of_noise.add(1 - from_lack, verdicts_.shift.at(at), verdicts_.narrowing.at(at),
                   added * precision);
      seen = fma(max(verdicts_.narrowing.at(at), 0), precision, seen);
    }
    const double informed = of_lack.informed.sum() + of_noise.informed.sum() + kTiny;
    variance = informed / (seen.sum() + kTiny);
    leverage = 1 - (of_lack.own.sum() + of_noise.own.sum() + kTiny) / informed;

    const double lack_factor =
        std::max({of_lack.factor(), least_lack / lack, kLeastLack * power / lack});
    const double noise_factor = learns_noise() ? of_noise.factor() : 1;
    const double old_flips = flips;
    lack *= lack_factor;
    noise *= noise_factor;
    if (flips > 0 && !model_.flips) flips = std::clamp(verdicts_.corrupted, 1e-9, 0.4);
    const double moved =
        (lack_factor - 1) * of_lack.own.sum() + (noise_factor - 1) * of_noise.own.sum();
    return std::abs(moved) < 0.2 * informed &&
           std::abs(flips - old_flips) <= 0.3 * old_flips + 1 / channel.count();
  }

  // Moves each term a share of the way to the one that fits its verdict.
  void refit(double share) {
    P curvature = 0;
    P positive = 0;
    for (Size at = 0; at < z_.size(); at += P::kSize) {
      const P sharpness = verdicts_.sharpness.template at<2>(at);
      const P h = verdicts_.narrowing.template at<2>(at) * sharpness * sharpness;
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
      const P sharpness = verdicts_.sharpness.template at<2>(at);
      const P h = max(verdicts_.narrowing.template at<2>(at), 0) * sharpness * sharpness * kept;
      const P rest = share / max(1 - h * spread_.template at<2>(at), kLeastShare);
      const P g = fma(centre_.template at<2>(at) - z_.template at<2>(at), h,
                      verdicts_.shift.template at<2>(at) * sharpness);
      const P weight = fma(h, rest, weights.template at<2>(at) * (1 - share));
      weights.put(at, weight);
      slopes.put(at, fma(g, rest, slopes.template at<2>(at) * (1 - share)));
      total += weight;
    }
    total_weight = total.sum();
  }

  // Multiplies the signal and all that depends on it.
  void rescale(double factor) {
    channel.scale_offset(factor);
    information /= factor * factor;
    scale(factor, z_);
    scale(1 / factor, slopes);
    scale(1 / (factor * factor), weights);
    for (double* value : {&lack, &noise, &variance}) *value *= factor * factor;
  }

  Channel<T> channel;
  Padded<T> weights;
  Padded<T> slopes;
  double power = 0;
  double lack = 0;
  double noise = 0;
  double flips = 0;
  double variance = 0;     // Of a prediction, averaged over the rows that have a say.
  double information = 0;  // The precision that they give to a column outside the set.
  double total_weight = 0;
  double leverage = 0;  // The share of `variance` that the uncertainty of the set makes up.

 private:
  static constexpr double kLeastShare = 0.02;
  static constexpr double kLeastLack = 1e-14;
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
  Padded<T> z_;
  Padded<T> centre_;  // Each row's prediction from all the others...
  Padded<T> spread_;  // ...and its variance.
  double least_spread_ = 0;
  typename Channel<T>::Verdicts verdicts_;
};

}  // namespace qiht
