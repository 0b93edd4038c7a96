// The stage that knows the bins. It learns the noise and the corruption as it goes.
#pragma once

#include "qiht/channel.hpp"
#include "qiht/message_passing/message.hpp"

namespace qiht {

template <class T>
class ChannelStage {
  using P = typename Channel<T>::P;

 public:
  ChannelStage(const ChannelModel& model, Size m, int parts)
      : model_(model), channel_(model, m, parts) {}

  // Returns a first guess at the power of z.
  double begin(const Observed<T>& signal) {
    power_ = channel_.observe(signal);
    noise_variance_ = model_.noise ? *model_.noise * *model_.noise : channel_.first_noise();
    learns_noise_ = !model_.noise;
    flips_ = model_.flips.value_or(0);
    trusts_ = !model_.flips;
    jumps_ = false;
    return power_;
  }

  // Writes what the bins add to the belief `in`, and learns from the fit.
  void denoise(const Message<T>& in, typename Channel<T>::Verdicts& verdicts, Message<T>& out) {
    Evidence on_z;
    Evidence on_noise;
    for (Size at = 0; at < channel_.size(); at += P::kSize) {
      verdicts.sharpness.put(at, sqrt(1 / fma(channel_.gains(at), noise_variance_, in.variance)));
    }
    channel_.weigh(in.mean, flips_, verdicts);
    for (Size at = 0; at < channel_.size(); at += P::kSize) {
      const P sharpness = verdicts.sharpness.template at<2>(at) * channel_.present(at);
      const P shift = verdicts.shift.template at<2>(at);
      const P narrowing = verdicts.narrowing.template at<2>(at);
      on_z.add(sharpness * sharpness, shift, narrowing);
      on_noise.add(sharpness * sharpness * channel_.gains(at), shift, narrowing);
      out.mean.put(at, shift * sharpness);
    }
    const double variance = channel_.count() / (on_z.weight.sum() * on_z.narrowed());
    mix(1, in.mean, variance, out.mean, out.mean);
    // A message far sharper than the belief would only amplify rounding errors.
    out.variance = std::max(variance - in.variance, 1e-3 * in.variance);
    if (learns_noise_) {
      const double factor = std::clamp(on_noise.moved() / on_noise.narrowed(), 0.25, 4.0);
      const double known = jumps_ ? in.variance * on_z.weight.sum() / on_noise.weight.sum() : 0;
      noise_variance_ = std::max((noise_variance_ + known) * factor - known, 1e-30);
    }
    if (!model_.flips && flips_ > 0) flips_ = std::clamp(verdicts.corrupted, 1e-9, 0.4);
  }

  // Learning starts from next to no noise, which it then raises only on evidence.
  void start_quiet() { noise_variance_ *= learns_noise_ ? 1e-5 : 1; }
  // Learning then scales the whole variance, and not the noise's share, so that can rise from
  // nothing.
  void let_noise_jump() { jumps_ = true; }
  void hold_noise() { learns_noise_ = false; }

  // Whether corruption is to be learned, but has not been considered yet.
  bool trusts() const { return trusts_; }

  // Where the predictions have heavy tails, so do their errors, and none shows corruption.
  void consider_flips(const Padded<T>& predictions) {
    const double power = dot(predictions, predictions) / channel_.count();
    P fourth = 0;
    for (Size at = 0; power > 0 && at < channel_.size(); at += P::kSize) {
      const P z = predictions.template at<2>(at) * (1 / std::sqrt(power));
      fourth = fma(z * z, z * z, fourth);
    }
    trusts_ = false;
    flips_ = fourth.sum() < 6 * channel_.count() ? 0.01 : 0;
  }

  double noise() const { return std::sqrt(noise_variance_); }
  double flips() const { return flips_; }
  const Channel<T>& bins() const { return channel_; }

 private:
  // Weighted means of the squared shift and of the narrowing. With a well-fitting model they agree.
  struct Evidence {
    EIGEN_ALWAYS_INLINE void add(const P& weights, const P& shift, const P& own_narrowing) {
      weight += weights;
      squared_shift = fma(weights * shift, shift, squared_shift);
      narrowing = fma(weights, own_narrowing, narrowing);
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

  const ChannelModel& model_;
  Channel<T> channel_;
  double power_ = 0;
  double noise_variance_ = 0;
  double flips_ = 0;
  bool learns_noise_ = false;
  bool trusts_ = false;
  bool jumps_ = false;
};

}  // namespace qiht
