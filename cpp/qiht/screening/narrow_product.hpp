// A product with a narrow copy, and a rigorous bound on its distance from the product in T.
//
// In units of the step, an entry is a + d and a weight is w + e, where a and w are integers and d
// and e at most a half. So sum (a + d)(w + e) - sum a w = sum d (w + e) + sum a e. The first sum is
// at most half of sum |w + e|. The second is at most max|a| sum|e|, and at most norm(a) norm(e).
// To these come the rounding of the sum in T, and that of the comparisons in float.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "qiht/kernels/narrow_choice.hpp"
#include "qiht/screening/narrow_matrix.hpp"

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
        terms_{Terms<T>(capacity), Terms<T>(parts == 2 ? capacity : 0)},
        scaled_(capacity),
        weights_(capacity + 4),
        lines_(new const Item*[capacity + 4]),
        sums_(parts * copy().length()) {}

  // False where the bound would not hold: a zero vector, an extreme scale, or too many terms.
  bool multiply(const SparseVector<T>& vector) {
    double step = 0;
    for (int part = 0; part < parts_; ++part) {
      terms_[part].assign(vector, part, planes_, kDirection);
      step = std::max(step, weight_step(terms_[part]));
    }
    unit_ = kForward ? step : step * matrix_.row_step;
    const double smallest_unit = kForward ? unit_ : unit_ * matrix_.kSmallestScale;
    if (!(step > 0x1p-1000 && matrix_.in_range(unit_) && matrix_.in_range(smallest_unit))) {
      return false;
    }
    error_ = 0;
    for (int part = 0; part < parts_; ++part) {
      if (parts_ > 1) scale(terms_[part]);  // With one part, weight_step left it in place.
      error_ = std::max(error_, combine(terms_[part], step, sums_.data() + part * copy().length()));
    }
    return true;
  }

  // Entry i of the product is within sums().error of sums().values[i], in units of unit(); for the
  // adjoint, of unit() * row_scales[i].
  narrow::Sums sums() const {
    return {sums_.data(), copy().length(), parts_, static_cast<float>(error_)};
  }
  double unit() const { return unit_; }
  const Terms<T>& terms(int part) const { return terms_[part]; }

 private:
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

  void scale(const Terms<T>& terms) {
    for (Size t = 0; t < terms.size(); ++t) {
      scaled_[t] =
          kForward ? terms.weight(t) * matrix_.column_steps[terms.index(t)] : terms.weight(t);
    }
  }

  // The finest step at which no weight and no sum overflows. Rounding adds up to 1/2 a weight.
  double weight_step(const Terms<T>& terms) {
    if (terms.size() == 0) return 0;
    const double budget = kWeightBudget - static_cast<double>(terms.size());
    if (budget < kWeightBudget / 2) return std::numeric_limits<double>::infinity();
    scale(terms);
    const auto magnitudes = scaled_.head(terms.size()).abs();
    return std::max(magnitudes.maxCoeff() * (1 / kLargestWeight), magnitudes.sum() / budget);
  }

  // Returns the error bound.
  double combine(const Terms<T>& terms, double step, std::int32_t* sums) {
    const Size count = terms.size();
    const double inverse = 1 / step;
    double total = 0;
    double rounding = 0;
    double rounding_squared = 0;
    for (Size t = 0; t < count; ++t) {
      const double exact = scaled_[t] * inverse;
      const int weight = round_to_int(exact);
      weights_[t] = static_cast<Weight>(weight);
      lines_[t] = copy().line(terms.index(t), terms.plane(t));
      total += std::abs(exact);
      rounding += std::abs(exact - weight);
      rounding_squared += (exact - weight) * (exact - weight);
    }
    for (Size t = count; t < count + 4; ++t) {
      weights_[t] = 0;
      lines_[t] = lines_[0];
    }

    double from_weights = kLargestEntry * rounding;
    if constexpr (kForward) {
      kernels_.combine_words(lines_.get(), weights_.data(), round_up(count, 4), copy().length(),
                             sums);
    } else {
      kernels_.combine_bytes(lines_.get(), weights_.data(), round_up(count, 4), copy().length(),
                             sums);
      from_weights =
          std::min(from_weights, matrix_.largest_column_norm * std::sqrt(rounding_squared));
    }
    const double relative = static_cast<double>(count) * std::numeric_limits<T>::epsilon() +
                            8 * std::numeric_limits<float>::epsilon();
    return (kHalfStep * total + from_weights) * 1.001 + relative * (kLargestEntry + 1) * total + 1;
  }

  const NarrowMatrix<T>& matrix_;
  const narrow::Kernels& kernels_ = narrow::available_kernels().back();
  int planes_;
  int parts_;
  std::array<Terms<T>, 2> terms_;
  Vector<double> scaled_;
  Vector<Weight> weights_;
  std::unique_ptr<const Item*[]> lines_;
  Buffer<std::int32_t> sums_;
  double unit_ = 0;
  double error_ = 0;
};

}  // namespace qiht
