// What is known of a signal before it is measured.
#pragma once

#include <complex>
#include <limits>
#include <memory>
#include <vector>

#include "qiht/types/operators.hpp"

namespace qiht {

template <class T>
class Denoiser;

// The least and the largest value of a sample, in the user's units.
struct Range {
  bool limits() const { return -kNone < low || high < kNone; }

  static constexpr double kNone = std::numeric_limits<double>::infinity();
  double low = -kNone;
  double high = kNone;
};

// A prior is immutable, so any number of threads and calls may share it.
template <class T>
struct Prior {
  Size length = 0;
  Size group = 1;  // The number of consecutive signals that are denoised together.
  std::function<std::unique_ptr<Denoiser<T>>(int parts, Size lanes)> denoiser;
  // The shape of the grid of samples. The braces let a list of initialisers omit this member.
  std::vector<Size> grid{};  // NOLINT(readability-redundant-member-init)
  Range range{};
};

// The prior on the entries of a signal that does not consist of samples: sparse, Gaussian, or
// points of a constellation.
struct Entries {
  // The bits in a point's label, or 0 if the number of points is not a power of two.
  int bits() const {
    int count = 0;
    while (std::size_t{1} << count < points.size()) ++count;
    return std::size_t{1} << count == points.size() ? count : 0;
  }

  // The largest magnitude of a real or imaginary part of a point.
  double largest() const {
    double size = 0;
    for (const std::complex<double>& point : points)
      size = std::max({size, std::abs(point.real()), std::abs(point.imag())});
    return size;
  }

  // Each entry's odds of being nonzero, with a mean of one. Empty if all are equal.
  std::vector<double> odds;
  Size group = 1;  // The number of consecutive signals that share a support.
  bool nonnegative = false;
  // If this is false, each entry is one of `points` or, if that is empty, Gaussian. A prior for
  // samples ignores it.
  bool sparse = true;
  std::vector<std::complex<double>> points{};  // NOLINT(readability-redundant-member-init)
};

// A mixture of zero-mean Gaussians, for patches that have their means removed and unit power.
struct PatchMixture {
  Size width = 0;  // A multiple of four.
  std::vector<double> weights;
  std::vector<double> variances;  // (components, width): eigenvalues, in descending order.
  std::vector<double> axes;       // (components, width, width): eigenvectors, as rows.
};

// Replaces each noisy vector by its estimate, and each variance by that estimate's divergence.
// Multiplying vector i by `units[i]` converts it to the user's units.
template <class T>
using BlockDenoiser = std::function<void(Block<T*> values, double* variances, const double* units)>;

}  // namespace qiht
