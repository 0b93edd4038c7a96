#include "qiht/fit/solver.hpp"

#include "qiht/recover/methods.hpp"

namespace qiht {

template <class T>
void Methods<T>::fit(const Call<T>& call, const Scales& norms, const Signals& signals,
                     Queue& queue) {
  run_batch(static_cast<Size>(signals.size()), 1, call.options.threads, queue.poll(),
            [&](Worker& worker) {
              FitSolver<T> solver(call, norms, worker);
              worker.solve_blocks([&](Size i, Size /*count*/) {
                solver.solve(signals[i]);
                queue.answered(signals[i]);
              });
            });
}

template void Methods<float>::fit(const Call<float>&, const Scales&, const Signals&, Queue&);
template void Methods<double>::fit(const Call<double>&, const Scales&, const Signals&, Queue&);

}  // namespace qiht
