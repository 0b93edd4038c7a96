// Why a posterior mean is not to be trusted, from that signal's own codes and estimate.
#pragma once

#include <optional>

#include "qiht/doubt/histogram.hpp"
#include "qiht/doubt/leakage.hpp"
#include "qiht/recover/agreement.hpp"
#include "qiht/recover/call.hpp"
#include "qiht/vectors.hpp"

namespace qiht {

// The variance of log(amplitude) from which on an estimate is doubtful: a third either way.
inline constexpr double kUnsureAmplitude = 0.1;

template <class T>
class PosteriorDoubts {
 public:
  explicit PosteriorDoubts(const Call<T>& call)
      : call_(call), problem_(call.problem), shape_(problem_.shape) {}

  // Returns a Doubt, maybe with kMayBeRecoded.
  std::uint8_t operator()(Size signal, const Summary& summary, const Agreement& agreement) {
    if (agreement.count == 0) return static_cast<std::uint8_t>(Doubt::kUnexplained);
    if (problem_.quantizer == nullptr) {
      return static_cast<std::uint8_t>(
          agreement.zero_fits ? Doubt::kNone : of_estimate(signal, summary, agreement));
    }
    const Observed<T>& observed = call_.observed(signal);
    const Code* codes = observed.codes;
    Size count = shape_.m * shape_.measurement_parts;
    leave_out(observed.missing, shape_.measurement_parts, codes, count, seen_codes_);
    const Histogram histogram(*problem_.quantizer, codes, count);
    Doubt doubt =
        histogram.gain(observed.dither != nullptr, problem_.channel.offset, agreement.centred);
    if (doubt == Doubt::kNone) doubt = of_estimate(signal, summary, agreement);
    // Misread codes lose at least a fifth of their correlation with any estimate.
    const bool poor = doubt != Doubt::kNone || agreement.explained < 0.98;
    return static_cast<std::uint8_t>(doubt) |
           (poor && histogram.may_be_recoded() ? kMayBeRecoded : 0);
  }

 private:
  static constexpr double kHopelessFlips = 0.35;

  Doubt of_estimate(Size signal, const Summary& summary, const Agreement& agreement) {
    const bool sparse = problem_.samples == nullptr;
    const double error = call_.relative_error(signal);
    if (tune("QE", 0)) std::printf("E m %d err %.3g amp %.3g R2 %.4f noise %.3g flips %.3g it %ld distinct %d\n", int(summary.method), error, summary.amplitude_variance, agreement.explained, summary.noise_variance / agreement.power, summary.flips, summary.iterations, call_.distinct_columns(signal));
    if (!problem_.channel.flips && summary.flips > kHopelessFlips) return Doubt::kUnexplained;
    if (sparse && !beats_chance(signal, agreement)) return Doubt::kUnexplained;
    if (!problem_.channel.signs_only && summary.amplitude_variance > kUnsureAmplitude)
      return Doubt::kGainTooHigh;
    const bool distinct_columns = call_.distinct_columns(signal);
    if (!(error < kVague)) {
      const bool scrambled = distinct_columns || summary.method == Method::kMessagePassing;
      return summary.cause_of_variance.value_or(scrambled || 2 * agreement.explained < 1 ? Doubt::kUnexplained : Doubt::kUndetermined);
    }
    return sparse && distinct_columns && leaks(summary, agreement, error) ? Doubt::kOffGrid
                                                                                 : Doubt::kNone;
  }

  // Lists the entries that are not zero, and tells whether the largest of them describe the levels
  // in fewer nats than it takes to name them (Hansen and Yu, 2001). If k entries explain the share
  // R^2 of M measurements, they save -M/2 log(1 - R^2), and naming them costs k (1 + log(n / k)).
  bool beats_chance(Size signal, const Agreement& agreement) {
    const int parts = shape_.signal_parts;
    const T* x = call_.mean(signal);
    const T* deviations = call_.std(signal);
    entries_.clear();
    weakest_sure_ = std::numeric_limits<double>::infinity();
    double sure = 0;
    for (Size j = 0; j < shape_.n; ++j) {
      const std::complex<double> value(x[j * parts], parts == 2 ? x[2 * j + 1] : 0);
      if (value == 0.0) continue;
      const double size = value.real() * value.real() + value.imag() * value.imag();
      const double norm = call_.instrument.balance.columns[j];
      const Entry& entry =
          entries_.emplace_back(Entry{j, size, size * norm * norm, value / std::sqrt(size)});
      if (size < 9.0 * deviations[j] * deviations[j]) continue;
      sure += 1;
      weakest_sure_ = std::min(weakest_sure_, entry.energy);
    }
    if (entries_.empty()) return false;
    const double saved = -agreement.count / 2 * std::log(std::max(1 - agreement.explained, 1e-12));
    const double count = std::max(sure, 1.0);
    const double naming = count * (1 + std::log(static_cast<double>(shape_.n) / count)) /
                          static_cast<double>(problem_.entries.group);
    constexpr double kMargin = 8;  // Chance saves this much more in few cases of a thousand.
    return saved > naming + kMargin;
  }

  // If entries cluster beyond chance, what was taken for noise is probably their tails, and an
  // error that `std` leaves out.
  bool leaks(const Summary& summary, const Agreement& agreement, double relative_error) const {
    const auto n = static_cast<double>(shape_.n);
    const double enough = summary.method == Method::kWorkingSet ? 0.3 : 2.5;
    const bool noisy = summary.noise_variance > enough * relative_error * agreement.power;
    return (noisy && cluster(entries_, n, weakest_sure_)) ||
           have_tails(entries_, n, shape_.signal_parts);
  }

  const Call<T>& call_;
  const RecoverProblem<T>& problem_;
  const Shape& shape_;
  std::vector<Code> seen_codes_;
  std::vector<Entry> entries_;
  double weakest_sure_ = 0;  // The least energy of an entry that is three standard deviations out.
};

}  // namespace qiht
