// Runs a batch on plain threads. OpenMP is avoided: it hangs after fork, and a second copy of its
// runtime crashes beside other libraries.
//
// The batch is cut into blocks whose bounds do not depend on the number of threads, so results do
// not either. Iteration counts are heavy-tailed, so threads take blocks as they become free.
#pragma once

#include "qiht/types/basics.hpp"

namespace qiht {

// One thread's share of a batch.
class Worker : public Interface {
 public:
  // Calls solve(first, count) on blocks of signals until none is left.
  template <class Solve>
  void solve_blocks(Solve&& solve) {
    for (Size first = 0, count = 0; take(first, count);) solve(first, count);
  }

  // Solvers call this in every iteration, and give up when it is true.
  virtual bool stop_requested() = 0;
  virtual void count_done(Size signals) = 0;
  // Takes the next block, if there is one.
  virtual bool take(Size& first, Size& count) = 0;
};

// Calls `work` once for each worker, of which the calling thread is the first. Threads that are
// left over go to the workers' pools. The first exception stops the other workers and is rethrown
// here.
void run_batch(Size signals, Size block, const Threads& threads, const Poll& poll,
               const std::function<void(Worker&)>& work);

}  // namespace qiht
