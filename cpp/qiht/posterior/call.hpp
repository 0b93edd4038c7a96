// What the methods of `recover` are given, and what they give back.
//
// A method works in units in which a signal's measurements are about one or less. It writes the
// posterior mean and standard deviation, in those units, into the rows of the results.
#pragma once

#include <array>
#include <cmath>
#include <optional>
#include <vector>

#include "qiht/kernels/arrays.hpp"
#include "qiht/posterior/learning.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// A mean square above this, in those units, shows that an iteration has diverged.
inline constexpr double kBlownUp = 1e12;

// From this relative squared error on, an estimate is less than 3 dB better than zeros.
inline constexpr double kVague = 0.5;

// What the working set has found out about a signal.
enum class SetOutcome : std::uint8_t {
  kUntried,
  kUnsuitableColumns,
  kStands,
  kTooManyEntries,
  // The same, and the entries are alike once the columns are normalised, not in the user's units.
  kTooManyAlikeWhenBalanced,
};

// What a method returns beside the mean and the standard deviation.
struct Summary {
  Method method = Method::kFit;
  Status status = Status::kTolerance;
  std::int64_t iterations = 0;
  double noise_variance = 0;
  double resolution = 0;  // Noise with less variance than this would not show.
  double flips = 0;
  std::array<double, 2> offsets{};
  double amplitude_variance = 0;  // Of the estimate's size, relative to its square.
  // What to name if the variance is too large, if the method knows.
  std::optional<Doubt> cause_of_variance = std::nullopt;
  Doubt doubt = Doubt::kNone;  // What the method itself has found.
};

template <class T>
class Call {
 public:
  Call(const RecoverProblem<T>& own_problem, const Instrument<T>& own_instrument,
       const RecoverOptions& own_options, const RecoverResults<T>& own_results)
      : problem(own_problem),
        instrument(own_instrument),
        options(own_options),
        results(own_results),
        set_outcomes(problem.signals, SetOutcome::kUntried) {
    observed_.reserve(problem.signals);
    const double ratio_of_points = problem.entries.points.empty() ? 0 : calibrate_points();
    for (Size i = 0; i < problem.signals; ++i) {
      Observed<T>& own = observed_.emplace_back(
          Observed<T>{problem.codes[i], problem.dither[i], problem.missing[i], problem.values[i]});
      if (ratio_of_points > 0) {
        own.unit_ratio = ratio_of_points;
      } else if (problem.channel.bins.empty()) {
        calibrate_values(own);
      } else if (problem.channel.bins.size() == 2 && !problem.channel.signs_only) {
        calibrate_one_bit(own);
      }
    }
  }

  const Observed<T>& observed(Size signal) const { return observed_[signal]; }
  // The size of an entry of one, in the user's units.
  double entry_unit(Size signal) const {
    return problem.channel.unit / observed_[signal].unit_ratio / instrument.scale;
  }

  // The root mean square of the norms of the operator's columns.
  double column_norm() const {
    const Scales& scales = instrument.balance.columns;
    const Size count = scales.stride == 0 ? 1 : problem.shape.n;
    const double largest = *std::max_element(scales.data, scales.data + count);
    const double squares = sum_of(count, [&](Size j) { return std::pow(scales[j] / largest, 2); });
    return largest * std::sqrt(squares / static_cast<double>(count));
  }

  // Whether the columns that a signal uses have been seen to be nearly orthogonal.
  bool columns_nearly_orthogonal(Size signal) const {
    return set_outcomes[signal] != SetOutcome::kUntried &&
           set_outcomes[signal] != SetOutcome::kUnsuitableColumns;
  }

  T* mean(Size signal) const {
    return results.mean + signal * problem.shape.n * problem.shape.signal_parts;
  }
  T* std(Size signal) const { return results.std + signal * problem.shape.n; }

