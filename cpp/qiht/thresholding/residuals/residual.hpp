// How a prediction becomes a residual: all that tells one thresholding solver from another.
#pragma once

#include "qiht/operators/operator.hpp"
#include "qiht/types/thresholding.hpp"

namespace qiht {

// Holds the measurements of a whole batch, and is shared by its threads.
template <class T>
class Residual : public Interface {
 public:
  // Says which predictions of this signal evaluate() can do without. By default, none.
  virtual void bound(Size /*signal*/, Bins<T>& bins) const { bins.known = false; }

  // Writes the non-zero entries of the residual. With `linear`, every entry has been predicted, and
  // levels are taken for plain values.
  virtual Fit evaluate(Size signal, bool linear, const SparseVector<T>& prediction,
                       SparseVector<T>& residual) const = 0;

  // The norm of the residual by which progress is judged.
  virtual double loss(const SparseVector<T>& residual) const { return residual.norm(); }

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

// Gives each signal a residual of its own. They all have the same loss.
template <class T>
class ResidualOfEach final : public Residual<T> {
 public:
  explicit ResidualOfEach(std::vector<const Residual<T>*> each) : each_(std::move(each)) {}

  void bound(Size signal, Bins<T>& bins) const override { each_[signal]->bound(signal, bins); }

  Fit evaluate(Size signal, bool linear, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    return each_[signal]->evaluate(signal, linear, prediction, residual);
  }

  double loss(const SparseVector<T>& residual) const override { return each_[0]->loss(residual); }

 private:
  std::vector<const Residual<T>*> each_;
};

}  // namespace qiht
