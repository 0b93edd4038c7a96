// The factors of the measurements in expectation propagation. They learn the noise and the flips.
//
// Let a measurement have the cavity N(p, v), and let g and -h be the slope and the curvature in p
// of the logarithm of its bin's chance. Then its site has the precision h / (1 - h v), and its
// centre at p + g / h.
#pragma once

#include "qiht/posterior/amplitude.hpp"
#include "qiht/posterior/call.hpp"
#include "qiht/posterior/channel.hpp"
#include "qiht/propagation/linear_step.hpp"

namespace qiht {

template <class Real>
class BinFactors {
  using P = typename Channel<Real>::P;

 public:
  BinFactors(const ChannelModel& model, const Balance& balance, const Shape& shape)
      : channel(model, shape.m, shape.measurement_parts,
                [&](Size row) { return balance.rows[row]; }),
        cavities(channel.size()),
        sites(channel.size()),
        model_(model),
        moments_(channel.size()) {}

  // Returns the power of the levels.
  template <class T>
  double observe(const Observed<T>& signal) {
    given_noise_ = std::pow(model_.noise.value_or(0) * signal.unit_ratio, 2);
    return channel.observe(signal);
  }

  // z has this `power`. A noise that is learned starts at this share of it.
  void begin(double power, double noise_share) {
    least_variance_ = kLeastVariance * power;
    noise = learns_noise() ? noise_share * power : given_noise_;
    flips = model_.flips.value_or(0);
  }

  // Moves each site a `share` of the way to the one that matches its moments. The cavities of the
  // first round are the prior's, which shows nothing of the noise. Flips come in after the noise,
  // or they would be taken for it.
  EIGEN_DONT_INLINE void refit(bool pooled, std::int64_t round, double share) {
    const bool first = round == 1;
    Sums sums = find_moments();
    if (!first && learns_noise() && learn_noise()) sums = find_moments();
    if (!model_.flips && !first)
      flips = flips > 0 ? learned_flips(moments_.corrupted) : kTraceOfFlips;
    // Corrupted codes can make the curvature negative.
    const double curvature =
        std::max({sums.curvature, kLeastCurvature * std::min(sums.squared_slope, sums.precision),
                  1e-4 * sums.precision});
    excess = {sums.squared_slope / curvature, channel.count() * curvature / sums.precision};
    const P mean_curvature = curvature / channel.count();
    for (Size at = 0; at < channel.size(); at += P::kSize) {
      const P inverse_std = moments_.inverse_std.template at<2>(at);
      const P h = pooled ? mean_curvature
                         : max(moments_.variance_reduction.template at<2>(at), 0) * inverse_std *
                               inverse_std;
      const P weight = share / max(1 - h * cavities.variances.template at<2>(at), kSharpest);
      const P pull = fma(h, cavities.means.template at<2>(at),
                         moments_.truncated_mean.template at<2>(at) * inverse_std) *
                     channel.present(at);
      const P precision = h * weight;
      sites.pulls.put(at, first ? pull * weight
                                : fma(pull, weight, sites.pulls.template at<2>(at) * (1 - share)));
      sites.precisions.put(
          at, first ? precision : fma(sites.precisions.template at<2>(at), 1 - share, precision));
    }
  }

  double amplitude_variance() const {
    return amplitude_evidence<Real>(cavities.means, moments_).variance();
  }

  Channel<Real> channel;
  Cavities<Real> cavities;
  GaussianSites<Real> sites;
  double noise = 0;  // A variance.
  double flips = 0;
  ChiSquared excess;  // sum(g^2) / sum(h).

 private:
  // These two keep the covariance within the digits of Real.
  static constexpr double kLeastVariance =
      sizeof(Real) == 4 ? 1e-5 : 1e-11;  // Of a measurement, over the power.
  static constexpr double kSharpest =
      sizeof(Real) == 4 ? 1e-4 : 1e-7;  // The variance of a site, over its cavity's.
  static constexpr double kTraceOfFlips =
      1e-6;  // So few change nothing, unless the codes call for more.

  struct Sums {
    double squared_slope;
    double curvature;
    double precision;
  };

  // Signs alone show the noise only relative to the signal, so there it is learned even if given.
  bool learns_noise() const { return !model_.noise || (model_.signs_only && given_noise_ > 0); }

  EIGEN_DONT_INLINE Sums find_moments() {
    for (Size at = 0; at < channel.size(); at += P::kSize) {
      const P variance =
          fma(channel.noise_factors(at), noise, cavities.variances.template at<2>(at));
      moments_.inverse_std.put(at, sqrt(1 / max(variance, least_variance_)));
    }
    channel.find_moments(cavities.means, flips, moments_);
    P squared_slope = 0;
    P curvature = 0;
    P total = 0;
    for (Size at = 0; at < channel.size(); at += P::kSize) {
      const P precision = moments_.inverse_std.template at<2>(at) *
                          moments_.inverse_std.template at<2>(at) * channel.present(at);
      const P truncated_mean = moments_.truncated_mean.template at<2>(at);
      squared_slope = fma(truncated_mean * truncated_mean, precision, squared_slope);
      curvature = fma(moments_.variance_reduction.template at<2>(at), precision, curvature);
      total += precision;
    }
    return {squared_slope.sum(), curvature.sum(), total.sum()};
  }

  // One step of Fisher scoring. A row's likelihood has the slope (g^2 - h) / 2 in its variance.
  // Returns whether the step was long enough to change the moments.
  EIGEN_DONT_INLINE bool learn_noise() {
    // The prior on the logarithm of the noise is worth about one row.
    constexpr double kPriorSlope = 0.25;
    constexpr double kPriorInformation = 0.5;
    constexpr double kFastestFall = 0.2;  // The most that one step changes the noise by.
    constexpr double kFastestRise = 10.0;
    constexpr double kStandardErrors = 2;  // The slope at which a noise of zero starts to rise.
    P slopes = 0;
    P squared_slopes = 0;
    P squared_curvatures = 0;
    for (Size at = 0; at < channel.size(); at += P::kSize) {
      const P weight = moments_.inverse_std.template at<2>(at) *
                       moments_.inverse_std.template at<2>(at) * channel.noise_factors(at);
      const P h = moments_.variance_reduction.template at<2>(at) * weight;
      const P slope = moments_.truncated_mean.template at<2>(at) *
                          moments_.truncated_mean.template at<2>(at) * weight -
                      h;
      slopes += slope;
      squared_slopes = fma(slope, slope, squared_slopes);
      squared_curvatures = fma(h, h, squared_curvatures);
    }
    // The first is the information of coarse bins, and the second that of fine ones.
    const double information =
        std::min<double>(squared_slopes.sum(), 2 * squared_curvatures.sum()) / 4 + 1e-300;
    const double slope = slopes.sum() / 2;
    const double before = noise;
    if (noise > 0) {
      // A weak prior on its logarithm keeps a few quiet rows from taking it to zero.
      noise *= std::clamp(
          1 + (slope * noise + kPriorSlope) / (information * noise * noise + kPriorInformation),
          kFastestFall, kFastestRise);
    } else if (slope > kStandardErrors * std::sqrt(information)) {
      noise = std::min(slope / information, least_variance_ / kLeastVariance);
    }
    return std::pow(noise - before, 2) * information > 1;
  }

  const ChannelModel& model_;
  typename Channel<Real>::Moments moments_;
  double given_noise_ = 0;
  double least_variance_ = 0;
};

}  // namespace qiht
