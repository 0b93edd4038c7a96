// Why a posterior mean is not to be trusted, from that signal's own codes and estimate.
#pragma once

#include <optional>

#include "qiht/doubt/histogram.hpp"
#include "qiht/doubt/leakage.hpp"
#include "qiht/kernels/vectors.hpp"
#include "qiht/posterior/agreement.hpp"
#include "qiht/posterior/call.hpp"

namespace qiht {

// The variance of log(amplitude) from which on an estimate is doubtful: a third either way.
inline constexpr double kUnsureAmplitude = 0.1;

template <class T>
class PosteriorDoubts {
 public:
  explicit PosteriorDoubts(const Call<T>& call)
      : call_(call), problem_(call.problem), shape_(problem_.shape), entries_(shape_) {}

  // Returns a Doubt, maybe with kMayBeRecoded.
  std::uint8_t operator()(Size signal, const Summary& summary, const Agreement& agreement) {
    // Misread codes lose at least a fifth of their correlation with any estimate, so a fit with
    // this R^2 needs no test of the coding.
    constexpr double kTooGoodToBeMisread = 0.98;
    if (agreement.count == 0) return static_cast<std::uint8_t>(Doubt::kUnexplained);
    const bool has_points = !problem_.entries.points.empty();
    if (problem_.quantizer == nullptr) {
      return static_cast<std::uint8_t>(agreement.zero_fits && !has_points
                                           ? Doubt::kNone
                                           : of_estimate(signal, summary, agreement));
    }
    const Observed<T>& observed = call_.observed(signal);
    const Code* codes = observed.codes;
    Size count = shape_.m * shape_.measurement_parts;
    leave_out(observed.missing, shape_.measurement_parts, codes, count, seen_codes_);
    const Histogram histogram(*problem_.quantizer, codes, count);
    Doubt doubt = histogram.doubt_of_gain(observed.dither != nullptr, problem_.channel.offset,
                                          agreement.centred);
    if (doubt == Doubt::kNone || has_points) {  // Points need no thresholds to show their size.
      const Doubt own = of_estimate(signal, summary, agreement);
      doubt = doubt == Doubt::kNone || own == Doubt::kNone ? own : doubt;
    }
    const bool poor = doubt != Doubt::kNone || agreement.explained < kTooGoodToBeMisread;
    return static_cast<std::uint8_t>(doubt) |
           (poor && histogram.may_be_recoded() ? kMayBeRecoded : 0);
  }

 private:
  // With this share of flips, a fit is little better than one to random codes.
  static constexpr double kHopelessFlips = 0.35;
  // A relative error so small, under a noise that is given, cannot come from fitting that noise.
  static constexpr double kFarAboveNoise = 0.01;

  Doubt of_estimate(Size signal, const Summary& summary, const Agreement& agreement) {
    const bool sparse = problem_.sparse();
    if (summary.doubt != Doubt::kNone) return summary.doubt;
    const double error = call_.relative_squared_error(signal);
    if (!problem_.channel.flips && summary.flips > kHopelessFlips) return Doubt::kUnexplained;
    const bool columns_nearly_orthogonal = call_.columns_nearly_orthogonal(signal);
    // The estimate fits the measurements, and the operator may be why that is not enough.
    const bool ambiguous = !columns_nearly_orthogonal &&
                           summary.method != Method::kMessagePassing && 2 * agreement.explained > 1;
    const Doubt unsure = ambiguous ? Doubt::kUndetermined : Doubt::kUnexplained;
    // With a noise that is given, what exceeds it is signal, even if it is not sparse.
    const bool above_noise = problem_.channel.noise && error < kFarAboveNoise;
    if (sparse && !stands_out(signal, agreement) && !above_noise) return unsure;
    if (!problem_.channel.signs_only && summary.amplitude_variance > kUnsureAmplitude)
      return Doubt::kGainTooHigh;
    if (!(error < kVague)) return summary.cause_of_variance.value_or(unsure);
    return sparse && columns_nearly_orthogonal && leaks(summary, agreement, error) ? Doubt::kOffGrid
                                                                                   : Doubt::kNone;
  }

  // Whether most of a sparse estimate lies in entries that stand out from chance. If it does not,
  // it may be noise that was taken for many small entries.
  bool stands_out(Size signal, const Agreement& agreement) {
    entries_.read(call_.mean(signal), nullptr, shape_.n, call_.instrument.balance.columns);
    cut_ = {};
    if (!(entries_.explained > 0 && agreement.explained > 0)) return false;
    const double naming = 1 / static_cast<double>(problem_.entries.group);
    cut_ = entries_.those_that_stand_out(
        {entries_.explained / agreement.explained, agreement.count, naming, kChanceSaving});
    return entries_.mostly_above(cut_);
  }

  // If entries cluster beyond chance, what was taken for noise or flips is probably their tails,
  // and an error that `std` leaves out.
  bool leaks(const Summary& summary, const Agreement& agreement,
             double relative_squared_error) const {
    const auto n = static_cast<double>(shape_.n);
    // The noise and the flips count from these multiples of the relative error on. The methods on a
    // few columns take all small entries for noise, so less of it is a sign there.
    constexpr double kOnFewColumns = 0.3;
    constexpr double kOnAllColumns = 2.5;
    const double enough = summary.method < Method::kMessagePassing ? kOnFewColumns : kOnAllColumns;
    const bool noisy =
        summary.noise_variance / agreement.power + summary.flips > enough * relative_squared_error;
    return (noisy && cluster(entries_.all, n, cut_.least)) ||
           have_tails(entries_.all, n, shape_.signal_parts);
  }

  const Call<T>& call_;
  const RecoverProblem<T>& problem_;
  const Shape& shape_;
  std::vector<Code> seen_codes_;
  EntryList entries_;
  EntryList::Cut cut_;
};

}  // namespace qiht
