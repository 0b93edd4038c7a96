// A product with a narrow copy, and a rigorous bound on its distance from the product in T.
//
// In units of the step, an entry is a + d and a weight is w + e, where a and w are integers and d
// and e at most a half. So sum (a + d)(w + e) - sum a w = sum d (w + e) + sum a e. The first sum is
// at most half of sum |w + e|. The second is at most max|a| sum|e|, and at most norm(a) norm(e).
// To these come the rounding of the sum in T, and that of the comparisons in float.
#pragma once

#include <algorithm>
#include <memory>

#include "qiht/kernels/narrow_choice.hpp"
#include "qiht/operators/screening/narrow_matrix.hpp"

namespace qiht {

template <class T, Direction kDirection>
class NarrowProduct {
  static constexpr bool kForward = kDirection == Direction::kForward;
  using Item = std::conditional_t<kForward, std::int16_t, std::uint8_t>;
  using Weight = std::conditional_t<kForward, std::int16_t, std::int8_t>;

 public:
  // For vectors of up to `capacity` real values, and results of `parts` parts.
  NarrowProduct(const NarrowMatrix<T>& matrix, int planes, Size capacity, int parts)
      : matrix_(matrix),
        planes_(planes),
        parts_(parts),
        scaled_(capacity + 3 * kWidth),
        weights_(capacity + 2 * kWidth),
        lines_(new const Item*[capacity + 2 * kWidth]),
        sums_(parts * copy().length()) {}

  // False where the bound would not hold: a zero vector, an extreme scale, or too many terms.
  bool multiply(const SparseVector<T>& vector) {
    if (static_cast<double>(vector.size()) > kWeightBudget / 64) return false;
    const double step = weight_step(vector);
    unit_ = kForward ? step : step * matrix_.row_step;
    const double smallest_unit = kForward ? unit_ : unit_ * matrix_.kSmallestScale;
    if (!(step > 0x1p-1000 && matrix_.in_range(unit_) && matrix_.in_range(smallest_unit))) {
      return false;
    }
    error_ = 0;
    for (int part = 0; part < parts_; ++part) {
      const Terms<T> terms(vector, part, planes_, kDirection);
      error_ = std::max(error_, combine(terms, 1 / step, sums_.data() + part * copy().length()));
    }
    return true;
  }

  // Entry i of the product is within sums().error of sums().values[i], in units of unit(); for the
  // adjoint, of unit() * row_scales[i].
  narrow::Sums sums() const {
    return {sums_.data(), copy().length(), parts_, static_cast<float>(error_)};
  }
  double unit() const { return unit_; }

 private:
  static constexpr Size kWidth = 8;
  using Lanes = Eigen::Array<double, kWidth, 1>;
  static constexpr double kLargestEntry = NarrowLines<Item>::kLargest;
  static constexpr double kLargestWeight = kForward ? 32767 : narrow::kLargestByteWeight;
  // Sums fit 32 bits while the weights' magnitudes add up to no more than this.
  static constexpr double kWeightBudget = 0x1p31 / (kForward ? kLargestEntry + 1 : 256);

  const NarrowLines<Item>& copy() const {
    if constexpr (kForward) {
      return matrix_.columns;
    } else {
      return matrix_.rows;
    }
  }

  // Writes the terms' weights on the narrow lines. In a forward product, each is multiplied by its
  // column's step. Zeros follow, up to a multiple of kWidth.
  void scale(const Index* index, const T* values, Size size, double* __restrict out) const {
    Eigen::Map<Lanes>(out + size / kWidth * kWidth).setZero();
    const double* steps = matrix_.column_steps.data();
    for (Size t = 0; t < size; ++t) out[t] = kForward ? values[t] * steps[index[t]] : values[t];
  }

