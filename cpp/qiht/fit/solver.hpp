// A regularised least-squares fit to the levels:
//   x = argmin sum_i w_i (level_i - (A x)_i)^2 + penalty(x),
// where 1 / w_i is the variance of the noise plus that of rounding to bin i (`misfit.hpp`).
//
// The penalty is the prior's: see `samples_fit.hpp` for a waveform or a picture, and
// `sparse_fit.hpp` for a sparse prior. Both solve a series of quadratic problems, by
// `normal_equations.hpp`. The fit assumes nothing of the operator, and its answer always stands.
#pragma once

#include "qiht/fit/samples_fit.hpp"
#include "qiht/fit/sparse_fit.hpp"
#include "qiht/posterior/finish.hpp"

namespace qiht {

// One thread's solver. `norms`, of the columns, are needed under a sparse prior.
template <class T>
class FitSolver {
 public:
  FitSolver(const Call<T>& call, const Scales& norms, Worker& worker)
      : call_(call),
        map_(call.instrument.op->linear_map(call.problem.shape)),
        misfit_(call),
        equations_(
            call,
            call.problem.samples != nullptr ? call.problem.samples->grid : std::vector<Size>{},
            *map_, misfit_, worker),
        finish_(call, *map_, equations_.z.data(), worker) {
    if (call.problem.samples != nullptr) {
      samples_ = std::make_unique<SamplesFit<T>>(call, misfit_, equations_, worker);
    } else {
      sparse_ = std::make_unique<SparseFit<T>>(call, norms, misfit_, equations_, worker);
    }
  }

  void solve(Size signal) {
    const Shape& shape = call_.problem.shape;
    misfit_.begin(call_.observed(signal));
    if (misfit_.levels.count > 0) {
      Summary summary = samples_ ? samples_->solve(signal) : sparse_->solve(signal);
      summary.amplitude_variance = call_.observed(signal).gap_variance;  // It follows the levels.
      return finish_(signal, summary);
    }
    // With no measurement, the signal may be as large as the converter allows.
    std::fill_n(call_.mean(signal), shape.n * shape.signal_parts, T{0});
    std::fill_n(call_.std(signal), shape.n, static_cast<T>(equations_.factor));
    finish_(signal, {});
  }

 private:
  const Call<T>& call_;
  std::unique_ptr<LinearMap<T>> map_;
  Misfit<T> misfit_;
  NormalEquations<T> equations_;
  Finish<T> finish_;
  std::unique_ptr<SamplesFit<T>> samples_;
  std::unique_ptr<SparseFit<T>> sparse_;
};

}  // namespace qiht
