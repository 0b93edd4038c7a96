#include "qiht/support_search/solver.hpp"

#include "qiht/recover/methods.hpp"

namespace qiht {

template <class T>
void Methods<T>::search_supports(const Call<T>& call, const Scales& norms, const Signals& signals,
                                 Queue& queue) {
  if (SupportSearchSolver<T, 1>::capacity_for(*call.instrument.op, call.problem.shape) < 1) return;
  const auto count = static_cast<Size>(signals.size());
  run_batch(count, call.problem.entries.group, call.options.threads, queue.poll(),
            [&](Worker& worker) {
              const auto run = [&](auto&& solver) {
                worker.solve_blocks([&](Size first, Size group) {
                  if (!solver.solve(signals[first], group)) return;
                  for (Size i = first; i < first + group; ++i) queue.answered(signals[i]);
                });
              };
              if (call.problem.shape.signal_parts == 1) {
                run(SupportSearchSolver<T, 1>(call, norms, worker));
              } else {
                run(SupportSearchSolver<T, 2>(call, norms, worker));
              }
            });
}

template void Methods<float>::search_supports(const Call<float>&, const Scales&, const Signals&,
                                              Queue&);
template void Methods<double>::search_supports(const Call<double>&, const Scales&, const Signals&,
                                               Queue&);

}  // namespace qiht
