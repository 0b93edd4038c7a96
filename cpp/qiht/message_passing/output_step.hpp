// The output step, which knows the bins. It learns the noise, the flips and the offset as it goes.
#pragma once

#include "qiht/posterior/amplitude.hpp"
#include "qiht/posterior/call.hpp"
#include "qiht/posterior/channel.hpp"
#include "qiht/priors/message.hpp"

namespace qiht {

template <class T>
class OutputStep {
  using P = typename Channel<T>::P;

 public:
  OutputStep(const ChannelModel& model, const Balance& balance, Size m, int parts)
      : model_(model),
        m_(m),
        parts_(parts),
        first_noise_(first_noise_share(balance)),
        channel_(model, m, parts, [&](Size row) { return balance.rows[row]; }) {}

  // Returns a first guess at the power of z.
  double begin(const Observed<T>& signal) {
    const double power = channel_.observe(signal);
    noise_variance_ = model_.noise ? std::pow(*model_.noise * signal.unit_ratio, 2)
                                   : first_noise_ * power * std::pow(channel_.evenness(), 2);
    flips_ = model_.flips.value_or(0);
    awaits_flips_ = !model_.flips;
    return power;
  }

  // Replaces the cavity by what the bins add to it. With g and h the slope and minus the curvature
  // of the log-likelihood, that has the mean p + g / mean(h), and the variance 1 / mean(h) - v.
  // `slopes` is scratch space.
  void apply(Message<T>& message, T* slopes) {
    // A message far sharper than the cavity would only amplify rounding errors.
    constexpr double kSharpest = 1e-3;
    const auto [on_z, on_noise, amplitude, corrupted] = parallel_sum(
        channel_.size(),
        [&](Size begin, Size end) { return find_moments(message, slopes, begin, end); });
    amplitude_ = amplitude;
    const double variance = channel_.count() / (on_z.weight.sum() * on_z.mean_reduction());
    for (int part = 0; model_.offset && part < parts_; ++part)
      refit_offset(part, variance, slopes + part * m_);
    parallel_packs<P>(channel_.size(),
                      [=, mean = message.mean.data(), step = P(variance)](Size at) {
                        fma(P::load(slopes + at), step, P::load(mean + at)).store(mean + at);
                      });

    message.variance = std::max(variance - message.variance, kSharpest * message.variance);
    // This has the fixed point of expectation-maximisation, and reaches zero faster.
    constexpr double kNoiseStep = 4;  // A longer step would outrun the messages.
    const double factor =
        std::clamp(on_noise.mean_square() / on_noise.mean_reduction(), 1 / kNoiseStep, kNoiseStep);
    if (!model_.noise) noise_variance_ = std::max(noise_variance_ * factor, 1e-30);
    if (!model_.flips && flips_ > 0) flips_ = learned_flips(corrupted / channel_.seen());
  }

  // Whether flips are to be learned, but have not been considered yet.
  bool awaits_flips() const { return awaits_flips_; }

  // Where the predictions have heavy tails, so do their errors, and none shows a flip.
  void consider_flips(bool light_tails) {
    awaits_flips_ = false;
    flips_ = light_tails ? kFirstFlips : 0;
  }

  double noise_variance() const { return noise_variance_; }
  double flips() const { return flips_; }
  double amplitude_variance() const { return amplitude_.variance(); }
  const Channel<T>& channel() const { return channel_; }

 private:
  // Weighted means of E[t]^2 and of 1 - var t. With a well-fitting model they agree.
  struct MomentSums {
    EIGEN_ALWAYS_INLINE void add(const P& weights, const P& truncated_mean,
                                 const P& own_reduction) {
      weight += weights;
      squared_mean = fma(weights * truncated_mean, truncated_mean, squared_mean);
      variance_reduction = fma(weights, own_reduction, variance_reduction);
    }
    void operator+=(const MomentSums& other) {
      weight += other.weight;
      squared_mean += other.squared_mean;
      variance_reduction += other.variance_reduction;
    }
    double mean_square() const { return squared_mean.sum() / weight.sum(); }
    // Corrupted bits can make the mean negative.
    double mean_reduction() const {
      return std::max(std::clamp<double>(variance_reduction.sum() / weight.sum(), 1e-4, 1),
                      kLeastCurvature * std::min(mean_square(), 1.0));
    }

    P weight = 0;
    P squared_mean = 0;
    P variance_reduction = 0;
  };

  // Sums over some of the bins.
  struct Totals {
    void operator+=(const Totals& other) {
      on_z += other.on_z;
      on_noise += other.on_noise;
      amplitude += other.amplitude;
      corrupted += other.corrupted;
    }

    MomentSums on_z;
    MomentSums on_noise;
    AmplitudeEvidence<T> amplitude;
    double corrupted = 0;
  };

  EIGEN_DONT_INLINE Totals find_moments(const Message<T>& cavity, T* slopes, Size begin,
                                        Size end) const {
    constexpr Size kBlock = Channel<T>::kBlock;
    const T* means = cavity.mean.data();
    const P noise = noise_variance_;
    const P variance = cavity.variance;
    const double flips = flips_;
    Totals found;
    for (Size start = begin; start < end; start += kBlock) {
      const Size count = std::min(kBlock, end - start);
      T inverse_stds[kBlock];
      T variance_reductions[kBlock];
      for (Size i = 0; i < count; i += P::kSize) {
        max(sqrt(1 / fma(channel_.noise_factors(start + i), noise, variance)), 1e-15)
            .store(inverse_stds + i);
      }
      found.corrupted += channel_.truncate(start, count, means + start, inverse_stds, flips,
                                           slopes + start, variance_reductions);
      for (Size i = 0, at = start; i < count; i += P::kSize, at += P::kSize) {
        const P inverse_std = P::load(inverse_stds + i) * channel_.present(at);
        const P truncated_mean = P::load(slopes + at);
        const P variance_reduction = P::load(variance_reductions + i);
        found.on_z.add(inverse_std * inverse_std, truncated_mean, variance_reduction);
        found.on_noise.add(inverse_std * inverse_std * channel_.noise_factors(at), truncated_mean,
                           variance_reduction);
        found.amplitude.add(P::load(means + at) * inverse_std, truncated_mean, variance_reduction);
        (truncated_mean * inverse_std).store(slopes + at);
      }
    }
    return found;
  }

  // Newton's step with the mean curvature, which the slopes then follow.
  void refit_offset(int part, double variance, T* slopes) {
    const T* reach = channel_.inverse_scales().data();
    const double along = parallel_sum_of(m_, [=](Size i) { return slopes[i] * reach[i]; }) /
                         parallel_sum_of(m_, [=](Size i) { return reach[i] * reach[i]; });
    parallel_each(m_, [=](Size i) { slopes[i] -= static_cast<T>(along) * reach[i]; });
    channel_.move_offset(part, along * variance);
  }

  const ChannelModel& model_;
  Size m_;
  int parts_;
  double first_noise_;
  Channel<T> channel_;
  AmplitudeEvidence<T> amplitude_;
  double noise_variance_ = 0;
  double flips_ = 0;
  bool awaits_flips_ = false;
};

}  // namespace qiht
