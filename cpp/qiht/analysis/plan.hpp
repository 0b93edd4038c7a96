// The pair of operators, and the step, that a thresholding solver runs with by default.
//
// The iteration predicts with B = A / scales, and updates with W^H. W is either B itself, or B with
// its dominant directions shrunk; see preconditioner.hpp.
#pragma once

#include "qiht/analysis/owned_matrix.hpp"
#include "qiht/operators/make.hpp"
#include "qiht/runtime/memo.hpp"

namespace qiht {

// W = scale (I - U diag(shrinks) U^H) B, for an operator that is not a dense matrix.
template <class T>
struct Deflation {
  Size rank = 0;
  T scale = 1;
  std::vector<T> along;  // U^H, as (rank, planes, m).
  std::vector<T> back;   // -scale U diag(shrinks), as (m, planes, rank).
};

template <class T>
struct Plan {
  std::vector<double> scales;    // The iteration is on scales * x. Empty stands for ones.
  double step_factor = 1;        // The step is this times paper_bracket(m, k).
  bool steady_progress = false;  // Thresholding makes steady progress, as on a Gaussian matrix.
  bool stable = false;           // The paper's step is known to be stable.
  bool fixed = false;            // The step is `step_factor`, for any k.
  // Some columns of A have under a tenth of the upper-quartile norm.
  bool has_weak_columns = false;
  // If there is a `matrix`, it holds B and W. Otherwise they are built from products with A.
  std::optional<OwnedMatrix<T>> matrix;
  std::optional<Deflation<T>> deflation;
};

// Builds the operator of a plan, whose forward product is B's and whose adjoint is W's.
template <class T>
class PlannedOperator {
  using Make = Operators<T>;

 public:
  // `op` and `plan` must outlive this object.
  PlannedOperator(const Operator<T>& op, const Plan<T>& plan) : op_(&op) {
    if (plan.matrix) {
      op_ = &plan.matrix->op();
      return;
    }
    if (!plan.scales.empty()) rescale(plan.scales);
    if (plan.deflation) deflate(*plan.deflation);
  }

  const Operator<T>& operator*() const { return *op_; }

 private:
  const Operator<T>& keep(typename Make::Made made) {
    return *parts_.emplace_back(std::move(made));
  }

  // Divides the columns by their scales. An extreme scale is split into two square roots, one on
  // each side of the operator, so that floats do not overflow.
  void rescale(const std::vector<double>& scales) {
    constexpr double kExtreme = 1e12;
    const auto [least, most] = std::minmax_element(scales.begin(), scales.end());
    const double half = *most > 1 / kExtreme && *most < kExtreme ? 1 : std::sqrt(*most);
    inverses_.resize(*least == *most ? 1 : scales.size());
    for (std::size_t j = 0; j < inverses_.size(); ++j)
      inverses_[j] = static_cast<T>(half / scales[j]);
    const auto count = static_cast<Size>(inverses_.size());
    op_ = &keep(
        Make::product(*op_, keep(Make::diagonal(inverses_.data(), count, 1, op_->columns()))));
    if (half == 1) return;
    outer_.push_back(static_cast<T>(1 / half));
    op_ = &keep(Make::product(keep(Make::diagonal(outer_.data(), 1, 1, op_->rows())), *op_));
  }

  // W = [scale I, back] [I; along] B.
  void deflate(const Deflation<T>& by) {
    static constexpr T kUnit = 1;
    const Size m = op_->rows();
    const Operator<T>* left = &keep(Make::diagonal(&by.scale, 1, 1, m));
    const Operator<T>* right = op_;
    if (by.rank > 0) {
      const auto dense = [&](const std::vector<T>& entries, Size rows, Size columns) {
        return &keep(Make::dense(entries.data(), entries.data(), rows, op_->planes(), columns,
                                 Screening::kNever));
      };
      const Operator<T>* identity = &keep(Make::diagonal(&kUnit, 1, 1, m));
      left = &keep(Make::stack({left, dense(by.back, m, by.rank)}, true));
      right = &keep(
          Make::product(keep(Make::stack({identity, dense(by.along, by.rank, m)}, false)), *op_));
    }
    op_ = &keep(Make::pair(*op_, keep(Make::product(*left, *right))));
  }

  std::vector<T> inverses_;
  std::vector<T> outer_;
  std::vector<typename Make::Made> parts_;
  const Operator<T>* op_;
};

// The paper's 1 - sqrt(2k / m), floored where it would reach zero.
inline double paper_bracket(Size m, Size k) {
  constexpr double kFloor = 0.1;  // It still makes progress, and is stable.
  return std::max(1 - std::sqrt(2.0 * static_cast<double>(k) / static_cast<double>(m)), kFloor);
}

// Lowers a step that would amplify errors on the columns that the iteration tends to choose.
//
// Averages over all columns miss small groups of similar ones, such as neighbouring frequencies.
// The first update of a sparse signal picks exactly such groups. So this takes the 2k largest
// entries S of a trial update, and finds step * |W_S^H B_S| by power iteration.
template <class T>
double stable_step(const Operator<T>& op, double step, Size k) {
  // After this many power iterations, the estimate's error is within the margin between 1.8 and 2.
  constexpr int kIterations = 6;
  constexpr double kMostAmplification = 1.8;  // Above 2, errors grow.
  // The amplification that a step is lowered to if it exceeds that.
  constexpr double kSafeAmplification = 1.3;
  Prober<T> prober(op);
  const Size n = prober.n;
  Vectors<T> x = prober.probes(0, 1, n);
  // The trial signal has k random entries, with exponentially distributed sizes. The neighbours of
  // a few strong entries crowd an update more than the neighbours of equal entries do.
  for (Size j = 0, wanted = k; j < n; ++j) {
    const bool kept = random_share(1, j) * static_cast<double>(n - j) < static_cast<double>(wanted);
    x[0][j] *=
        kept ? static_cast<T>(std::log(static_cast<double>(k + 1) / static_cast<double>(wanted--)))
             : 0;
  }
  x = prober.adjoint(prober.forward(x));
  x.normalise();
  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  const auto others = order.begin() + std::min(2 * k, n);
  if (!std::isfinite(x.norm())) return step;
  std::nth_element(order.begin(), others, order.end(), [&](Index a, Index b) {
    return std::pair{x.squared_modulus(0, a), b} > std::pair{x.squared_modulus(0, b), a};
  });
  for (int iteration = 0;; ++iteration) {
    for (auto j = others; j != order.end(); ++j) x[0][*j] = x[0][(x.parts - 1) * n + *j] = 0;
    const double size = x.norm();
    if (iteration == kIterations)
      return step * size < kMostAmplification ? step : kSafeAmplification / size;
    if (!(size > 0)) return step;
    x.divide(0, size);
    x = prober.adjoint(prober.forward(x));
  }
}

}  // namespace qiht
