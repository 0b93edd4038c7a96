// Writes a fit in the user's units and conventions.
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
      .gain(problem.dither.data != nullptr, problem.channel.offset, true);
}

// The likelihood is expanded around the fit.
inline void report(const ToneProblem& problem, Size most, const ToneLikelihood& likelihood,
                   ToneFit fit, Doubt doubt, Size at, const ToneResults& results) {
  const Scene& scene = problem.scene;
  const double unit = unit_of(problem, likelihood, fit);
  const double none = std::numeric_limits<double>::quiet_NaN();
  double* frequencies = results.frequencies + at * most * scene.axes;
  double* deviations = results.frequency_std + at * most * scene.axes;
  std::complex<double>* amplitudes = results.amplitudes + at * scene.snapshots * most;
  for (double* row : {frequencies, deviations}) std::fill_n(row, most * scene.axes, none);
  std::fill_n(amplitudes, scene.snapshots * most, std::complex(none, none));

  const auto cycles = [](double radians) {
    return radians / (2 * kPi) - std::floor(radians / (2 * kPi) + 0.5);
  };
  for (Size k = 0; k < fit.count(); ++k) {
    const auto first = fit.tones.begin() + k;
    std::iter_swap(first,
                   std::max_element(first, fit.tones.end(), [](const Tone& a, const Tone& b) {
                     return a.power() < b.power();
                   }));
    const Tone& tone = *first;
    const bool mirrored = scene.parts == 1 && cycles(tone.frequency[1]) < 0;
    double phase = 0;
    for (int axis = 2 - scene.axes; axis < 2; ++axis) {
      phase -= tone.frequency[axis] * static_cast<double>(scene.sizes[axis] - 1) / 2;
      const double own = cycles(tone.frequency[axis]);
      *frequencies++ = !mirrored ? own : axis == 1 ? -own : cycles(-tone.frequency[axis]);
      *deviations++ = tone.deviation[axis] / (2 * kPi);
    }
    for (Size l = 0; l < scene.snapshots; ++l) {
      const std::complex<double> amplitude = tone.amplitudes[l] * std::polar(1.0, phase) * unit;
      amplitudes[l * most + k] = mirrored ? std::conj(amplitude) : amplitude;
    }
  }

  // The bins were moved by a first guess at the offset.
  std::array<double, 2> guess{};
  likelihood.channel.report_offset(1, guess.data(), 0);
  const Size offsets = scene.snapshots * scene.parts;
  for (Size i = 0; i < offsets; ++i)
    results.offset[at * offsets + i] = (fit.offsets[i] + guess[i % scene.parts]) * unit;
  Channel<double>::P wrong = 0;
  for (Size i = 0; i < likelihood.z.size(); i += Channel<double>::P::kSize)
    wrong += likelihood.channel.outside(i, likelihood.z.at<2>(i));
  results.count[at] = fit.count();
  results.noise[at] = fit.noise * unit;
  results.status[at] = !fit.converged     ? Status::kMaxIter
                       : wrong.sum() == 0 ? Status::kConsistent
                                          : Status::kTolerance;
  const Doubt of_gain = problem.quantizer != nullptr ? doubt_of_gain(problem, at) : Doubt::kNone;
  results.doubt[at] = of_gain != Doubt::kNone ? of_gain : doubt;
}

}  // namespace qiht
