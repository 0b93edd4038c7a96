// The log-likelihood of one scene's samples, to second order around a fit.
//
// Its variables are the fit's samples z, and t, where 1 + t multiplies both z over the noise and
// the inverse of the noise. It is concave in those (Olsen, 1978).
#pragma once

#include "qiht/tones/fit.hpp"
#include "qiht/tones/symmetric.hpp"
#include "qiht/transforms/planes.hpp"

namespace qiht {

// Everything that touches the samples is behind this interface, since their precision varies.
class ToneLikelihood : public Interface {
 public:
  // Arrays with a value for each sample.
  enum Field : std::uint8_t {
    kSlopes,     // The first derivatives in z.
    kCouplings,  // Minus the second derivatives in z and t.
    kChange,     // What `weigh_change` left.
    kPresence,   // How much a sample counts: zero if it is missing, and under one if it is tapered.
  };

  virtual void observe(const Observed<double>& observed) = 0;
  // From now on, the samples count less and less towards both ends of a line.
  virtual void taper() = 0;

  virtual void expand(const ToneFit& fit) = 0;
  // Keeps the expansion, but takes J from another fit, such as the same with tones of no amplitude.
  virtual void redraw(const ToneFit& fit) = 0;

  // out = J' field.
  virtual void correlate(const ToneFit& fit, Field field, std::vector<double>& out) = 0;
  // Sets kChange to weights * (J change) + couplings * t. Returns couplings . (J change).
  virtual double weigh_change(const ToneFit& fit, const std::vector<double>& change, double t) = 0;
  // out = J' diag(weights) J, for one snapshot's amplitudes and the frequencies.
  virtual void curvature(const ToneFit& fit, Size snapshot, Symmetric& out) = 0;
  // Adds a field of one snapshot, times a factor, to planes that are in the order of the samples.
  virtual void add_to(Planes<float> out, Field field, Size snapshot, double factor) const = 0;

  // The mean square of the sum of the last fit's tones.
  virtual double power_of(const ToneFit& fit) const = 0;
  // Whether the last fit is inside every bin.
  virtual bool consistent() const = 0;

  // The number of equal weights that would hold the information as evenly as these do.
  double effective_samples() const { return weight * weight / std::max(weight_squares, 1e-300); }
  // Whether only the samples near a threshold carry information.
  bool concentrated() const {
    constexpr double kConcentrated = 0.5;
    return effective_samples() < kConcentrated * seen;
  }

  // Whether the weights differ so much that they may follow the tones.
  bool uneven() const {
    constexpr double kUneven = 0.8;
    return effective_samples() < kUneven * seen;
  }
  // The share of the information in plain values that the bins keep.
  double kept_share(const ToneFit& fit) const {
    return std::min(weight * fit.noise * fit.noise / seen, 1.0);
  }

  // Whether so many samples bear on each unknown that the curvature holds over several deviations.
  bool quadratic(const ToneFit& fit) const {
    constexpr double kSamplesPerUnknown = 20;
    return std::min(effective_samples(), 2 * kept_share(fit) * seen) >
           kSamplesPerUnknown * fit.degrees_of_freedom;
  }

  // Of the samples.
  double seen = 0;                 // The real numbers that are not missing.
  double power = 0;                // The mean square of their levels.
  std::array<double, 2> centre{};  // A first guess at the offset, which is taken out of the bins.
  double least_noise = 0;
  double rounding = 0;  // How far `value` may be off.
  double pull = 0;      // A weight with which each sample is also drawn to its level.

  // Of the expansion. The weights are minus the second derivatives in z.
  double value = 0;
  double t_slope = 0;
  double t_weight = 0;
  double weight = 0;  // Their sum.
  double weight_squares = 0;
  double slope_squares = 0;
  double kurtosis = 0;  // Of the slopes.
};

}  // namespace qiht
