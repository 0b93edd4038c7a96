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
  // Fills `residual` with part_of(predicted value, position among the interleaved measurements).
  template <class PartOf>
  static void fill(const SparseVector<T>& prediction, SparseVector<T>& residual, PartOf part_of) {
    const auto run = [&](auto parts) {
      Size size = 0;
      for (Size e = 0, count = prediction.size(); e < count; ++e) {
        const Index i = prediction.index()[e];
        bool any = false;
        for (int part = 0; part < parts; ++part) {
          const T value = part_of(prediction.values(part)[e], Size{i} * parts + part);
          residual.values(part)[size] = value;
          any |= value != 0;
        }
        residual.index()[size] = i;
        size += any;
      }
      residual.resize(size);
    };
    if (prediction.parts() == 1) {
      run(std::integral_constant<int, 1>{});
    } else {
      run(std::integral_constant<int, 2>{});
    }
  }
};

}  // namespace qiht
