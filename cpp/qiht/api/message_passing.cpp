#include "qiht/solvers/message_passing.hpp"

#include "qiht/message_passing/factored_stage.hpp"
#include "qiht/message_passing/matrix_free_stage.hpp"

namespace qiht {

template <class T>
void pass_messages(const RecoverProblem<T>& problem, const Spectrum<T>& spectrum,
                   const Prior<T>& prior, const RecoverOptions& options,
                   const RecoverResults<T>& results, const Poll& poll) {
  // The factors' products do not depend on the company, so there a signal joins as another leaves.
  const auto teams = [&](Size signals) {
    return std::max(signals / prior.team, Size{1}) * prior.team;
  };
  const Size share = (problem.signals + options.threads - 1) / options.threads;
  const Size block = teams(spectrum.products != nullptr ? spectrum.products->block() : 1);
  const Size lanes = std::min(
      spectrum.products != nullptr ? block : teams(std::min<Size>(share, 36)), problem.signals);
  const int parts = problem.shape.signal_parts;
  run_batch(problem.signals, block, options.threads, poll, [&](Worker& worker) {
    std::unique_ptr<LinearStage<T>> linear;
    if (spectrum.products != nullptr) {
      linear = std::make_unique<MatrixFreeStage<T>>(spectrum, problem.shape, lanes);
    } else {
      linear = std::make_unique<FactoredStage<T>>(spectrum, parts, lanes);
    }
    MessagePassingSolver<T>(problem, spectrum, *linear, prior, options, results, lanes, worker)
        .solve(block);
  });
}

template <class T>
auto Factors<T>::pack(const MatrixView<T>& left, const MatrixView<T>& right)
    -> std::unique_ptr<Factors> {
  return std::make_unique<PackedFactors<T>>(left, right);
}

template class Factors<float>;
template class Factors<double>;
template void pass_messages(const RecoverProblem<float>&, const Spectrum<float>&,
                            const Prior<float>&, const RecoverOptions&,
                            const RecoverResults<float>&, const Poll&);
template void pass_messages(const RecoverProblem<double>&, const Spectrum<double>&,
                            const Prior<double>&, const RecoverOptions&,
                            const RecoverResults<double>&, const Poll&);

}  // namespace qiht
