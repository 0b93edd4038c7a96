// The last step of every method: it applies the prior's limits, compares A x with the bins, settles
// the amplitude, and writes the status and the doubt.
#pragma once

#include "qiht/posterior/doubt.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

template <class T>
class Finish {
 public:
  // `z` is scratch space for one signal's measurements.
  Finish(const Call<T>& call, LinearMap<T>& map, T* z, Worker& worker)
      : call_(call),
        problem_(call.problem),
        shape_(problem_.shape),
        map_(map),
        z_(z),
        worker_(worker),
        planar_(shape_.signal_parts == 2 ? 2 * shape_.n : 0),
        doubts_(call) {}

  // The method has written its mean and std into the results.
  EIGEN_DONT_INLINE void operator()(Size signal, Summary summary) {
    // The methods' own variances allow for a smaller variance of the amplitude.
    constexpr double kNoticeable = kUnsureAmplitude / 10;
    // The Fisher information on the scale, for each sign that the noise has turned.
    constexpr double kInformationOfFlip = 2.4;
    const ChannelModel& model = problem_.channel;
    apply_limits(signal);
    Agreement agreement = compare(signal, summary);
    if (agreement.zero_fits && !model.signs_only && problem_.sparse()) {
      withdraw(signal);
      agreement.mismatches = 0;
    }
    if (!model.signs_only) {
      // Far from all edges the likelihood is flat, but a closed bin still bounds the amplitude.
      const double bound =
          agreement.narrowest * agreement.narrowest / 12 + summary.noise_variance / agreement.power;
      summary.amplitude_variance = std::min(summary.amplitude_variance, bound);

      if (summary.amplitude_variance > kNoticeable)
        widen_by_amplitude(signal, summary.amplitude_variance);
    } else if (model.noise.value_or(0) > 0) {
      // The signs that the noise has turned set the scale.
      widen_by_amplitude(signal,
                         1 / (1 + kInformationOfFlip * static_cast<double>(agreement.mismatches)));
    }
    const RecoverResults<T>& results = call_.results;
    results.doubt[signal] = doubts_(signal, summary, agreement);

    const double amplitude = model.signs_only ? amplitude_of_signs(summary, agreement) : 1;
    const double unit = amplitude * model.unit / call_.observed(signal).unit_ratio;
    const bool finite = rescale(signal, unit / call_.instrument.scale);
    results.noise[signal] =
        model.noise ? *model.noise * model.unit : usable(std::sqrt(summary.noise_variance) * unit);
    results.flips[signal] = model.flips.value_or(usable(summary.flips));
    for (int part = 0; model.offset && part < shape_.measurement_parts; ++part)
      results.offset[signal * shape_.measurement_parts + part] =
          usable(summary.offsets[part] * unit);
    results.iterations[signal] = summary.iterations;
    results.mismatches[signal] = agreement.mismatches;
    results.method[signal] = summary.method;
    Status& status = results.status[signal] = summary.status;
    if (status == Status::kTolerance && agreement.mismatches == 0) status = Status::kConsistent;
    if (!finite) status = Status::kDiverged;
    worker_.count_done(1);
  }

 private:
  static double usable(double value) { return std::isfinite(value) ? value : 0; }

  void apply_limits(Size signal) const {
    T* mean = call_.mean(signal);
    Range range = problem_.samples != nullptr ? problem_.samples->range : Range{};
    if (problem_.entries.nonnegative) range.low = 0;
    const auto low = static_cast<T>(range.low / call_.entry_unit(signal));
    const auto high = static_cast<T>(range.high / call_.entry_unit(signal));
    for (Size j = 0; range.limits() && j < shape_.n; ++j) mean[j] = std::clamp(mean[j], low, high);
    const std::vector<double>& odds = problem_.entries.odds;
    for (Size j = 0; j < static_cast<Size>(odds.size()); ++j) {
      if (odds[j] > 0) continue;
      std::fill_n(mean + j * shape_.signal_parts, shape_.signal_parts, T{0});
      call_.std(signal)[j] = 0;
    }
  }

  Agreement compare(Size signal, const Summary& summary) {
    const T* x = call_.mean(signal);
    if (shape_.signal_parts == 2) {
      to_planar(x, shape_.n, 2, planar_.data());
      x = planar_.data();
    }
    map_.forward(1, x, z_);
    return Agreement::of(problem_.channel, shape_, call_.observed(signal), z_, summary.offsets);
  }

  // As for QIHT, zero stands where it explains every measurement. What was found is then a guess at
  // the size of the error.
  void withdraw(Size signal) const {
    const int parts = shape_.signal_parts;
    T* mean = call_.mean(signal);
    for (Size i = 0; i < shape_.n * parts; ++i) {
      T& deviation = call_.std(signal)[i / parts];
      deviation = std::hypot(deviation, std::exchange(mean[i], T{0}));
    }
  }

  // An error in the amplitude moves every entry in proportion.
  void widen_by_amplitude(Size signal, double variance) const {
    const auto share = static_cast<T>(std::sqrt(std::min(variance, 1.0)));
    for (Size i = 0; i < shape_.n * shape_.signal_parts; ++i) {
      T& deviation = call_.std(signal)[i / shape_.signal_parts];
      deviation = std::hypot(deviation, share * call_.mean(signal)[i]);
    }
  }

  // Signs alone carry no amplitude. It is that at which the noise is as given, if it is, and
  // otherwise that for which the two levels are those of Lloyd-Max.
  double amplitude_of_signs(const Summary& summary, const Agreement& agreement) const {
    const ChannelModel& model = problem_.channel;
    if (!(agreement.power > 0)) return 1;
    if (const double given = model.noise.value_or(0); given > 0)
      return given / std::sqrt(std::max({summary.noise_variance, summary.resolution, 1e-30}));
    return model.sign_scale / std::sqrt(agreement.power);
  }

  // Into the user's units. Returns whether all was finite, and replaces what was not.
  bool rescale(Size signal, double factor) const {
    bool finite = true;
    for (const auto& [values, count] :
         {std::pair{call_.mean(signal), shape_.n * shape_.signal_parts},
          std::pair{call_.std(signal), shape_.n}}) {
      constexpr T kMost = std::numeric_limits<T>::max();
      int bad = 0;
      for (Size i = 0; i < count; ++i) {
        values[i] = static_cast<T>(values[i] * factor);
        bad |= !(std::abs(values[i]) <= kMost);
      }
      for (Size i = 0; bad != 0 && i < count; ++i)
        values[i] = std::isnan(values[i]) ? 0 : std::clamp(values[i], -kMost, kMost);
      finite &= bad == 0;
    }
    // Rounding must not carry a sample out of its range.
    if (problem_.samples != nullptr && problem_.samples->range.limits()) {
      const Range& range = problem_.samples->range;
      T* mean = call_.mean(signal);
      for (Size j = 0; j < shape_.n; ++j)
        mean[j] = static_cast<T>(std::clamp<double>(mean[j], range.low, range.high));
    }
    return finite;
  }

  const Call<T>& call_;
  const RecoverProblem<T>& problem_;
  const Shape& shape_;
  LinearMap<T>& map_;
  T* z_;
  Worker& worker_;
  std::vector<T> planar_;
  PosteriorDoubts<T> doubts_;
};

}  // namespace qiht
