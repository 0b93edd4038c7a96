#include "qiht/api/thresholding.hpp"
#include "qiht/analysis/operands.hpp"
#include "qiht/operators/make.hpp"
#include "qiht/thresholding/driver.hpp"

namespace qiht {

template <class T>
void Thresholding<T>::solve(const Operands<T>& operands, const ThresholdingProblem<T>& problem,
                            const ThresholdingOptions& options,
                            const ThresholdingResults<T>& results, const Poll& poll) {
  for_each_operator<T>(operands, problem.signals, options.threads, poll,
                       [&](const Share<T>& share) {
                         const ThresholdingProblem<T> own = problem.some(share.first, share.count);
                         ThresholdingDriver<T>(share.study, own, options,
                                               results.from(share.first, options.k, problem.shape))
                             .run(share.threads, share.poll);
                       });
}

template <class T>
DefaultStep Thresholding<T>::default_step(const Analysed<T>& of, const Shape& shape,
                                          const ThresholdingOptions& options, Size levels) {
  const Study<T> study(of);
  const Plan<T>& plan = study.plan();
  return {default_schedule(study, *PlannedOperator<T>(study.op, plan), shape, options, levels),
          plan.scales};
}

template <class T>
void Thresholding<T>::apply_planned(const Analysed<T>& of, Direction direction, Block<const T*> in,
                                    Block<T*> out) {
  Operators<T>::apply(*PlannedOperator<T>(*of.op, Study<T>(of).plan()), direction, in, out);
}

template <class T>
void Thresholding<T>::check(const Analysed<T>& of, std::optional<Size> products,
                            const Estimates<T>& estimates, std::uint8_t* doubts) {
  assess(Study<T>(of).sensor(products), estimates, doubts);
}

template struct Thresholding<float>;
template struct Thresholding<double>;

}  // namespace qiht
