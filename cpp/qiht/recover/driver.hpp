// Takes each signal from its codes to its answer.
//
// It tries a few methods in turn, the fastest and boldest first. Each tests its own assumptions on
// that signal, and passes it on if they fail:
//   the working set     few entries, on columns that are nearly orthogonal;
//   the support search  few entries, behind any operator;
//   message passing     any prior, behind an operator that makes its errors white;
//   the fit             no assumption.
//
// Which of them a signal meets depends on its prior:
//   Sparse             the working set; the search, but only if the columns did not suit the
//                      working set; message passing; the fit. Behind an operator that offers its
//                      SVD, message passing is the fastest, and also gets the first try.
//   Joint              message passing; the search; the fit, which takes each signal alone.
//   one for samples    message passing, if the operator scrambles; the fit.
//   Gaussian, Symbols  only expectation propagation on all entries, in `propagation/`.
//
// A signal's route, like its answer, never depends on the other signals of the batch.
#pragma once

#include "qiht/lmmse/balanced_map.hpp"
#include "qiht/priors/make.hpp"
#include "qiht/recover/methods.hpp"
#include "qiht/recover/scrambling.hpp"

namespace qiht {

template <class T>
class Driver {
 public:
  Driver(const Call<T>& call, const Poll& poll)
      : call_(call), problem_(call.problem), queue_(problem_.signals, poll) {}

  void run() {
    if (problem_.gaussian_or_symbols()) return Methods<T>::propagate(call_, queue_.poll());
    if (problem_.samples != nullptr) {
      if (scrambles(call_))
        Methods<T>::pass_messages(call_, spectrum(), *problem_.samples, queue_.waiting(), queue_);
    } else if (problem_.entries.group > 1) {
      solve_groups();
    } else {
      solve_sparse();
    }
    if (const Signals rest = queue_.waiting(); !rest.empty())
      Methods<T>::fit(call_, problem_.samples != nullptr ? Scales{} : column_norms(), rest, queue_);
  }

 private:
  // In which units all entries have the same prior.
  enum class Alike : std::uint8_t { kInUserUnits, kWhenBalanced };

  void solve_sparse() {
    const std::vector<SetOutcome>& outcomes = call_.set_outcomes;
    if (call_.instrument.offers_svd) pass_sparse_messages(queue_.waiting(), Alike::kInUserUnits);
    if (const Signals all = queue_.waiting(); !all.empty())
      Methods<T>::working_set(call_, all, queue_);
    const auto with = [&](SetOutcome outcome) {
      return queue_.waiting([&](Size signal) { return outcomes[signal] == outcome; });
    };
    search_supports(with(SetOutcome::kUnsuitableColumns));
    const Signals balanced = with(SetOutcome::kTooManyAlikeWhenBalanced);
    const Signals others = queue_.waiting(
        [&](Size signal) { return outcomes[signal] != SetOutcome::kTooManyAlikeWhenBalanced; });
    pass_sparse_messages(others, Alike::kInUserUnits);
    pass_sparse_messages(balanced, Alike::kWhenBalanced);
  }

  // Message passing comes first here, since it shares a support best.
  void solve_groups() {
    pass_sparse_messages(queue_.waiting(), Alike::kInUserUnits);
    search_supports(queue_.waiting());
  }

  void search_supports(const Signals& signals) {
    if (!signals.empty()) Methods<T>::search_supports(call_, column_norms(), signals, queue_);
  }

  // Balancing multiplies entry j by the scale of its column, and so its prior too, unless the
  // entries are alike when balanced.
  void pass_sparse_messages(const Signals& signals, Alike alike) {
    if (signals.empty()) return;
    const LiveColumns live(spectrum().live, problem_.shape.n);
    const Scales& scales = call_.instrument.balance.columns;
    const double typical = call_.column_norm();
    Entries entries{{}, problem_.entries.group, problem_.entries.nonnegative};
    std::vector<T> variance_scales(live.size(), 1);
    for (Size j = 0; j < live.size(); ++j) {
      if (alike == Alike::kInUserUnits && scales.stride != 0)
        variance_scales[j] = static_cast<T>(std::pow(scales[live[j]] / typical, 2));
      if (!problem_.entries.odds.empty()) entries.odds.push_back(problem_.entries.odds[live[j]]);
    }
    const Prior<T> prior = Priors<T>::sparse(live.size(), variance_scales.data(), entries);
    Methods<T>::pass_messages(call_, spectrum(), prior, signals, queue_);
  }

  const Scales& column_norms() {
    if (!column_norms_) column_norms_ = call_.instrument.column_norms();
    return *column_norms_;
  }

  const Spectrum<T>& spectrum() {
    if (!spectrum_) spectrum_ = call_.instrument.spectrum();
    return *spectrum_;
  }

  const Call<T>& call_;
  const RecoverProblem<T>& problem_;
  Queue queue_;
  std::optional<Scales> column_norms_;
  std::optional<Spectrum<T>> spectrum_;
};

}  // namespace qiht