  // The finest step for rounding the weights at which no weight and no sum overflows. Rounding can
  // add 1/2 to each weight.
  double weight_step(const SparseVector<T>& vector) {
    Lanes largest = Lanes::Zero();
    Lanes total = Lanes::Zero();
    for (int part = 0; part < vector.parts(); ++part) {
      double* scaled = scaled_.data() + part * round_up(vector.size(), kWidth);
      scale(vector.index(), vector.values(part), vector.size(), scaled);
      for (Size t = 0; t < vector.size(); t += kWidth) {
        largest = largest.max(Eigen::Map<Lanes>(scaled + t).abs());
        total += Eigen::Map<Lanes>(scaled + t).abs();
      }
    }
    const double typical = kForward
                               ? 0
                               : total.sum() / static_cast<double>(vector.size() * vector.parts() *
                                                                   narrow::kTypicalByteWeight);
    return std::max(
        {largest.maxCoeff() * (1 / kLargestWeight), total.sum() * (1.02 / kWeightBudget), typical});
  }

  // Rounds the weights that weight_step() left in `scaled_`, sums the lines, and returns the bound
  // on the error.
  double combine(const Terms<T>& terms, double inverse_step, std::int32_t* sums) {
    // Locals, since a store of a byte could otherwise alias any member.
    Weight* weights = weights_.data();
    const Item** lines = lines_.get();
    const Lines<Item> source = copy().lines();
    Size count = 0;
    Lanes totals = Lanes::Zero();
    Lanes roundings = Lanes::Zero();
    Lanes squares = Lanes::Zero();
    for (const TermRun<T> run : terms) {
      const double* scaled = scaled_.data() + run.part * round_up(run.size, kWidth);
      for (Size t = 0; t < run.size; t += kWidth) {
        const Lanes exact = Eigen::Map<const Lanes>(scaled + t) * (run.sign * inverse_step);
        const Lanes rounded = exact.rint();
        for (Size i = 0; i < kWidth; ++i) weights[count + t + i] = static_cast<Weight>(rounded[i]);
        totals += exact.abs();
        roundings += (exact - rounded).abs();
        squares += (exact - rounded).square();
      }
      for (Size t = 0; t < run.size; ++t) lines[count + t] = source.line(run.index[t], run.plane);
      count += run.size;
    }
    const double relative = static_cast<double>(count) * std::numeric_limits<T>::epsilon() +
                            8 * std::numeric_limits<float>::epsilon();
    if (parts_ + planes_ > 2) count = drop_zero_weights(count);
    for (Size t = count; t < count + 4; ++t) {
      weights[t] = 0;
      lines[t] = lines[0];
    }

    const double total = totals.sum();
    double from_weights = kLargestEntry * roundings.sum();
    if constexpr (kForward) {
      kernels_.combine_words(lines_.get(), weights_.data(), round_up(count, 4), copy().length(),
                             sums);
    } else {
      kernels_.combine_bytes(lines_.get(), weights_.data(), round_up(count, 4), copy().length(),
                             sums);
      from_weights = std::min(from_weights, matrix_.largest_column_norm * std::sqrt(squares.sum()));
    }
    return (kHalfStep * total + from_weights) * 1.001 + relative * (kLargestEntry + 1) * total + 1;
  }

  // A complex measurement usually mismatches in one part only, so many weights are zero.
  Size drop_zero_weights(Size count) {
    Weight* weights = weights_.data();
    const Item** lines = lines_.get();
    Size kept = 0;
    for (Size t = 0; t < count; ++t) {
      const Weight weight = weights[t];
      weights[kept] = weight;
      lines[kept] = lines[t];
      kept += weight != 0;
    }
    return kept;
  }

  const NarrowMatrix<T>& matrix_;
  const narrow::Kernels& kernels_ = narrow::available_kernels().back();
  int planes_;
  int parts_;
  Vector<double> scaled_;
  Vector<Weight> weights_;
  std::unique_ptr<const Item*[]> lines_;
  Buffer<std::int32_t> sums_;
  double unit_ = 0;
  double error_ = 0;
};

}  // namespace qiht
