// Writes a fit in the user's units.
#pragma once

#include "qiht/doubt/histogram.hpp"
#include "qiht/tones/likelihood.hpp"

namespace qiht {

// What a size of one is, to the user. Signs show none, so there the noise is as given, or else the
// tones and the noise together have the size that suits the levels.
inline double unit_of(const ToneProblem& problem, const ToneLikelihood& likelihood,
                      const ToneFit& fit) {
  const ChannelModel& model = problem.channel;
  if (!model.signs_only) return model.unit;
  if (model.noise.value_or(0) > 0) return model.unit * model.noise.value_or(0) / fit.noise;
  return model.unit * model.sign_scale /
         std::sqrt(likelihood.power_of(fit) + fit.noise * fit.noise);
}

inline Doubt doubt_of_gain(const ToneProblem& problem, Size scene) {
  const Code* codes = problem.codes[scene];
  Size count = problem.scene.rows() * problem.scene.parts;
  std::vector<Code> seen;
  leave_out(problem.missing[scene], problem.scene.parts, codes, count, seen);
  if (count == 0) return Doubt::kNone;
  return Histogram(*problem.quantizer, codes, count)
      .doubt_of_gain(problem.dither.data != nullptr, problem.channel.offset, true);
}

// Whether a single threshold, less any dither, is too near zero to show the amplitudes. With e for
// those edges, the Fisher information of the scale's logarithm is about
//   0.7 sum(e^2) / (noise * sqrt(noise^2 + the power of the tones)).
inline bool scale_is_unknown(const ToneProblem& problem, Size scene, const ToneFit& fit) {
  constexpr double kInformationOfEdge = 0.7;
  constexpr double kLeastInformation = 16;  // A standard error of a quarter.
  const ChannelModel& model = problem.channel;
  if (model.bins.size() != 2 || model.signs_only || fit.count() == 0) return false;
  const Observed<double> observed = problem.observed(scene);
  const Size rows = problem.scene.rows();
  const int parts = problem.scene.parts;
  double energy = 0;
  for (int part = 0; part < parts; ++part) {
    const auto edge = [&](Size row) {
      const double dither = observed.dither != nullptr ? observed.dither[row * parts + part] : 0;
      return model.bins[0].upper - dither / model.unit;
    };
    // An offset can stand in for what the edges have in common.
    const double common = model.offset ? sum_of(rows, edge) / static_cast<double>(rows) : 0;
    energy += sum_of(
        rows, [&](Size row) { return observed.seen(row) ? std::pow(edge(row) - common, 2) : 0; });
  }
  double power = fit.noise * fit.noise;
  for (const Tone& tone : fit.tones) power += tone.power();
  return kInformationOfEdge * energy < kLeastInformation * fit.noise * std::sqrt(power);
}

// Leaves out the tones that were fitted only because they are next to the band.
inline void keep_band(const Scene& scene, const ToneOptions& options, ToneFit& fit) {
  const auto outside = [&](const Tone& tone) {
    double deviation = 0;
    for (int axis = 0; axis < scene.axes; ++axis) {
      if (options.band[axis])
        deviation = std::max(deviation, tone.deviation[axis] / bin_width(scene, axis));
    }
    return beyond_band(scene, options, tone.frequency) > 3 * deviation + 1e-9;
  };
  if (!options.count)
    fit.tones.erase(std::remove_if(fit.tones.begin(), fit.tones.end(), outside), fit.tones.end());
}

// The likelihood is expanded around the fit.
inline void report(const ToneProblem& problem, const ToneOptions& options,
                   const ToneLikelihood& likelihood, ToneFit fit, Doubt doubt, Size at,
                   const ToneResults& results) {
  const Scene& scene = problem.scene;
  const Size most = options.most;
  const double unit = unit_of(problem, likelihood, fit);
  const double none = std::numeric_limits<double>::quiet_NaN();
  double* frequencies = results.frequencies + at * most * scene.axes;
  double* deviations = results.frequency_std + at * most * scene.axes;
  std::complex<double>* amplitudes = results.amplitudes + at * scene.snapshots * most;
  for (double* row : {frequencies, deviations}) std::fill_n(row, most * scene.axes, none);
  std::fill_n(amplitudes, scene.snapshots * most, std::complex(none, none));

  keep_band(scene, options, fit);
  std::stable_sort(fit.tones.begin(), fit.tones.end(),
                   [](const Tone& a, const Tone& b) { return a.power() > b.power(); });
  fit.tones.resize(std::min(fit.count(), most));  // A search that was stopped may have spare ones.
  for (Size k = 0; k < fit.count(); ++k) {
    const Tone& tone = fit.tones[k];
    std::copy_n(tone.frequency.begin(), scene.axes, frequencies + k * scene.axes);
    std::copy_n(tone.deviation.begin(), scene.axes, deviations + k * scene.axes);
    for (Size l = 0; l < scene.snapshots; ++l) amplitudes[l * most + k] = tone.amplitudes[l] * unit;
  }
  for (Size l = 0; l < scene.snapshots; ++l) {
    const std::complex<double> offset = fit.offset ? fit.offset->amplitudes[l] : 0;
    for (int part = 0; part < scene.parts; ++part)
      results.offset[(at * scene.snapshots + l) * scene.parts + part] =
          ((part == 0 ? offset.real() : offset.imag()) + likelihood.centre[part]) * unit;
  }
  results.count[at] = fit.count();
  results.noise[at] = fit.noise * unit;
  results.status[at] = !fit.converged            ? Status::kMaxIter
                       : likelihood.consistent() ? Status::kConsistent
                                                 : Status::kTolerance;
  if (doubt == Doubt::kNone && scale_is_unknown(problem, at, fit)) doubt = Doubt::kGainTooHigh;
  const Doubt of_gain = problem.quantizer != nullptr ? doubt_of_gain(problem, at) : Doubt::kNone;
  results.doubt[at] = of_gain != Doubt::kNone ? of_gain : doubt;
}

}  // namespace qiht
