// The linear step of expectation propagation, which knows that z = B x.
//
// Gaussian sites stand in for the prior of each entry, and for the bin of each measurement. The
// step multiplies them into a Gaussian posterior, and gives each factor its cavity: that posterior
// without the factor's own site. B is the balanced operator in real form, and all vectors are
// planar.
#pragma once

#include "qiht/kernels/arrays.hpp"

namespace qiht {

// Site i is exp(pulls[i] v - precisions[i] v^2 / 2).
template <class Real>
struct GaussianSites {
  explicit GaussianSites(Size size) : pulls(size), precisions(size, 1) {}
  Padded<Real> pulls;
  Padded<Real> precisions;
};

template <class Real>
struct Cavities {
  explicit Cavities(Size size) : means(size), variances(size, 1) {}
  Padded<Real> means;
  Padded<Real> variances;
};

// The mean of `count` squares, which is about one if the model fits.
struct ChiSquared {
  double mean = 1;
  double count = 0;
};

// A cavity is never vaguer than this many times its site, so that it stays finite.
template <class Real>
inline constexpr Real kVaguest = sizeof(Real) == 4 ? 1e6 : 1e12;

template <class Real>
class LinearStep : public Interface {
 public:
  // Whether all the sites of the entries, or of the measurements, must have the same precision.
  virtual bool pools_entries() const = 0;
  virtual bool pools_rows() const = 0;

  virtual void multiply(const Padded<Real>& x, Padded<Real>& z) = 0;
  // Finds the posterior, and the cavities of the entries...
  virtual void solve(const GaussianSites<Real>& entries, const GaussianSites<Real>& rows,
                     Cavities<Real>& of_entries) = 0;
  // ...and then those of the measurements.
  virtual void predict(const GaussianSites<Real>& rows, Cavities<Real>& of_rows) = 0;
};

}  // namespace qiht
