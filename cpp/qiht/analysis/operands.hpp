// Takes a batch through its operators: the one that all signals share, or each matrix of a stack.
//
// A matrix of a stack is prepared and analysed exactly as a single one is, so a signal gets the
// same bits either way. It lives only while its own signals are solved.
#pragma once

#include "qiht/analysis/queries.hpp"
#include "qiht/analysis/study.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

// The signals of a batch that share one operator, and the threads that may solve them.
template <class T>
struct Share {
  const Study<T>& study;
  Size first;
  Size count;
  Threads threads;
  const Poll& poll;
};

// Calls solve(share) for each operator, on several threads if there are several matrices.
template <class T>
void for_each_operator(const Operands<T>& operands, Size signals, const Threads& threads,
                       const Poll& poll, const std::function<void(const Share<T>&)>& solve) {
  if (operands.shared.op != nullptr)
    return solve({Study<T>(operands.shared), 0, signals, threads, poll});
  if (signals == 0) return;
  const Size m = operands.first_matrix.rows;
  const Size n = operands.first_matrix.columns;
  const int planes = operands.first_matrix.planes;
  const Size each = signals / operands.count;
  const Size workers = std::min({threads.count, threads.signals, operands.count});
  run_batch(operands.count, 1, threads, poll, [&](Worker& worker) {
    const Threads own{ThreadPool::size(), threads.signals / workers};
    const Poll stop_with_the_others = [&](Size /*done*/) {
      if (worker.stop_requested()) throw std::runtime_error("the batch was stopped");
    };
    const Factorise<T> factorise = std::cref(operands.factorise);
    const Buffer<T> planar(planes == 2 ? 2 * m * n : 0);
    std::vector<double> norms(n);
    worker.solve_blocks([&](Size matrix, Size /*count*/) {
      if (worker.stop_requested()) return;
      const T* entries = operands.first_matrix.data + matrix * m * n * planes;
      for (Size at = 0; planes == 2 && at < 2 * m * n; at += 2 * n)
        to_planar(entries + at, n, 2, planar.data() + at);
      if (planes == 2) entries = planar.data();
      Analyses<T>::matrix_norms(entries, m, planes, n, norms.data());
      if (!view(norms.data(), n).allFinite()) throw std::invalid_argument("A must be finite");
      const DenseOperator<T> op(entries, entries, m, planes, n, Screening::kWherePays);
      const Findings<T> findings({norms.data(), std::nullopt}, factorise);
      solve({Study<T>({&op, &findings}), matrix * each, each, own, stop_with_the_others});
      worker.count_done(each);
    });
  });
}

}  // namespace qiht
