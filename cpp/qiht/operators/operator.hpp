// What the thresholding iteration asks of an operator.
//
// An iteration needs only part of each product: the predictions that may have left their bins, and
// the updated entries that may be among the k largest. By default, a Multiplier computes the whole
// product and then filters it. An operator that can find those entries more cheaply overrides that.
#pragma once

#include <memory>
#include <vector>

#include "qiht/kernels/hard_threshold.hpp"
#include "qiht/kernels/outside.hpp"
#include "qiht/kernels/vectors.hpp"
#include "qiht/types/operators.hpp"

namespace qiht {

// Planar bounds within which an entry of A x is sure to leave no residual.
template <class T>
struct Bins {
  Vector<T> lower;
  Vector<T> upper;
  bool known = false;  // False where every prediction is needed.
  double scale = 1;    // The size of a typical measurement.
};

// The vectors of one signal as it goes through an iteration.
template <class T>
struct Lane {
  explicit Lane(const Shape& shape)
      : bins{Vector<T>(shape.m * shape.measurement_parts),
             Vector<T>(shape.m * shape.measurement_parts)},
        estimate(shape.n, shape.signal_parts),
        prediction(shape.m, shape.measurement_parts),
        residual(shape.m, shape.measurement_parts),
        candidates(shape.n, shape.signal_parts) {}

  Bins<T> bins;
  SparseVector<T> estimate;
  SparseVector<T> prediction;  // Every entry of A x outside its bin, and maybe others.
  SparseVector<T> residual;
  SparseVector<T> candidates;  // The k largest entries of x + step A^H r, and maybe others.
  T step = 0;
};

template <class T>
using Lanes = std::vector<Lane<T>*>;

// The sizes that a Multiplier must be able to handle. `lanes` is the number of signals at once.
struct Task {
  Shape shape;
  Size k = 1;
  Size lanes = 1;
  bool rough = false;  // Whether rough_adjoint will be called.
};

// One thread's use of an operator. It owns all scratch space, and allocates only when constructed.
template <class T>
class Multiplier : public Interface {
 public:
  explicit Multiplier(const Task& task)
      : shape_(task.shape),
        threshold_(shape_.n, task.k),
        products_(task.lanes * std::max(measurement_size(), signal_size())) {}

  // Called when a lane starts on a new signal, with new bins.
  virtual void begin(const Lane<T>& /*lane*/) {}

  // Computes each lane's `prediction` from its `estimate`.
  virtual void predict(const Lanes<T>& lanes) {
    T* product = products_.data();
    forward(lanes, product);
    for (Lane<T>* lane : lanes) {
      filter_prediction(product, *lane);
      product += measurement_size();
    }
  }

  // Computes each lane's `candidates` from its `estimate` and `residual`.
  virtual void propose(const Lanes<T>& lanes) {
    T* product = products_.data();
    adjoint(lanes, product);
    for (Lane<T>* lane : lanes) {
      filter_update(product, *lane);
      product += signal_size();
    }
  }

  // A x of each lane's estimate, and A^H r of each lane's residual: planar, lane after lane.
  virtual void forward(const Lanes<T>& lanes, T* out) = 0;
  virtual void adjoint(const Lanes<T>& lanes, T* out) = 0;
  // The adjoint to about a percent of its typical entry, which is enough to rank the entries.
  virtual void rough_adjoint(const Lanes<T>& lanes, T* out) { adjoint(lanes, out); }

 protected:
  const Shape& shape() const { return shape_; }
  Size measurement_size() const { return shape_.m * shape_.measurement_parts; }
  Size signal_size() const { return shape_.n * shape_.signal_parts; }

 private:
  void filter_prediction(const T* z, Lane<T>& lane) const {
    const Size m = shape_.m;
    SparseVector<T>& out = lane.prediction;
    const auto select = out.parts() == 1 ? select_outside<1, T> : select_outside<2, T>;
    out.resize(lane.bins.known
                   ? select(z, lane.bins.lower.data(), lane.bins.upper.data(), m, out.index())
                   : select_where(m, out.index(), [](Size) { return true; }));
    out.gather(z, m);
  }

  void filter_update(T* gradient, Lane<T>& lane) {
    const Size n = shape_.n;
    const SparseVector<T>& x = lane.estimate;
    SparseVector<T>& out = lane.candidates;
    const T step = lane.step;
    for (Size j = 0, size = signal_size(); j < size; ++j) gradient[j] *= step;
    for (int part = 0; part < x.parts(); ++part) {
      for (Size i = 0; i < x.size(); ++i) gradient[part * n + x.index()[i]] += x.values(part)[i];
    }
    // The k-th largest updated entry on the old support is a floor for the k largest of all.
    out.resize(x.size());
    std::copy_n(x.index(), x.size(), out.index());
    out.gather(gradient, n);
    if (out.finite()) threshold_.shortlist(gradient, threshold_.cutoff(out), out);
  }

  Shape shape_;
  HardThreshold<T> threshold_;
  Vector<T> products_;
};

}  // namespace qiht
