#include "qiht/solvers/thresholding.hpp"

#include "qiht/residuals/linear.hpp"
#include "qiht/residuals/quantized.hpp"
#include "qiht/residuals/signs.hpp"

namespace qiht {

template <class T>
void solve(const ThresholdingProblem<T>& problem, const ThresholdingOptions& options,
           const ThresholdingResults<T>& results, const Poll& poll) {
  const auto run = [&](const Residual<T>& residual) {
    iterate(problem, residual, options, results, poll);
  };
  if (problem.quantizer != nullptr) {
    run(QuantizedResidual<T>(problem.shape, *problem.quantizer, problem.codes, problem.dither,
                             results.history != nullptr, options.settling.patience > 0));
  } else if (problem.codes.data != nullptr) {
    run(SignResidual<T>(problem.codes));
  } else {
    run(LinearResidual<T>(problem.shape, problem.values));
  }
}

template void solve(const ThresholdingProblem<float>&, const ThresholdingOptions&,
                    const ThresholdingResults<float>&, const Poll&);
template void solve(const ThresholdingProblem<double>&, const ThresholdingOptions&,
                    const ThresholdingResults<double>&, const Poll&);

}  // namespace qiht
