// The linear stage of an operator that can only multiply: in closed form where its rows are
// orthogonal, and otherwise by conjugate gradients on the damped least-squares problem.
#pragma once

#include <utility>

#include "qiht/message_passing/linear_stage.hpp"
#include "qiht/operators/callback.hpp"

namespace qiht {

template <class T>
class MatrixFreeStage final : public LinearStage<T> {
 public:
  explicit MatrixFreeStage(const Spectrum<T>& spectrum)
      : LinearStage<T>(spectrum),
        op_(dynamic_cast<const CallbackOperator<T>&>(*spectrum.products)),
        orthogonal_(spectrum.orthogonal) {}

  std::unique_ptr<LinearSolver<T>> solver(const Shape& shape, Size block) const override {
    return std::make_unique<Solver>(*this, shape, block);
  }

 private:
  class Solver final : public LinearSolver<T> {
   public:
    Solver(const MatrixFreeStage& stage, const Shape& shape, Size block)
        : stage_(stage),
          shape_(shape),
          image_(shape.m * shape.measurement_parts, block),
          descent_(shape.n * shape.signal_parts, stage.orthogonal_ ? 0 : block),
          direction_(shape.n * shape.signal_parts, stage.orthogonal_ ? 0 : block),
          slopes_(block),
          targets_(block) {}

    void solve(Columns<T> r, Columns<T> p, const double* ridges) override {
      p -= forward(r);
      if (!stage_.orthogonal_) {
        conjugate_gradients(r, p, ridges);
        return;
      }
      for (Size c = 0; c < p.cols(); ++c) {
        p.col(c) /= static_cast<T>(stage_.eigenvalues()[0] + ridges[c]);
      }
      stage_.op_.adjoint(shape_, p.cols(), p.data(), r.data());
      for (Size c = 0; c < p.cols(); ++c) p.col(c) *= static_cast<T>(ridges[c]);
    }

   private:
    static constexpr int kMostSteps = 50;

    Columns<T> forward(const Columns<T>& x) {
      Columns<T> image = image_.first(x.cols());
      stage_.op_.forward(shape_, x.cols(), x.data(), image.data());
      return image;
    }

    // Minimises |gap - A x|^2 + ridge |x|^2 from x = 0, and leaves the remaining gap.
    void conjugate_gradients(Columns<T>& x, Columns<T>& gap, const double* ridges) {
      const Size count = x.cols();
      Columns<T> descent = descent_.first(count);
      Columns<T> direction = direction_.first(count);
      x.setZero();
      direction.setZero();
      slopes_.setOnes();
      for (int step = 0; step < kMostSteps; ++step) {
        stage_.op_.adjoint(shape_, count, gap.data(), descent.data());
        for (Size c = 0; c < count; ++c) {
          if (slopes_[c] == 0) continue;
          const double pull = descent.col(c).squaredNorm();
          descent.col(c) -= static_cast<T>(ridges[c]) * x.col(c);
          const double slope = descent.col(c).squaredNorm();
          direction.col(c) = descent.col(c) + static_cast<T>(slope / slopes_[c]) * direction.col(c);
          // Done when the two terms of the gradient balance to 1%, or it is down to rounding.
          if (step == 0) targets_[c] = 1e-12 * slope;
          slopes_[c] = slope > std::max(1e-4 * pull, targets_[c]) ? slope : 0;
        }
        if ((slopes_.head(count) == 0).all()) return;
        const Columns<T> image = forward(direction);
        for (Size c = 0; c < count; ++c) {
          if (slopes_[c] == 0) continue;
          const double curvature =
              image.col(c).squaredNorm() + ridges[c] * direction.col(c).squaredNorm();
          const auto length = static_cast<T>(slopes_[c] / curvature);
          x.col(c) += length * direction.col(c);
          gap.col(c) -= length * image.col(c);
        }
      }
    }

    const MatrixFreeStage& stage_;
    Shape shape_;
    ColumnBuffer<T> image_;
    ColumnBuffer<T> descent_;
    ColumnBuffer<T> direction_;
    Vector<double> slopes_;  // The squared norm of each gradient; zero once a signal is done.
    Vector<double> targets_;
  };

  const CallbackOperator<T>& op_;
  bool orthogonal_;
};

}  // namespace qiht
