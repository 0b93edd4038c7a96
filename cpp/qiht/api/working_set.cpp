#include "qiht/solvers/working_set.hpp"

namespace qiht {

template <class T>
void solve_on_working_set(const RecoverProblem<T>& problem, const Dictionary<T>& dictionary,
                          const RecoverOptions& options, const RecoverResults<T>& results,
                          const SetResults& fits, const Poll& poll) {
  const WorkingSetPlan<T> plan(dictionary, problem.shape);
  if (plan.task.rough) dictionary.op->expect(plan.task, problem.signals);
  run_batch(problem.signals, 1, options.threads, poll, [&](Worker& worker) {
    worker.solve_blocks(
        WorkingSetSolver<T>(problem, dictionary, plan, options, results, fits, worker));
  });
}

template void solve_on_working_set(const RecoverProblem<float>&, const Dictionary<float>&,
                                   const RecoverOptions&, const RecoverResults<float>&,
                                   const SetResults&, const Poll&);
template void solve_on_working_set(const RecoverProblem<double>&, const Dictionary<double>&,
                                   const RecoverOptions&, const RecoverResults<double>&,
                                   const SetResults&, const Poll&);

}  // namespace qiht
