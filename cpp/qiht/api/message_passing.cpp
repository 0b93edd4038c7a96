#include "qiht/solvers/message_passing.hpp"

#include "qiht/message_passing/matrix_free_stage.hpp"
#include "qiht/message_passing/svd_stage.hpp"

namespace qiht {

template <class T>
void solve(const MessagePassingProblem<T>& problem, const MessagePassingOptions& options,
           const MessagePassingResults<T>& results, const Poll& poll) {
  const auto run = [&](const LinearStage<T>& stage) {
    run_batch(problem.signals, options.block, options.threads, poll, [&](Worker& worker) {
      worker.solve_blocks(MessagePassingSolver<T>(
          problem, stage, options, results, std::min(options.block, problem.signals), worker));
    });
  };
  if (problem.spectrum.products != nullptr) {
    run(MatrixFreeStage<T>(problem.spectrum));
  } else {
    run(SvdStage<T>(problem.spectrum));
  }
}

template void solve(const MessagePassingProblem<float>&, const MessagePassingOptions&,
                    const MessagePassingResults<float>&, const Poll&);
template void solve(const MessagePassingProblem<double>&, const MessagePassingOptions&,
                    const MessagePassingResults<double>&, const Poll&);

}  // namespace qiht
