// What the search for sinusoids is given, and what it gives back.
#pragma once

#include <array>
#include <complex>

#include "qiht/types/doubt.hpp"
#include "qiht/types/measurements.hpp"

namespace qiht {

inline constexpr int kMostAxes = 3;

// One scene: some snapshots that share their frequencies, each a line or a block of samples.
struct Scene {
  Size samples() const { return sizes[0] * sizes[1] * sizes[2]; }
  Size rows() const { return snapshots * samples(); }

  int axes = 1;
  std::array<Size, kMostAxes> sizes{1, 1, 1};  // Those beyond `axes` are one.
  Size snapshots = 1;
  int parts = 1;
  // Of a line's samples, if they are not evenly spaced. They run from -(n - 1) / 2 to (n - 1) / 2.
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
  Rows<double> noise;  // The least that each scene has, if it is given. It is then white.
};

struct ToneOptions {
  std::optional<Size> count;
  Size most = 0;  // The width of the results.
  // The lowest and the highest frequency on each axis, in radians per sample. Positions need one.
  std::array<std::optional<std::array<double, 2>>, kMostAxes> band{};
  double false_alarm = 0;                       // The chance that noise alone may give a tone.
  std::vector<double> independent_frequencies;  // How many are searched along each axis.
  // A peak whose score is above `trial_threshold` is tried. It stays if its evidence is that of a
  // score at `threshold`. The core sets both from `false_alarm`.
  double threshold = 0;
  double trial_threshold = 0;
  Threads threads{};
};

// The caller's arrays, with one row per scene. Sizes are in the user's units.
struct ToneResults {
  std::int64_t* count;
  double* frequencies;  // (most, axes), in radians per sample, and not folded.
  double* frequency_std;
  std::complex<double>* amplitudes;  // (snapshots, most), at the middle of the samples.
  double* offset;                    // (snapshots, parts).
  double* noise;
  Status* status;
  Doubt* doubt;
};

}  // namespace qiht
