// The LMMSE step of an operator that offers B = U S V^H, with U and V as fast operators. In their
// coordinates the gap is g = U^H q - S V^H r, and then
//   x - r = V S g / (S^2 + lambda),   q - B x = q - U (U^H q - lambda g / (S^2 + lambda)).
#pragma once

#include "qiht/lmmse/step.hpp"

namespace qiht {

// One thread's products with singular vectors. Their coordinates are complex if they are.
template <class T>
class SingularVectors {
 public:
  SingularVectors(const Operator<T>& vectors, int vector_parts, int coordinate_parts)
      : coordinates(vectors.columns() * coordinate_parts),
        map_(vectors.linear_map(
            {vectors.rows(), vectors.columns(), vector_parts, coordinate_parts})) {}

  void analyse(const Padded<T>& vector) { map_->adjoint(1, vector.data(), coordinates.data()); }
  void synthesise(Padded<T>& vector) { map_->forward(1, coordinates.data(), vector.data()); }

  Padded<T> coordinates;

 private:
  std::unique_ptr<LinearMap<T>> map_;
};

template <class T>
class SvdLmmse final : public LmmseStep<T> {
 public:
  SvdLmmse(const FastSvd<T>& svd, int vector_parts)
      : values_(svd.values),
        rank_(svd.right->columns()),
        parts_(std::max({vector_parts, svd.left->planes(), svd.right->planes()})),
        tall_(rank_ < svd.left->rows()),
        left_(*svd.left, vector_parts, parts_),
        right_(*svd.right, vector_parts, parts_),
        prediction_(tall_ ? svd.left->rows() * vector_parts : 0) {}

  void solve(const std::vector<LmmseProblem<T>*>& block) override {
    for (LmmseProblem<T>* problem : block) {
      left_.analyse(problem->q);
      right_.analyse(problem->r);
      for (Size start = 0; start < parts_ * rank_; start += rank_) {
        parallel_each(rank_, [of_p = left_.coordinates.data() + start,
                              of_r = right_.coordinates.data() + start, values = values_,
                              regularisation = static_cast<T>(problem->regularisation),
                              tall = tall_](Size i) {
          const T step = (of_p[i] - values[i] * of_r[i]) / (values[i] * values[i] + regularisation);
          of_r[i] = values[i] * step;
          // A square U has all of q in its range, so the difference needs no subtraction.
          of_p[i] = tall ? of_p[i] - regularisation * step : regularisation * step;
        });
      }
      right_.synthesise(problem->r);
      left_.synthesise(tall_ ? prediction_ : problem->q);
      if (tall_) mix(1, problem->q, -1, prediction_, problem->q);
    }
  }

 private:
  const T* values_;
  Size rank_;
  int parts_;
  bool tall_;
  SingularVectors<T> left_;
  SingularVectors<T> right_;
  Padded<T> prediction_;
};

}  // namespace qiht
