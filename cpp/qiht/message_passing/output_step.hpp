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
    noise_variance_ = model_.noise ? std::pow(*model_.noise * signal.zoom, 2)
                                   : first_noise_ * power * std::pow(channel_.evenness(), 2);
    flips_ = model_.flips.value_or(0);
    awaits_flips_ = !model_.flips;
    return power;
  }

  // Replaces the cavity by what the bins add to it. With g and h the slope and minus the curvature
  // of the log-likelihood, that has the mean p + g / mean(h), and the variance 1 / mean(h) - v.
  // `slopes` is scratch space.
  void apply(Message<T>& message, T* slopes) {
    const auto [on_z, on_noise, amplitude, corrupted] = parallel_sum(
        channel_.size(), [&](Size begin, Size end) { return weigh(message, slopes, begin, end); });
    amplitude_ = amplitude;
    const double variance = channel_.count() / (on_z.weight.sum() * on_z.narrowed());
    for (int part = 0; model_.offset && part < parts_; ++part)
      refit_offset(part, variance, slopes + part * m_);
    parallel_packs<P>(channel_.size(),
                      [=, mean = message.mean.data(), step = P(variance)](Size at) {
                        fma(P::load(slopes + at), step, P::load(mean + at)).store(mean + at);
                      });
    // A message far sharper than the cavity would only amplify rounding errors.
    message.variance = std::max(variance - message.variance, 1e-3 * message.variance);
    // This has the fixed point of expectation-maximisation, and reaches zero faster.
    const double factor = std::clamp(on_noise.moved() / on_noise.narrowed(), 0.25, 4.0);
    if (!model_.noise) noise_variance_ = std::max(noise_variance_ * factor, 1e-30);
    if (!model_.flips && flips_ > 0) flips_ = std::clamp(corrupted / channel_.seen(), 1e-9, 0.4);
  }

  // Whether flips are to be learned, but have not been considered yet.
  bool awaits_flips() const { return awaits_flips_; }

  // Where the predictions have heavy tails, so do their errors, and none shows a flip.
  void consider_flips(bool light_tails) {
    awaits_flips_ = false;
    flips_ = light_tails ? 0.01 : 0;
  }

  double noise_variance() const { return noise_variance_; }
  double flips() const { return flips_; }
  double amplitude_variance() const { return amplitude_.variance(); }
  const Channel<T>& channel() const { return channel_; }

 private:
  // Weighted means of the squared shift and of the narrowing. With a well-fitting model they agree.
  struct Evidence {
    EIGEN_ALWAYS_INLINE void add(const P& weights, const P& shift, const P& own_narrowing) {
      weight += weights;
      squared_shift = fma(weights * shift, shift, squared_shift);
      narrowing = fma(weights, own_narrowing, narrowing);
    }
    void operator+=(const Evidence& other) {
      weight += other.weight;
      squared_shift += other.squared_shift;
      narrowing += other.narrowing;
    }
    double moved() const { return squared_shift.sum() / weight.sum(); }
    // Corrupted bits can make the mean negative.
    double narrowed() const {
      return std::max(std::clamp<double>(narrowing.sum() / weight.sum(), 1e-4, 1),
                      0.3 * std::min(moved(), 1.0));
    }

    P weight = 0;
    P squared_shift = 0;
    P narrowing = 0;
  };

  // What some of the bins say.
  struct Findings {
    void operator+=(const Findings& other) {
      on_z += other.on_z;
      on_noise += other.on_noise;
      amplitude += other.amplitude;
      corrupted += other.corrupted;
    }

    Evidence on_z;
    Evidence on_noise;
    AmplitudeEvidence<T> amplitude;
    double corrupted = 0;
  };

  EIGEN_DONT_INLINE Findings weigh(const Message<T>& cavity, T* slopes, Size begin,
                                   Size end) const {
    constexpr Size kBlock = Channel<T>::kBlock;
    const T* means = cavity.mean.data();
    const P noise = noise_variance_;
    const P variance = cavity.variance;
    const double flips = flips_;
    Findings found;
    for (Size start = begin; start < end; start += kBlock) {
      const Size count = std::min(kBlock, end - start);
      T sharpnesses[kBlock];
      T narrowings[kBlock];
      for (Size i = 0; i < count; i += P::kSize) {
        max(sqrt(1 / fma(channel_.gains(start + i), noise, variance)), 1e-15)
            .store(sharpnesses + i);
      }
      found.corrupted += channel_.truncate(start, count, means + start, sharpnesses, flips,
                                           slopes + start, narrowings);
      for (Size i = 0, at = start; i < count; i += P::kSize, at += P::kSize) {
        const P sharpness = P::load(sharpnesses + i) * channel_.present(at);
        const P shift = P::load(slopes + at);
        const P narrowing = P::load(narrowings + i);
        found.on_z.add(sharpness * sharpness, shift, narrowing);
        found.on_noise.add(sharpness * sharpness * channel_.gains(at), shift, narrowing);
        found.amplitude.add(P::load(means + at) * sharpness, shift, narrowing);
        (shift * sharpness).store(slopes + at);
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
