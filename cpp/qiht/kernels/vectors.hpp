// The vector types of the core.
#pragma once

#include <Eigen/Core>
#include <array>
#include <cmath>
#include <limits>

#include "qiht/types/basics.hpp"

namespace qiht {

template <class T>
using Vector = Eigen::Array<T, Eigen::Dynamic, 1>;

template <class T>
Eigen::Map<Vector<T>> view(T* data, Size size) {
  return {data, size};
}

template <class T>
Eigen::Map<const Vector<T>> view(const T* data, Size size) {
  return {data, size};
}

// The sum of term(i) for i below `count`. It uses eight independent partial sums, in an order that
// is the same on every instruction set.
template <class Term>
double sum_of(Size count, Term term) {
  constexpr Size kChains = 8;
  std::array<double, kChains> sums{};
  Size at = 0;
  for (; at + kChains <= count; at += kChains) {
    for (Size i = 0; i < kChains; ++i) sums[i] += term(at + i);
  }
  double total =
      ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
  for (; at < count; ++at) total += term(at);
  return total;
}

// The largest magnitude among at least one value.
template <class T>
T peak(const T* values, Size count) {
  return view(values, count).abs().maxCoeff();
}

// Some entries of a real or complex vector, by ascending index, in storage that never grows.
template <class T>
class SparseVector {
 public:
  SparseVector(Size capacity, int parts)
      : index_(capacity), values_(capacity * parts), parts_(parts) {}

  int parts() const { return parts_; }
  Size size() const { return size_; }
  void resize(Size size) { size_ = size; }

  Index* index() { return index_.data(); }
  const Index* index() const { return index_.data(); }
  T* values(int part) { return values_.data() + part * index_.size(); }
  const T* values(int part) const { return values_.data() + part * index_.size(); }

  double magnitude(Size i) const {
    return parts_ == 1 ? std::abs(values(0)[i]) : modulus(values(0)[i], values(1)[i]);
  }

  void magnitudes(double* out) const {
    if (parts_ == 1) {
      view(out, size_) = view(values(0), size_).abs().template cast<double>();
      return;
    }
    for (Size i = 0; i < size_; ++i) out[i] = modulus(values(0)[i], values(1)[i]);
  }

  // The Euclidean norm, without overflow or underflow.
  EIGEN_DONT_INLINE double norm() const {
    double largest = std::numeric_limits<double>::min();
    for (int part = 0; size_ > 0 && part < parts_; ++part)
      largest = std::max<double>(largest, peak(values(part), size_));
    double squares = 0;
    for (int part = 0; part < parts_; ++part) {
      squares += sum_of(size_, [v = values(part), inverse = 1 / largest](Size i) {
        return (v[i] * inverse) * (v[i] * inverse);
      });
    }
    return std::sqrt(squares) * largest;
  }

  bool finite() const {
    int bad = 0;
    for (int part = 0; part < parts_; ++part) {
      const T* v = values(part);
      for (Size i = 0; i < size_; ++i) bad |= !(std::abs(v[i]) <= std::numeric_limits<T>::max());
    }
    return bad == 0;
  }

  // Entry `to` becomes entry `from` of `source`, which may be this vector.
  void assign(Size to, const SparseVector& source, Size from) {
    index_[to] = source.index_[from];
    values(0)[to] = source.values(0)[from];
    if (parts_ == 2) values(1)[to] = source.values(1)[from];
  }

  void copy(const SparseVector& source) {
    size_ = source.size_;
    for (Size i = 0; i < size_; ++i) assign(i, source, i);
  }

  // Reads the values at index(), from entry `first` on, out of a planar vector of `length` entries.
  void gather(const T* dense, Size length, Size first = 0) {
    for (int part = 0; part < parts_; ++part) {
      T* v = values(part);
      for (Size i = first; i < size_; ++i) v[i] = dense[part * length + index_[i]];
    }
  }

  // Writes the whole planar vector of `length` entries.
  void expand(T* dense, Size length) const {
    view(dense, parts_ * length).setZero();
    for (int part = 0; part < parts_; ++part) {
      const T* v = values(part);
      for (Size i = 0; i < size_; ++i) dense[part * length + index_[i]] = v[i];
    }
  }

 private:
  Vector<Index> index_;
  Vector<T> values_;
  Size size_ = 0;
  int parts_;
};

}  // namespace qiht
