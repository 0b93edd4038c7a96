// How a prediction becomes a residual: all that tells one thresholding solver from another.
#pragma once

#include "qiht/operators/operator.hpp"

namespace qiht {

// How well an estimate explains its measurements.
struct Fit {
  double cost = 0;
  std::int64_t mismatches = 0;
  // Where a residual can grow without bound: its largest entry, or y's if that is larger.
  double misfit = 0;
  bool diverged = false;
};

// Holds the measurements of a whole batch, and is shared by its threads.
template <class T>
class Residual {
 public:
  Residual() = default;
  Residual(const Residual&) = delete;
  Residual& operator=(const Residual&) = delete;
  virtual ~Residual() = default;

  // Says which predictions of this signal evaluate() can do without. By default, none.
  virtual void bound(Size /*signal*/, Bins<T>& bins) const { bins.known = false; }

  // Writes the non-zero entries of the residual.
  virtual Fit evaluate(Size signal, const SparseVector<T>& prediction,
                       SparseVector<T>& residual) const = 0;

 protected:
  // `residual` holds a value for each entry of `prediction`. Keeps those that are not zero.
  static void drop_zeros(const SparseVector<T>& prediction, SparseVector<T>& residual) {
    Index* index = residual.index();
    T* first = residual.values(0);
    T* last = residual.values(residual.parts() - 1);
    const Index* predicted = prediction.index();
    Size size = 0;
    for (Size e = 0, count = prediction.size(); e < count; ++e) {
      const T a = first[e];
      const T b = last[e];
      index[size] = predicted[e];
      first[size] = a;
      last[size] = b;
      size += !(std::abs(a) + std::abs(b) <= 0);
    }
    residual.resize(size);
  }
};

}  // namespace qiht
