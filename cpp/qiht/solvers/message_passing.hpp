// Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).
//
// Three stages each know one thing: the channel knows the bins, the prior knows what x is like,
// and the linear stage knows that z = A x. Each refines the belief that it is given.
#pragma once

#include "qiht/message_passing/alternating.hpp"
#include "qiht/message_passing/annealing.hpp"
#include "qiht/message_passing/extrinsic.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

// One thread's solver. It takes several signals through the iteration together.
template <class T>
class MessagePassingSolver {
 public:
  MessagePassingSolver(const RecoverProblem<T>& problem, const Spectrum<T>& spectrum,
                       LinearStage<T>& linear, const Prior<T>& prior, const RecoverOptions& options,
                       const RecoverResults<T>& results, Size lanes, Worker& worker)
      : problem_(problem),
        spectrum_(spectrum),
        linear_(linear),
        denoiser_(prior.denoiser(problem.shape.signal_parts, lanes)),
        team_(prior.team),
        results_(results),
        worker_(worker),
        heard_(problem.shape.m * problem.shape.measurement_parts),
        verdicts_(heard_.mean.size()),
        running_(lanes) {
    for (Size lane = 0; lane < lanes; ++lane) {
      if (!spectrum.annealed) {
        courses_.push_back(std::make_unique<ExtrinsicCourse<T>>(problem, options, lane));
      } else if (prior.of_samples) {
        courses_.push_back(std::make_unique<AlternatingCourse<T>>(problem, options, lane));
      } else {
        courses_.push_back(std::make_unique<AnnealingCourse<T>>(problem, options, lane));
      }
      if (lane % team_ == 0) idle_.push_back(lane);
    }
  }

  // Takes another block of whole teams whenever there is room for it.
  void solve(Size block) {
    while (!worker_.stop_requested()) {
      Size first = 0;
      Size count = 0;
      while ((live_.empty() || static_cast<Size>(idle_.size()) * team_ >= block) &&
             worker_.take(first, count)) {
        for (Size i = 0; i < count; i += team_) begin(first + i);
      }
      if (live_.empty()) return;
      iterate();
    }
  }

 private:
  Size leader(const Course<T>& course) const { return course.lane - course.lane % team_; }

  void begin(Size first) {
    for (Size i = 0; i < team_; ++i) {
      live_.push_back(courses_[idle_.back() + i].get());
      live_.back()->signal = first + i;
      live_.back()->begin(problem_.observed(first + i), *denoiser_);
    }
    running_[idle_.back()] = team_;
    idle_.pop_back();
  }

  void iterate() {
    for (Course<T>* course : live_) course->hear_channel(verdicts_, heard_);
    ridges_.assign(live_.begin(), live_.end());
    linear_.solve(ridges_);
    beliefs_.clear();
    Size asked = -1;  // The leader of the last team that was.
    for (Course<T>* course : live_) {
      if (!course->hear_linear_stage(spectrum_) || leader(*course) == asked) continue;
      // A signal that has ended still gives its team its last evidence.
      asked = leader(*course);
      for (Size i = 0; i < team_; ++i) beliefs_.push_back(courses_[asked + i].get());
    }
    if (!beliefs_.empty()) denoiser_->denoise(beliefs_);
    std::size_t kept = 0;
    for (Course<T>* course : live_) {
      if (const std::optional<Status> status = course->hear_prior()) {
        finish(*course, *status);
        if (--running_[leader(*course)] == 0) idle_.push_back(leader(*course));
      } else {
        live_[kept++] = course;
      }
    }
    live_.resize(kept);
  }

  void finish(Course<T>& course, Status status) {
    const Shape& shape = problem_.shape;
    const Size signal = course.signal;
    to_interleaved(course.estimate.data(), shape.n, shape.signal_parts,
                   results_.mean + signal * shape.n * shape.signal_parts);
    T* deviations = results_.std + signal * shape.n;
    for (Size j = 0; j < shape.n; ++j) deviations[j] = std::sqrt(course.errors[j]);
    results_.noise[signal] = course.channel.noise();
    results_.flips[signal] = course.channel.flips();
    results_.iterations[signal] = course.iterations;
    results_.status[signal] = status;
    course.channel.bins().report_offset(1, results_.offset, signal);
    if (status == Status::kDiverged) {  // Its evidence is not to reach its team.
      course.noisy.mean.fill(0);
      course.noisy.variance = 1e12;
    }
    worker_.count_done();
  }

  const RecoverProblem<T>& problem_;
  const Spectrum<T>& spectrum_;
  LinearStage<T>& linear_;
  std::unique_ptr<Denoiser<T>> denoiser_;
  Size team_;
  const RecoverResults<T>& results_;
  Worker& worker_;
  Message<T> heard_;
  typename Channel<T>::Verdicts verdicts_;
  std::vector<std::unique_ptr<Course<T>>> courses_;
  std::vector<Course<T>*> live_;
  std::vector<Size> idle_;     // The first lanes of teams.
  std::vector<Size> running_;  // How many of the team that starts at each lane are live.
  std::vector<Ridge<T>*> ridges_;
  Beliefs<T> beliefs_;
};

}  // namespace qiht
