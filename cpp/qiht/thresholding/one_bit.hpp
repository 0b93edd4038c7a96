// The scale that a signal's own bits show.
//
// Two levels are often nominal, such as -1 and +1 for millivolts, but they set the size of a step.
// Where a signal refutes them, it is solved with levels that are further apart, or closer, by a
// power of two.
#pragma once

#include "qiht/analysis/probing.hpp"
#include "qiht/types/quantizer.hpp"

namespace qiht {

struct ShownScale {
  double half_gap = 0;   // Between the levels that suit the signal, or 0 if it shows none.
  bool unknown = false;  // The dither is too faint beside the levels' gap to show any scale.
};

// The t for which a standard normal value is below t with this chance, by Newton's method.
inline double normal_quantile(double chance) {
  double t = 0;
  for (double step = 1; std::abs(step) > 1e-9;) {
    step = (chance - std::erfc(-t / std::sqrt(2.0)) / 2) * std::sqrt(2 * kPi) * std::exp(t * t / 2);
    t += step;
  }
  return t;
}

// A share Phi(-t / s) of centred Gaussian measurements of spread s passes the threshold t, and
// their Lloyd-Max levels are sqrt(2 / pi) s.
inline ShownScale shown_by_threshold(const Code* codes, Size size, double threshold) {
  const auto count = static_cast<double>(size);
  const double passed = sum_of(size, [=](Size i) { return codes[i]; });
  // The check of an estimate doubts a signal whose share is nearer to a half than this.
  if (std::abs(2 * passed - count) < 2 * std::sqrt(count)) return {};
  const double deviation =
      threshold / normal_quantile(std::clamp(1 - passed / count, 1e-4, 1 - 1e-4));
  return {std::max(std::sqrt(2 / kPi) * deviation, 0.0)};
}

// With the right gap, the measurements regress on the dither d with a slope of one. So the sum of
// sign * d / norm(d) is norm(d) / half_gap, with a standard error of about one. `shifts` is scratch
// space.
template <class T>
ShownScale shown_by_dither(const Code* codes, const T* dither, const Shape& shape, double half_gap,
                           std::vector<double>& shifts) {
  constexpr double kRefuting = 3;  // Standard errors.
  const int parts = shape.measurement_parts;
  shifts.resize(shape.m * parts);
  for (int part = 0; part < parts; ++part) {
    // A constant becomes exactly zero.
    const auto shift = [&](Size i) { return double{dither[i * parts + part]} - dither[part]; };
    const double mean = sum_of(shape.m, shift) / static_cast<double>(shape.m);
    for (Size i = 0; i < shape.m; ++i) shifts[i * parts + part] = shift(i) - mean;
  }
  const double norm = norm_of(shifts.data(), shape.m * parts);
  if (!(norm > 0 && std::isfinite(norm))) return {};
  const double agreement = std::max(
      sum_of(shape.m * parts, [&](Size i) { return (2 * codes[i] - 1) * (shifts[i] / norm); }),
      0.0);
  if (std::abs(agreement - norm / half_gap) < kRefuting) return {0, norm < half_gap};
  return {norm / std::max(agreement, 1.0)};
}

// The octaves by which a gap should widen to become the one that is shown.
inline int octaves_off(const ShownScale& shown, double half_gap) {
  constexpr double kHarmless = 1.5;  // The iteration copes with levels that are off by this much.
  constexpr double kMost = 1000;     // Such powers of two are within the range of doubles.
  if (shown.half_gap == 0) return 0;
  const double off = std::clamp(std::log2(shown.half_gap) - std::log2(half_gap), -kMost, kMost);
  return std::abs(off) > kHarmless ? static_cast<int>(std::lround(off)) : 0;
}

}  // namespace qiht
