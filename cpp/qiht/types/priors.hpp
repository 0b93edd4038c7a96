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
  Size group = 1;  // This many signals in a row are denoised together.
  std::function<std::unique_ptr<Denoiser<T>>(int parts, Size lanes)> denoiser;
  // The axes along which samples are neighbours. The braces let a list of initialisers end early.
  std::vector<Size> grid{};  // NOLINT(readability-redundant-member-init)
  Range range{};
};

// What is known of the entries of a signal that is not samples.
struct Entries {
  // Those of a label, or 0 unless the number of points is a power of two.
  int bits() const {
    int count = 0;
    while (std::size_t{1} << count < points.size()) ++count;
    return std::size_t{1} << count == points.size() ? count : 0;
  }

  // Of any part of a point.
  double largest() const {
    double size = 0;
    for (const std::complex<double>& point : points)
      size = std::max({size, std::abs(point.real()), std::abs(point.imag())});
    return size;
  }

  std::vector<double> odds;  // Of not being zero, with a mean of one; empty if they are all alike.
  Size group = 1;            // The signals that share a support.
  bool nonnegative = false;
  // A signal that is not sparse has Gaussian entries, unless each is one of some points.
  bool sparse = true;
  std::vector<std::complex<double>> points{};  // NOLINT(readability-redundant-member-init)
};

// A mixture of centred Gaussians on patches without their means, at a power of one.
struct PatchMixture {
  Size width = 0;  // A multiple of four.
  std::vector<double> weights;
  std::vector<double> variances;  // (components, width), falling.
  std::vector<double> axes;       // (components, width, width), as rows.
};

// Replaces each noisy vector by its estimate, and each variance by that estimate's divergence. A
// value of one in vector i is `units[i]` in the user's units.
template <class T>
using BlockDenoiser = std::function<void(Block<T*> values, double* variances, const double* units)>;

}  // namespace qiht
