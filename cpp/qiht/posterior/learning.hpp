// What the methods have in common when they learn the noise and the flips, and divide Gaussians.
#pragma once

#include <algorithm>
#include <cmath>

#include "qiht/types/recover.hpp"

namespace qiht {

// Where learning the noise starts, as a share of the power. It must not drown a typical row.
inline double first_noise_share(const Balance& balance) {
  constexpr double kFirstNoise = 0.008;  // An SNR of 21 dB, from which it moves fast either way.
  return kFirstNoise * balance.median_row * balance.median_row;
}

// Where learning the flips starts. Expectation-maximisation could never leave zero.
inline constexpr double kFirstFlips = 0.01;

// The step of expectation-maximisation, from the expected share of corrupted codes.
inline double learned_flips(double corrupted) {
  constexpr double kMostFlips = 0.4;  // At a half, signs would say nothing of the signal.
  return std::clamp(corrupted, 1e-9, kMostFlips);
}

// Taking a site of precision w out of a posterior of variance v divides v by 1 - w v. That divisor
// is kept above this, since an approximate v can make it zero or negative.
inline constexpr double kLeastDivisor = 0.02;

// Corrupted codes can make the mean curvature of the log-likelihood negative. It is kept above this
// share of the mean squared slope, which it equals if the model fits.
inline constexpr double kLeastCurvature = 0.3;

// The most that the mean of `count` squared standard normal values may be before the model is
// rejected: a harmless excess, and some standard errors of chance.
inline double most_chi_squared(double count) {
  constexpr double kHarmless = 1.5;
  constexpr double kStandardErrors = 4;
  return kHarmless + kStandardErrors * std::sqrt(2 / count);
}

}  // namespace qiht