  // The expected squared error of the estimate in the results, over its energy. A waveform or a
  // picture is judged by what varies in it.
  double relative_squared_error(Size signal) const {
    // The rest of the mean keeps a constant signal from being doubted.
    constexpr double kMeanRemoved = 0.99;
    const Size n = problem.shape.n;
    const int parts = problem.shape.signal_parts;
    const T* x = mean(signal);
    const T* deviations = std(signal);
    double energy =
        parallel_sum_of(n * parts, [=](Size i) { return static_cast<double>(x[i]) * x[i]; });
    for (int part = 0; problem.samples != nullptr && part < parts; ++part) {
      const double sum = parallel_sum_of(n, [=](Size j) { return x[j * parts + part]; });
      energy -= kMeanRemoved * sum * sum / static_cast<double>(n);
    }
    return parallel_sum_of(
               n, [=](Size j) { return static_cast<double>(deviations[j]) * deviations[j]; }) /
           energy;
  }

  const RecoverProblem<T>& problem;
  const Instrument<T>& instrument;
  const RecoverOptions& options;
  const RecoverResults<T>& results;
  // What the working set found out about each signal, which the later methods and the doubts use.
  // Each is written by the thread that has its signal.
  mutable std::vector<SetOutcome> set_outcomes;

 private:
  template <class Visit>
  void each_bin(const Observed<T>& signal, Visit visit) const {
    const int parts = problem.shape.measurement_parts;
    for (Size i = 0; i < problem.shape.m * parts; ++i) {
      if (signal.seen(i / parts)) visit(i, signal.bin(problem.channel, i));
    }
  }

  // Points have a size of their own, which sets that of the measurements.
  double calibrate_points() const {
    const double ratio =
        static_cast<double>(problem.shape.n) / static_cast<double>(problem.shape.m);
    return problem.channel.unit / instrument.scale /
           (problem.entries.largest() * column_norm() * std::sqrt(ratio));
  }

  void calibrate_values(Observed<T>& signal) const {
    double largest = 0;
    each_bin(signal,
             [&](Size, const Bin& bin) { largest = std::max(largest, std::abs(bin.level)); });
    if (largest > 1e-300) signal.unit_ratio = 1 / largest;
  }

  // Two levels are often nominal, such as -1 and +1 for millivolts. With t the threshold less the
  // dither, and levels at a distance g from it that suit the signal, the mean of a sign is about
  // -t / g. So the sum of -sign t / norm(t) is norm(t) / g, with a standard error of about one.
  void calibrate_one_bit(Observed<T>& signal) const {
    constexpr double kRefuting = 3;  // Standard errors.
    constexpr double kHarmless = 3;  // The methods cope with levels that are off by this factor.
    const auto threshold = [&](Size i, const Bin& bin) {
      return signal.codes[i] > 0 ? bin.lower : bin.upper;
    };
    double count = 0;
    double centre = 0;  // An offset can stand in for what the thresholds have in common.
    double largest = 1e-300;
    each_bin(signal, [&](Size i, const Bin& bin) {
      if (problem.channel.offset) centre += (threshold(i, bin) - centre) / ++count;
      largest = std::max(largest, std::abs(threshold(i, bin)));
    });
    double squares = 1e-300;
    double sign_statistic = 0;
    each_bin(signal, [&](Size i, const Bin& bin) {
      const double t = (threshold(i, bin) - centre) / largest;
      squares += t * t;
      sign_statistic += signal.codes[i] > 0 ? -t : t;
    });
    sign_statistic /= std::sqrt(squares);
    const double norm = largest * std::sqrt(squares);
    const std::vector<Bin>& bins = problem.channel.bins;
    const double nominal_half_gap = (bins[1].level - bins[0].level) / 2;
    const double estimated_half_gap = norm / std::max(sign_statistic, 1.0);
    // Without dither, signs that are evenly split may be those of a threshold at the mean of A x.
    const bool refuted = std::abs(sign_statistic - norm / nominal_half_gap) > kRefuting &&
                         (signal.dither != nullptr || sign_statistic > kRefuting);
    const bool far_off = estimated_half_gap > kHarmless * nominal_half_gap ||
                         kHarmless * estimated_half_gap < nominal_half_gap;
    if (refuted && far_off) signal.half_gap = estimated_half_gap;
    const double log_bias =
        refuted && !far_off ? std::log(estimated_half_gap / nominal_half_gap) : 0;
    signal.gap_variance = 1 / std::max(sign_statistic * sign_statistic, 1.0) + log_bias * log_bias;
    signal.unit_ratio =
        1 / std::max(largest, refuted && far_off ? estimated_half_gap : nominal_half_gap);
  }

  std::vector<Observed<T>> observed_;
};

}  // namespace qiht
