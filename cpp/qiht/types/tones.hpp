// What the search for sinusoids is given, and what it gives back.
#pragma once

#include <array>
#include <complex>

#include "qiht/types/doubt.hpp"
#include "qiht/types/measurements.hpp"

namespace qiht {

inline constexpr int kMostAxes = 3;

// The shape of a scene: one or more snapshots that share their frequencies, each a grid of samples
// with up to three axes.
struct Scene {
  Size samples() const { return sizes[0] * sizes[1] * sizes[2]; }
  Size rows() const { return snapshots * samples(); }

  int axes = 1;
  std::array<Size, kMostAxes> sizes{1, 1, 1};  // The sizes beyond `axes` are one.
  Size snapshots = 1;
  int parts = 1;
  // The times of unevenly spaced samples, from -(n - 1) / 2 to (n - 1) / 2. Null for even samples.
  const double* positions = nullptr;
};

struct ToneProblem {
  Observed<double> observed(Size i) const { return {codes[i], dither[i], missing[i], values[i]}; }

  ChannelModel channel;
  const Quantizer<double>* quantizer = nullptr;
  Scene scene;
  Size scenes = 0;
  Rows<Code> codes;
  Rows<double> values;
  Rows<double> dither;
  Rows<bool> missing;
  // If given, a lower limit on each scene's noise, which is then taken to be white.
  Rows<double> noise;
};

struct ToneOptions {
  std::optional<Size> count;
  Size most = 0;  // The most tones to find, which is the width of the result arrays.
  // The lowest and highest frequency on each axis, in radians per sample. It is required if the
  // scene has `positions`.
  std::array<std::optional<std::array<double, 2>>, kMostAxes> band{};
  double false_alarm = 0;                       // The probability of finding a tone in noise alone.
  std::vector<double> independent_frequencies;  // The number searched along each axis.
  // A peak is tried if its score is above `trial_threshold`. The tone is kept if its evidence is at
  // least that of a score of `threshold`. The core sets both from `false_alarm`.
  double threshold = 0;
  double trial_threshold = 0;
  Threads threads{};
};

// The caller's arrays, with one row per scene. Sizes are in the user's units.
struct ToneResults {
  std::int64_t* count;
  double* frequencies;  // (most, axes), in radians per sample, not yet aliased into the band.
  double* frequency_std;
  std::complex<double>* amplitudes;  // (snapshots, most), at the middle of the samples.
  double* offset;                    // (snapshots, parts).
  double* noise;
  Status* status;
  Doubt* doubt;
};

}  // namespace qiht
