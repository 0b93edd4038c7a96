// One signal's messages, and what steers them from the linear stage through the prior and back.
#pragma once

#include <optional>

#include "qiht/message_passing/channel_stage.hpp"
#include "qiht/message_passing/linear_stage.hpp"
#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class Course : public Interface, public Ridge<T>, public Belief<T> {
 public:
  Course(const RecoverProblem<T>& problem, const RecoverOptions& options, Size own_lane)
      : Ridge<T>{Padded<T>(problem.shape.n * problem.shape.signal_parts),
                 Padded<T>(problem.shape.m * problem.shape.measurement_parts)},
        Belief<T>(own_lane, problem.shape.n, problem.shape.signal_parts),
        channel(problem.channel, problem.shape.m, problem.shape.measurement_parts),
        estimate(this->r.size()),
        errors(problem.shape.n),
        options_(options),
        x_size_(static_cast<double>(problem.shape.n * problem.shape.signal_parts)),
        z_size_(static_cast<double>(problem.shape.m * problem.shape.measurement_parts)),
        parts_(problem.shape.signal_parts),
        from_prior_(this->r.size()),
        to_channel_(this->p.size()),
        from_channel_(this->p.size()) {}

  void begin(const Observed<T>& observed, Denoiser<T>& denoiser) {
    const double power = channel.begin(observed);
    // A signal that diverged may have left NaN in the padding.
    for (Padded<T>* array : {&to_channel_.mean, &from_channel_.mean, &from_prior_.mean, &estimate,
                             &this->mean, &this->variance}) {
      array->fill(0);
    }
    to_channel_.variance = power;
    from_prior_.variance = power * z_size_ / x_size_;
    errors.fill(static_cast<T>(from_prior_.variance * parts_));
    denoiser.begin(this->lane, from_prior_.variance, z_size_ / x_size_);
    iterations = 0;
    start();
  }

  // Poses the problem of the linear stage. The arguments are scratch space.
  void hear_channel(typename Channel<T>::Verdicts& verdicts, Message<T>& heard) {
    channel.denoise(to_channel_, verdicts, heard);
    if (iterations == 0) {
      from_channel_ = heard;
    } else {
      from_channel_.approach_warily(heard, damping());
    }
    this->r = from_prior_.mean;
    this->p = from_channel_.mean;
    this->ridge = from_channel_.variance / from_prior_.variance;
  }

  // Returns whether the prior is to be asked.
  bool hear_linear_stage(const Spectrum<T>& spectrum) {
    const Freedom freedom(spectrum, this->ridge);
    const double open = freedom.undecided(z_size_);
    mix(1, from_channel_.mean, -z_size_ / open, this->p, to_channel_.mean);
    to_channel_.variance = from_channel_.variance * freedom.decided / open;
    return ask_prior(spectrum, freedom);
  }

  // Returns the reason to stop, if there is one.
  virtual std::optional<Status> hear_prior() = 0;

  ChannelStage<T> channel;
  Padded<T> estimate;
  Padded<T> errors;  // The variance of each entry.
  Size signal = 0;
  std::int64_t iterations = 0;

 protected:
  virtual void start() {}
  virtual bool ask_prior(const Spectrum<T>& spectrum, const Freedom& freedom) = 0;
  // The share of the way that a belief moves to a new one.
  virtual double damping() const = 0;

  // The quantizer's table spans at most one unit, so no sane mean square comes near this.
  bool blown_up(double energy) const {
    return !(energy + from_prior_.variance + to_channel_.variance < 1e12 * (x_size_ + z_size_));
  }

  const RecoverOptions& options_;
  double x_size_;
  double z_size_;
  int parts_;
  Message<T> from_prior_;
  Message<T> to_channel_;
  Message<T> from_channel_;
};

}  // namespace qiht
