// The linear stage: given Gaussian beliefs that x is near r and that z = A x is near p, it finds
// the x that minimises |A x - p|^2 + ridge |x - r|^2, where ridge is the ratio of their variances.
#pragma once

#include <memory>

#include "qiht/api/message_passing.hpp"
#include "qiht/vectors.hpp"

namespace qiht {

// A planar vector in each column.
template <class T>
using Columns = Eigen::Map<Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>>;

// Room for the columns of a block.
template <class T>
class ColumnBuffer {
 public:
  ColumnBuffer(Size length, Size block) : length_(length), data_(length * block) {}
  Columns<T> first(Size count) { return {data_.data(), length_, count}; }

 private:
  Size length_;
  Vector<T> data_;
};

// One thread's solver for a block of signals.
template <class T>
class LinearSolver : public Interface {
 public:
  // Replaces r by x - r, and p by p - A x.
  virtual void solve(Columns<T> r, Columns<T> p, const double* ridges) = 0;
};

template <class T>
class LinearStage : public Interface {
 public:
  explicit LinearStage(const Spectrum<T>& spectrum)
      : eigenvalues_(copy_of(spectrum.eigenvalues)), weights_(copy_of(spectrum.weights)) {}

  virtual std::unique_ptr<LinearSolver<T>> solver(const Shape& shape, Size block) const = 0;

  // How many real dimensions of the solution p decides.
  double decided(double ridge) const {
    return (weights_ * eigenvalues_ / (eigenvalues_ + ridge)).sum();
  }

  // How many of `dimensions` it does not, without the cancellation of a subtraction.
  double undecided(double ridge, Size dimensions) const {
    const double unseen = std::max(static_cast<double>(dimensions) - weights_.sum(), 0.0);
    return unseen + (weights_ * ridge / (eigenvalues_ + ridge)).sum();
  }

 protected:
  const Vector<double>& eigenvalues() const { return eigenvalues_; }

 private:
  static Vector<double> copy_of(const std::vector<double>& values) {
    return view(values.data(), static_cast<Size>(values.size()));
  }

  Vector<double> eigenvalues_;
  Vector<double> weights_;
};

}  // namespace qiht
