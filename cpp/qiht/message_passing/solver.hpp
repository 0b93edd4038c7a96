// Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).
//
// B is the balanced operator. Three steps pass Gaussian messages about x and z = B x, each a mean
// and one variance. A step combines its input with what it alone knows, and passes on only what it
// has added:
//
// 1. The output step knows the bins (`output_step.hpp`). From the cavity N(p, v) of z, it gives
//      from_bins = N(p + g / mean(h), 1 / mean(h) - v),  with g and h from `posterior/channel.hpp`.
// 2. The LMMSE step knows B (`lmmse/step.hpp`). From from_bins = N(q, u) and from_prior = N(r, w),
//      x = argmin |B x - q|^2 / u + |x - r|^2 / w,  with d degrees of freedom.
//    It gives the denoiser  noisy = N(r + (x - r) n / d, w (n - d) / d),
//    and the output step   cavity = N(q - (q - B x) m / (m - d), u d / (m - d)).
// 3. The denoising step knows the prior (`priors/denoiser.hpp`). From noisy = N(s, t), it finds the
//    estimate e with the divergence a, and gives
//      from_prior = N((e - a s) / (1 - a), t a / (1 - a)).
//
// One variance for all entries is right only if the errors are white Gaussian noise. So an answer
// stands only if they were, on that signal. `state.hpp` has the messages, and those tests. They
// also use what the working set found out about the columns, in `Call::set_outcomes`.
#pragma once

#include "qiht/lmmse/fastest.hpp"
#include "qiht/message_passing/state.hpp"
#include "qiht/posterior/finish.hpp"
#include "qiht/posterior/queue.hpp"

namespace qiht {

// One thread's solver. It takes several signals through the iteration together.
template <class T>
class MessagePassingSolver {
  using State = MessageState<T>;

 public:
  MessagePassingSolver(const Call<T>& call, const Spectrum<T>& spectrum, const Prior<T>& prior,
                       const Signals& signals, Queue& queue, Size lanes, Worker& worker)
      : call_(call),
        shape_(call.problem.shape),
        spectrum_(spectrum),
        columns_(spectrum.live, shape_.n),
        signals_(signals),
        queue_(queue),
        worker_(worker),
        group_(prior.group),
        denoiser_(prior.denoiser(shape_.signal_parts, lanes)),
        map_(call.instrument.op->linear_map(shape_)),
        measurements_((spectrum.factors != nullptr ? 1 : lanes) * shape_.m *
                      shape_.measurement_parts),
        finish_(call, *map_, measurements_.data(), worker),
        lmmse_(spectrum, *map_, shape_, call.instrument.balance, lanes, measurements_.data()),
        statuses_(lanes),
        running_(lanes) {
    for (Size lane = 0; lane < lanes; ++lane) {
      states_.push_back(std::make_unique<State>(call, columns_.size(), lane));
      if (lane % group_ == 0) idle_.push_back(lane);
    }
  }

  // Takes another block of whole groups whenever there is room for it.
  void solve(Size block) {
    while (!worker_.stop_requested()) {
      Size first = 0;
      Size count = 0;
      while ((live_.empty() || static_cast<Size>(idle_.size()) * group_ >= block) &&
             worker_.take(first, count)) {
        for (Size i = 0; i < count; i += group_) begin(first + i);
      }
      if (live_.empty()) return;
      iterate();
    }
  }

 private:
  // The first lane of a signal's group.
  Size leader(const State& state) const { return state.belief.lane - state.belief.lane % group_; }

  void begin(Size first) {
    for (Size i = 0; i < group_; ++i) {
      live_.push_back(states_[idle_.back() + i].get());
      live_.back()->begin(signals_[first + i], *denoiser_);
    }
    running_[idle_.back()] = group_;
    idle_.pop_back();
  }

