#include "qiht/api/tones.hpp"
#include "qiht/tones/solver.hpp"

#include "qiht/tones/report.hpp"
#include "qiht/tones/samples.hpp"
#include "qiht/tones/threshold.hpp"

namespace qiht {
namespace {

// Single precision is far finer than bins that are at least a thousandth of the converter's range.
std::unique_ptr<ToneLikelihood> likelihood_for(const ToneProblem& problem, Worker& worker) {
  const std::vector<Bin>& bins = problem.channel.bins;
  const auto fine = [](const Bin& bin) { return bin.upper - bin.lower < 1e-3; };
  if (bins.empty() || std::any_of(bins.begin(), bins.end(), fine))
    return std::make_unique<ToneSamples<double>>(problem, worker);
  return std::make_unique<ToneSamples<float>>(problem, worker);
}

}  // namespace

void find_tones(const ToneProblem& problem, const ToneOptions& given, const ToneResults& results,
                const Poll& poll) {
  const ToneOptions options = with_thresholds(given, problem.scene.snapshots);
  run_batch(problem.scenes, 1, options.threads, poll, [&](Worker& worker) {
    const std::unique_ptr<ToneLikelihood> likelihood = likelihood_for(problem, worker);
    if (worker.stop_requested()) return;
    ToneSolver solver(problem, options, *likelihood, worker);
    worker.solve_blocks([&](Size scene, Size /*count*/) {
      auto [fit, doubt] = solver.solve(scene);
      report(problem, options, *likelihood, std::move(fit), doubt, scene, results);
      worker.count_done(1);
    });
  });
}

}  // namespace qiht
