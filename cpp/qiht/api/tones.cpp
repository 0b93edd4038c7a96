#include "qiht/solvers/tones.hpp"

#include "qiht/tones/report.hpp"

namespace qiht {

void find_tones(const ToneProblem& problem, const ToneOptions& options, const ToneResults& results,
                const Poll& poll) {
  run_batch(problem.scenes, 1, options.threads, poll, [&](Worker& worker) {
    ToneLikelihood likelihood(problem);
    ToneSolver solver(problem, options, likelihood, worker);
    worker.solve_blocks([&](Size scene, Size /*count*/) {
      likelihood.observe(problem.observed(scene));
      const auto [fit, doubt] = solver.solve();
      report(problem, options.most, likelihood, fit, doubt, scene, results);
      worker.count_done(1);
    });
  });
}

}  // namespace qiht
