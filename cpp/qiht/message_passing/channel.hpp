// The denoiser of the measurements. Given that z is Gaussian, it weighs the exact likelihood of
// each observed bin: z + noise falls in it, or with probability `flips` the code is corrupted into
// another one at random. It is in double throughout, since narrow bins cancel digits.
//
// The operator's rows were normalised, so each has its bin divided by its scale, and the variance
// of its noise multiplied by a gain: one over the square of that scale.
#pragma once

#include <algorithm>
#include <optional>

#include "qiht/api/message_passing.hpp"
#include "qiht/message_passing/message.hpp"
#include "qiht/message_passing/mills_ratio.hpp"

namespace qiht {

template <class T>
class Channel {
 public:
  Channel(const ChannelModel& model, Size size)
      : model_(model), lower_(size), upper_(size), gains_(size) {}

  // Takes one signal's interleaved codes and dither, and returns a first guess at the power of z.
  double observe(const Code* codes, const T* dither, int parts) {
    const Quantizer<double>& q = model_.quantizer;
    const Size size = lower_.size();
    double power = 0;
    for (Size at = 0; at < size; ++at) {
      const Size i = at % parts * (size / parts) + at / parts;
      const double shift = dither != nullptr ? dither[at] : 0;
      const double lower = (q.lower(codes[at]) - shift) / model_.unit;
      const double upper = (q.upper(codes[at]) - shift) / model_.unit;
      const double level = (q.level(codes[at]) - shift) / model_.unit;
      const double typical = std::min(std::max(level, lower), upper);
      power += typical * typical;
      const double inverse = 1 / model_.row_scales[at / parts];
      lower_[i] = std::max(lower * inverse, -kFar);
      upper_[i] = std::min(upper * inverse, kFar);
      gains_[i] = inverse * inverse;
    }
    power = std::max(power / static_cast<double>(size), 1e-12);
    power_ = power;
    noise_variance_ = model_.first_noise * power;
    flips_ = model_.flips.value_or(0.01);
    return power;
  }

  // Writes what the bins add to the belief `in`, and learns from the fit. The noise is taken to
  // have at least the share `noise_floor` of the power.
  void denoise(const Message<T>& in, double noise_floor, Message<T>& out) {
    if (model_.noise) noise_variance_ = *model_.noise * *model_.noise;
    noise_variance_ = std::max(noise_variance_, noise_floor * power_);
    const Size size = lower_.size();
    Evidence on_z;
    Evidence on_noise;
    double corrupted = 0;
    for (Size at = 0; at < size; at += kWidth) {
      const Size width = std::min(kWidth, size - at);
      const auto centre = in.mean.segment(at, width).template cast<double>();
      Lanes gains = Lanes::Ones();
      Lanes low = Lanes::Zero();
      Lanes high = Lanes::Zero();
      Lanes present = Lanes::Zero();
      gains.head(width) = gains_.segment(at, width);
      low.head(width) = lower_.segment(at, width) - centre;
      high.head(width) = upper_.segment(at, width) - centre;
      present.head(width).setOnes();
      const Lanes precision = present / (in.variance + noise_variance_ * gains);
      const Lanes sharpness = precision.sqrt();
      const Posterior posterior = weigh(low * sharpness, high * sharpness);
      on_z.add(precision, posterior);
      on_noise.add(precision * gains, posterior);
      corrupted += (present * posterior.corrupted).sum();
      out.mean.segment(at, width) = (posterior.shift * sharpness).head(width).template cast<T>();
    }
    const double variance = static_cast<double>(size) / (on_z.weight * on_z.narrowed());
    out.mean = in.mean + static_cast<T>(variance) * out.mean;
    // A message far sharper than the belief would only amplify rounding errors.
    out.variance = std::max(variance - in.variance, 1e-3 * in.variance);
    if (!model_.noise) {
      const double factor = std::clamp(on_noise.moved() / on_noise.narrowed(), 0.25, 4.0);
      noise_variance_ = std::max(noise_variance_ * factor, 1e-30);
    }
    if (!model_.flips) flips_ = std::clamp(corrupted / static_cast<double>(size), 1e-9, 0.4);
  }

  double noise() const { return std::sqrt(noise_variance_); }
  double flips() const { return flips_; }

 private:
  static constexpr Size kWidth = 32;
  static constexpr double kFar = 1e100;
  using Lanes = Eigen::Array<double, kWidth, 1>;

  // Of standard normal values that were seen in bins.
  struct Posterior {
    Lanes shift;
    Lanes narrowing;  // One minus the variance.
    Lanes corrupted;
  };

  // Weighted means of the squared shift and of the narrowing. With a well-fitting model they agree.
  struct Evidence {
    void add(const Lanes& weights, const Posterior& posterior) {
      weight += weights.sum();
      squared_shift += (weights * posterior.shift.square()).sum();
      narrowing += (weights * posterior.narrowing).sum();
    }
    double moved() const { return squared_shift / weight; }
    // Corrupted bits can make the mean negative.
    double narrowed() const {
      return std::max(std::clamp(narrowing / weight, 1e-4, 1.0), 0.3 * std::min(moved(), 1.0));
    }

    double weight = 0;
    double squared_shift = 0;
    double narrowing = 0;
  };

  Posterior weigh(const Lanes& low, const Lanes& high) const {
    // Mirror each bin to the upper side, as [a, b). Where a >= 0, everything is divided by the
    // density at a, which may underflow.
    Lanes side;
    Lanes in_tail;
    for (Size i = 0; i < kWidth; ++i) side[i] = low[i] + high[i] < 0 ? -1 : 1;
    const Lanes a = (side * low).min(side * high).max(-35.0).min(1e4);
    const Lanes b = (side * low).max(side * high).max(a + 1e-5).min(a.abs() + 40.0);
    for (Size i = 0; i < kWidth; ++i) in_tail[i] = a[i] >= 0 ? 1 : 0;

    const Lanes density = (a.square() * -0.5).max(-620.0).exp() * (1 / std::sqrt(2 * kPi));
    const Lanes at_a = in_tail + (1 - in_tail) * density;
    const Lanes at_b = (at_a * ((a - b) * (a + b) * 0.5).max(-60.0).min(0.0).exp());
    const Lanes beyond_a = at_a * mills_(Lanes(a.abs()));
    const Lanes mass = in_tail * beyond_a + (1 - in_tail) * (1 - beyond_a) - at_b * mills_(b);
    const Lanes probability = mass * (in_tail * density + (1 - in_tail));

    const double stray = flips_ / static_cast<double>(model_.quantizer.size() - 1);
    const Lanes strayed = stray / ((1 - flips_ - stray) * probability + (stray + 1e-300));
    const Lanes weight = (1 - strayed) / mass;
    const Lanes shift = weight * (at_a - at_b);
    return {side * shift, shift.square() - weight * (a * at_a - b * at_b),
            strayed * (1 - probability)};
  }

  static const MillsRatio& mills_ratio() {
    static const MillsRatio ratio;
    return ratio;
  }

  const ChannelModel& model_;
  const MillsRatio& mills_ = mills_ratio();
  Vector<double> lower_;
  Vector<double> upper_;
  Vector<double> gains_;
  double power_ = 0;
  double noise_variance_ = 0;
  double flips_ = 0;
};

}  // namespace qiht
