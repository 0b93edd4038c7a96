#include "qiht/working_set/solver.hpp"

#include "qiht/recover/methods.hpp"

namespace qiht {

template <class T>
void Methods<T>::working_set(const Call<T>& call, const Signals& signals, Queue& queue) {
  const RecoverProblem<T>& problem = call.problem;
  const auto count = static_cast<Size>(signals.size());
  for (const Size signal : signals) call.set_outcomes[signal] = SetOutcome::kUnsuitableColumns;
  const WorkingSetPlan<T> plan(call.instrument, problem.shape, problem.entries);
  if (plan.capacity == 0) return;
  if (plan.task.rough) call.instrument.op->expect(plan.task, count);
  run_batch(count, 1, call.options.threads, queue.poll(), [&](Worker& worker) {
    WorkingSetSolver<T> solver(call, plan, worker);
    worker.solve_blocks([&](Size i, Size /*count*/) {
      const Size signal = signals[i];
      call.set_outcomes[signal] = solver.solve(signal);
      if (call.set_outcomes[signal] == SetOutcome::kStands) queue.answered(signal);
    });
  });
}

template void Methods<float>::working_set(const Call<float>&, const Signals&, Queue&);
template void Methods<double>::working_set(const Call<double>&, const Signals&, Queue&);

}  // namespace qiht
