#include "qiht/propagation/solver.hpp"

#include "qiht/propagation/exact_step.hpp"
#include "qiht/propagation/spectral_step.hpp"
#include "qiht/recover/methods.hpp"

namespace qiht {
namespace {

// Beyond these sizes, the exact step takes far longer than one with a single precision for all
// entries.
bool is_small(const Shape& shape) {
  constexpr Size kMostUnknowns = 512;
  constexpr Size kMostNumbers = Size{1} << 22;
  const Size unknowns = shape.n * shape.signal_parts;
  return unknowns <= kMostUnknowns && unknowns * shape.m * shape.measurement_parts <= kMostNumbers;
}

template <class T, class Real>
void propagate_exactly(const Call<T>& call, const std::vector<Alphabet>& alphabets,
                       const Poll& poll) {
  const RecoverProblem<T>& problem = call.problem;
  const RealColumns<Real> columns(call.instrument, problem.shape);
  // Symbols are told apart as well either way, but a Gaussian signal gets exact error bars unless
  // that takes over this many multiplications a round.
  constexpr Size kAffordable = Size{1} << 26;
  const bool may_pool =
      columns.spread &&
      (!alphabets.empty() || columns.rows * columns.count * columns.count > kAffordable);
  run_batch(problem.signals, 1, call.options.threads, poll, [&](Worker& worker) {
    const std::unique_ptr<LinearMap<T>> map = call.instrument.op->linear_map(problem.shape);
    PropagationSolver<T, Real> solver(call, alphabets, *map, worker);
    std::array<std::optional<ExactStep<Real>>, 2> steps;  // By whether it pools the rows.
    worker.solve_blocks([&](Size signal, Size /*count*/) {
      const bool* missing = problem.missing[signal];
      const bool pools = may_pool && (missing == nullptr ||
                                      std::count(missing, missing + problem.shape.m, true) == 0);
      std::optional<ExactStep<Real>>& step = steps[pools];
      solver.solve(signal, step ? *step : step.emplace(columns, pools));
    });
  });
}

template <class T>
void propagate_by_spectrum(const Call<T>& call, const std::vector<Alphabet>& alphabets,
                           const Poll& poll) {
  const RecoverProblem<T>& problem = call.problem;
  const Spectrum<T> spectrum = call.instrument.spectrum();
  run_batch(problem.signals, 1, call.options.threads, poll, [&](Worker& worker) {
    const std::unique_ptr<LinearMap<T>> map = call.instrument.op->linear_map(problem.shape);
    PropagationSolver<T, double> solver(call, alphabets, *map, worker);
    SpectralStep<T> step(spectrum, *map, problem.shape, call.instrument.balance);
    worker.solve_blocks([&](Size signal, Size /*count*/) { solver.solve(signal, step); });
  });
}

}  // namespace

template <class T>
void Methods<T>::propagate(const Call<T>& call, const Poll& poll) {
  // Single precision is twice as fast, and resolves 50 dB: more than six bits do.
  constexpr std::size_t kFewBins = 64;
  const std::vector<Alphabet> alphabets =
      alphabets_of(call.problem.entries, call.problem.shape.signal_parts);
  const std::size_t bins = call.problem.channel.bins.size();
  if (!is_small(call.problem.shape)) return propagate_by_spectrum(call, alphabets, poll);
  if (!alphabets.empty() && bins > 0 && bins <= kFewBins)
    return propagate_exactly<T, float>(call, alphabets, poll);
  propagate_exactly<T, double>(call, alphabets, poll);
}

template void Methods<float>::propagate(const Call<float>&, const Poll&);
template void Methods<double>::propagate(const Call<double>&, const Poll&);

}  // namespace qiht
