// Takes each signal's codes and estimate through the checks.
#include <optional>

#include "qiht/doubt/assess.hpp"
#include "qiht/doubt/assessor.hpp"
#include "qiht/doubt/histogram.hpp"

namespace qiht {
namespace {

// Whether the measurements are too few to name k entries and their values.
bool too_many(const Shape& shape, Size k, const Quantizer<double>* quantizer) {
  const auto count = static_cast<double>(shape.m * shape.measurement_parts);
  if (static_cast<double>(std::min(2 * k, shape.n) * shape.signal_parts) > count) return true;
  return quantizer != nullptr && log_choose(static_cast<double>(shape.n), static_cast<double>(k)) >
                                     count * std::log(quantizer->size());
}

}  // namespace

template <class T>
void assess(const Sensor& sensor, const Estimates<T>& estimates, std::uint8_t* doubts) {
  // Misread codes leave far more than this share unexplained.
  constexpr double kTooGoodToBeMisread = 0.02;
  const Shape& shape = estimates.shape;
  const Quantizer<double>* quantizer = estimates.quantizer;
  const bool sparse = estimates.support != nullptr;
  const bool crowded = sparse && too_many(shape, estimates.width, quantizer);
  const bool signs_only = quantizer != nullptr && !estimates.dithered && quantizer->size() == 2 &&
                          quantizer->upper(0) == 0;
  const Size count = shape.m * shape.measurement_parts;
  Assessor assessor(sensor, shape);
  for (Size signal = 0; signal < estimates.signals; ++signal) {
    const Size first = signal * estimates.width;
    const double unit =
        assessor.read(estimates.values + first * shape.signal_parts,
                      sparse ? estimates.support + first : nullptr, estimates.width);
    Energies energies{0, std::pow(estimates.misfit[signal] / unit, 2)};
    Doubt doubt = Doubt::kNone;
    std::optional<Histogram> histogram;
    if (quantizer != nullptr) {
      histogram.emplace(*quantizer, estimates.codes[signal], count);
      doubt = histogram->doubt_of_gain(estimates.dithered, false, sensor.centred);
      energies.measured = histogram->energy(unit);
      energies.saturated = histogram->outer_share() > 0.5;
      // An outer bin shows little more than a sign, and signs keep 2 / pi of the energy.
      const double clipped = assessor.explained() * histogram->outer_share() * (kPi / 2 - 1);
      energies.distortion =
          signs_only ? clipped
                     : std::max(histogram->distortion(unit), clipped * histogram->outer_share());
    }
    for (Size i = 0; quantizer == nullptr && i < count; ++i)
      energies.measured += std::pow(estimates.y[signal][i] / unit, 2);
    if (signs_only) {  // The share of wrong signs is an angle.
      const double share =
          static_cast<double>(estimates.mismatches[signal]) / static_cast<double>(count);
      energies.misfit =
          assessor.explained() * std::pow(std::tan(kPi * std::min(share, 0.499)), 2) * kPi / 2;
      energies.measured = assessor.explained();
    }
    if (doubt == Doubt::kNone && crowded) doubt = Doubt::kTooManyEntries;
    // Measurements that are all zero are explained by zero.
    if (doubt == Doubt::kNone && (unit > 0 || quantizer != nullptr || estimates.misfit[signal] > 0))
      doubt = assessor.judge(energies);
    const bool poor = doubt != Doubt::kNone || energies.misfit + energies.distortion >
                                                   kTooGoodToBeMisread * assessor.explained();
    const bool recoded = histogram && poor && histogram->may_be_recoded();
    doubts[signal] = static_cast<std::uint8_t>(doubt) | (recoded ? kMayBeRecoded : 0);
  }
}

template void assess(const Sensor&, const Estimates<float>&, std::uint8_t*);
template void assess(const Sensor&, const Estimates<double>&, std::uint8_t*);

}  // namespace qiht