  void iterate() {
    problems_.clear();
    for (State* state : live_) problems_.push_back(&state->output_step(measurements_.data()));
    lmmse_.solve(problems_);
    beliefs_.clear();
    Size last_leader = -1;
    for (State* state : live_) {
      state->after_lmmse_step(spectrum_);
      if (std::exchange(last_leader, leader(*state)) == leader(*state)) continue;
      // A signal that has ended still gives its group its last evidence.
      for (Size i = 0; i < group_; ++i) beliefs_.push_back(&states_[last_leader + i]->belief);
    }
    denoiser_->denoise(beliefs_);
    std::size_t kept = 0;
    for (State* state : live_) {
      const std::optional<Status> status = state->after_denoising_step();
      if (!status) {
        live_[kept++] = state;
        continue;
      }
      statuses_[state->belief.lane] = *status;
      if (*status == Status::kDiverged) state->silence();
      if (--running_[leader(*state)] == 0) end_group(leader(*state));
    }
    live_.resize(kept);
  }

  // The signals of a group stand or fall together, as most of them do.
  void end_group(Size first) {
    idle_.push_back(first);
    Size passed = 0;
    for (Size lane = first; lane < first + group_; ++lane) {
      if (statuses_[lane] == Status::kDiverged) return;
      write(*states_[lane]);
      const State& state = *states_[lane];
      const bool before_search = group_ == 1 && call_.instrument.offers_svd &&
                                 call_.set_outcomes[state.signal] == SetOutcome::kUntried;
      passed +=
          state.assumptions_hold(spectrum_) && !(before_search && state.may_be_trapped(spectrum_));
    }
    for (Size lane = first; 2 * passed > group_ && lane < first + group_; ++lane) {
      const State& state = *states_[lane];
      finish_(state.signal, state.summary(statuses_[lane]));
      queue_.answered(state.signal);
    }
  }

  void write(const State& state) const {
    const int parts = shape_.signal_parts;
    const Scales& scales = call_.instrument.balance.columns;
    T* mean = call_.mean(state.signal);
    T* deviations = call_.std(state.signal);
    const auto live = static_cast<double>(columns_.size());
    if (columns_.size() < shape_.n) {  // An entry that is not measured may be like any other.
      const double energy = sum_of(columns_.size() * parts, [&](Size i) {
        const Size j = i % columns_.size();
        return (std::pow(state.estimate()[i], 2) + state.belief.variance[j] / parts) /
               std::pow(scales[columns_[j]], 2);
      });
      std::fill_n(mean, shape_.n * parts, T{0});
      std::fill_n(deviations, shape_.n, static_cast<T>(std::sqrt(energy / live)));
    }
    if (scales.stride == 0 && parts == 1) {  // This vectorises.
      return parallel_each(
          shape_.n, [=, inverse = static_cast<T>(1 / scales[0]), estimate = state.estimate().data(),
                     variances = state.belief.variance.data()](Size j) {
            mean[j] = estimate[j] * inverse;
            deviations[j] = std::sqrt(variances[j]) * inverse;
          });
    }
    parallel_each(columns_.size(), [&](Size j) {
      const auto inverse = static_cast<T>(1 / scales[columns_[j]]);
      for (int part = 0; part < parts; ++part)
        mean[columns_[j] * parts + part] = state.estimate()[part * columns_.size() + j] * inverse;
      deviations[columns_[j]] = std::sqrt(state.belief.variance[j]) * inverse;
    });
  }

  const Call<T>& call_;
  const Shape& shape_;
  const Spectrum<T>& spectrum_;
  LiveColumns columns_;
  const Signals& signals_;
  Queue& queue_;
  Worker& worker_;
  Size group_;
  std::unique_ptr<Denoiser<T>> denoiser_;
  std::unique_ptr<LinearMap<T>> map_;
  Padded<T> measurements_;  // Scratch space, which the steps take in turn.
  Finish<T> finish_;
  AnyLmmse<T> lmmse_;
  std::vector<std::unique_ptr<State>> states_;
  std::vector<State*> live_;
  std::vector<Status> statuses_;
  std::vector<Size> idle_;     // The first lanes of groups.
  std::vector<Size> running_;  // How many of the group that starts at each lane are live.
  std::vector<LmmseProblem<T>*> problems_;
  Beliefs<T> beliefs_;
};

}  // namespace qiht
