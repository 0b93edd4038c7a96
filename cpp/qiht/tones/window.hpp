// The spectral window: how a tone shows in the periodogram of the samples that are there.
#pragma once

#include "qiht/tones/likelihood.hpp"
#include "qiht/tones/periodogram.hpp"

namespace qiht {

struct SpectralWindow {
  // Whether it is about that of a full grid.
  bool even() const { return sidelobe < 0.1 && width < 1.25; }

  double sidelobe = 0.05;  // The power of the highest, over that of the peak.
  // The power around the peak, over that of a full grid. The periodogram of noise is correlated
  // over so many bins.
  double width = 1;
};

// From the periodogram of a tone at the low end of the grid. The likelihood has observed the scene.
inline SpectralWindow window_of(const Scene& scene, const FrequencyGrid& grid,
                                const ToneLikelihood& likelihood, Periodogram& periodogram) {
  SpectralWindow window;
  const bool placed = scene.positions != nullptr;
  if (!placed && likelihood.seen == static_cast<double>(scene.rows() * scene.parts)) return window;
  const Frequency probe{placed ? grid.origin + grid.steps[0] : 0};
  periodogram.take([&](Size l, Planes<float> out) {
    likelihood.add_to(out, ToneLikelihood::kPresence, l, 1);
    for (Size i = 0; i < scene.samples(); ++i) {
      const std::complex<double> wave =
          placed ? std::polar<double>(out.re[i], probe[0] * scene.positions[i]) : out.re[i];
      out.re[i] = static_cast<float>(wave.real());
      out.im[i] = static_cast<float>(wave.imag());
    }
  });
  const double top = periodogram.highest();
  const std::vector<Peak> peaks =
      periodogram.peaks(window.sidelobe * top, [](const Peak& /*peak*/) { return true; });
  if (peaks.empty()) return window;
  if (peaks.size() > 1) window.sidelobe = peaks[1].power / top;
  // The sum along an axis reaches eight times as far as the peak turns out to be wide.
  Size stride = grid.count();
  for (int axis = 0; axis < scene.axes; ++axis) {
    stride /= grid.sizes[axis];
    const double per_bin = grid.per_bin[axis];
    const auto power = [&](Size i) {
      return periodogram.powers()[grid.wrapped(grid.nearest(probe, axis) + i, axis) * stride] /
             (per_bin * top);
    };
    double total = power(0);
    for (Size i = 1;
         2 * i < grid.sizes[axis] && static_cast<double>(i) < 8 * per_bin * std::max(total, 1.0);
         ++i)
      total += 2 * power(i);
    window.width *= std::max(total, 1.0);
  }
  return window;
}

}  // namespace qiht
