// Learns about an operator from its products with blocks of vectors.
#pragma once

#include <vector>

#include "qiht/kernels/random.hpp"
#include "qiht/operators/dense_matrix.hpp"
#include "qiht/types/analysis.hpp"

namespace qiht {

// The Euclidean norm, without overflow or underflow. It is NaN if any value is.
template <class T>
double norm_of(const T* values, Size count) {
  const auto squares = [&](double factor) {
    return sum_of(count, [=](Size i) { return (values[i] * factor) * (values[i] * factor); });
  };
  const double plain = squares(1);
  if (std::isnan(plain) || (plain > 1e-280 && plain < 1e280)) return std::sqrt(plain);
  const double largest = std::max<double>(peak(values, count), std::numeric_limits<double>::min());
  return largest * std::sqrt(squares(1 / largest));
}

// The quantile at `share`, from 0 to 1, with linear interpolation.
inline double quantile(std::vector<double> values, double share) {
  const double place = share * static_cast<double>(values.size() - 1);
  const auto below = values.begin() + static_cast<Size>(place);
  std::nth_element(values.begin(), below, values.end());
  if (below + 1 == values.end()) return *below;
  return *below +
         (place - std::floor(place)) * (*std::min_element(below + 1, values.end()) - *below);
}

// Planar vectors of one length, which start as zeros.
template <class T>
class Vectors {
 public:
  Vectors(Size own_count, Size own_length, int own_parts)
      : count(own_count), length(own_length), parts(own_parts), values_(count * size()) {}

  Size size() const { return length * parts; }
  T* operator[](Size i) { return values_.data() + i * size(); }
  const T* operator[](Size i) const { return values_.data() + i * size(); }

  double norm(Size i) const { return norm_of((*this)[i], size()); }
  double norm() const { return norm_of(values_.data(), count * size()); }

  // Leaves a vector as it is if the divisor is zero.
  void divide(Size i, double divisor) {
    const double inverse = divisor > std::numeric_limits<double>::min() ? 1 / divisor : 1;
    for (T *value = (*this)[i], *end = value + size(); value < end; ++value)
      *value = static_cast<T>(*value * inverse);
  }

  void normalise() {
    for (Size i = 0; i < count; ++i) divide(i, norm(i));
  }

  double squared_modulus(Size i, Size j, double unit = 1) const {
    const double re = (*this)[i][j] / unit;
    const double im = parts == 2 ? (*this)[i][length + j] / unit : 0;
    return re * re + im * im;
  }

  Size count;
  Size length;
  int parts;

 private:
  std::vector<T> values_;
};

// Multiplies blocks of vectors by an operator, and estimates its norms from random probes. The
// vectors are complex if the operator is.
template <class T>
class Prober {
 public:
  explicit Prober(const Operator<T>& op)
      : m(op.rows()), n(op.columns()), parts(op.planes()), op_(op) {}

  // How many vectors to take at once, so that a block stays small.
  Size block() const { return std::max<Size>((Size{1} << 18) / std::max(m, n), 1); }

  // `count` unit vectors of random signs, from number `first` on in a fixed sequence.
  Vectors<T> probes(Size first, Size count, Size length, std::uint32_t seed = 0) const {
    Vectors<T> signs(count, length, parts);
    const auto size = static_cast<T>(1 / std::sqrt(static_cast<double>(length)));
    for (Size i = 0; i < count; ++i) {
      T* vector = signs[i];
      const Size start = (first + i) * length;
      for (Size j = 0; j < length; ++j) vector[j] = size * random_sign(seed, start + j);
    }
    return signs;
  }

  // Calls visit(probes) on blocks that together hold the first `count` probes.
  template <class Visit>
  void each_block(Size count, Size length, std::uint32_t seed, const Visit& visit) const {
    for (Size first = 0; first < count; first += block())
      visit(probes(first, std::min(block(), count - first), length, seed));
  }

  Vectors<T> forward(const Vectors<T>& x) { return multiply(Direction::kForward, x); }
  Vectors<T> adjoint(const Vectors<T>& r) { return multiply(Direction::kAdjoint, r); }

  Vectors<T> columns(const Index* chosen, Size count) {
    if (const DenseMatrix<T>* matrix = op_.matrix()) {
      Vectors<T> out(count, m, parts);
      for (Size i = 0; i < count * parts; ++i)
        std::copy_n(matrix->columns().line(chosen[i / parts], i % parts), m, out[0] + i * m);
      return out;
    }
    Vectors<T> units(count, n, parts);
    for (Size i = 0; i < count; ++i) units[i][chosen[i]] = 1;
    return forward(units);
  }

  // Estimates every column's norm from `count` probes r, by E |a_j^H r|^2 = |a_j|^2 / m.
  std::vector<double> column_norms(Size count, std::uint32_t seed = 0) {
    std::vector<double> norms(n);
    double unit = 0;  // Dividing by it keeps the squares in range.
    each_block(count, m, seed, [&](const Vectors<T>& block) {
      const Vectors<T> back = adjoint(block);
      if (unit == 0) unit = back.norm();
      for (Size i = 0; unit != 0 && i < back.count; ++i) {
        for (Size j = 0; j < n; ++j) norms[j] += back.squared_modulus(i, j, unit);
      }
    });
    const double share = static_cast<double>(m) / static_cast<double>(count);
    for (double& norm : norms) norm = unit * std::sqrt(norm * share);
    return norms;
  }

  // About norm(A), by power iteration. That converges from below, so the result is raised by 2%.
  double largest_singular_value() {
    constexpr int kIterations = 20;
    constexpr double kStillShort = 1.02;
    Vectors<T> z = forward(probes(0, 1, n));
    for (int i = 0; i < kIterations; ++i) {
      z.normalise();
      Vectors<T> x = adjoint(z);
      x.normalise();
      z = forward(x);
    }
    return kStillShort * z.norm();
  }

  const Size m;
  const Size n;
  const int parts;

 private:
  Vectors<T> multiply(Direction direction, const Vectors<T>& in) {
    Vectors<T> out(in.count, direction == Direction::kForward ? m : n, parts);
    if (op_.matrix() != nullptr && in.count > 2) {
      op_.matrix()->multiply_block(direction, in.count, in[0], out[0]);
      return out;
    }
    if (!map_) map_ = op_.linear_map({m, n, parts, parts});
    map_->multiply(direction, in.count, in[0], out[0]);
    return out;
  }

  const Operator<T>& op_;
  std::unique_ptr<LinearMap<T>> map_;
};

}  // namespace qiht
