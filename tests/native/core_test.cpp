// What Python cannot observe: that the iteration never allocates, and, under ThreadSanitizer, that
// the batch runner and a shared operator are free of races. `.ci/sanitize` builds and runs this.
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <stdexcept>
#include <thread>
#include <vector>

#include "qiht/operators/dense.hpp"
#include "qiht/residuals/quantized.hpp"
#include "qiht/solvers/thresholding.hpp"

namespace {

using qiht::Size;

std::atomic<Size> allocations{0};
constexpr Size kM = 96;
constexpr Size kN = 200;
constexpr Size kK = 5;
constexpr Size kSignals = 24;

// Notes the allocations so far at each iteration, and forbids Eigen's from the first on.
class Watched final : public qiht::Residual<double> {
 public:
  explicit Watched(const qiht::Residual<double>& inner) : inner_(inner) {}

  void bound(Size signal, qiht::Bins<double>& bins) const override { inner_.bound(signal, bins); }

  qiht::Fit evaluate(Size signal, const qiht::SparseVector<double>& prediction,
                     qiht::SparseVector<double>& residual) const override {
    last = allocations;
    if (first < 0) first = last;
    Eigen::internal::set_is_malloc_allowed(false);
    return inner_.evaluate(signal, prediction, residual);
  }

  mutable Size first = -1;
  mutable Size last = -1;

 private:
  const qiht::Residual<double>& inner_;
};

struct Fixture {
  Fixture() {
    std::mt19937 random(0);  // NOLINT(bugprone-random-generator-seed)
    std::normal_distribution<double> normal;
    for (double& entry : matrix) entry = normal(random);
    for (qiht::Code& code : codes) code = static_cast<qiht::Code>(quantizer.encode(normal(random)));
  }

  std::vector<double> solve(const qiht::Operator<double>& op, const qiht::Residual<double>& rule,
                            Size threads) const {
    std::vector<double> values(kSignals * kK);
    std::vector<std::int64_t> support(kSignals * kK);
    std::vector<std::int64_t> iterations(kSignals);
    std::vector<std::int64_t> mismatches(kSignals);
    std::vector<qiht::Status> status(kSignals);
    qiht::iterate<double>({op, shape, kSignals, {}, {}, nullptr, {}, {}}, rule,
                          qiht::ThresholdingOptions{kK, 0.5 / kM, 1e-4, 30, threads},
                          {support.data(), values.data(), iterations.data(), status.data(),
                           mismatches.data(), nullptr},
                          [](Size) {});
    return values;
  }

  std::vector<double> matrix = std::vector<double>(kM * kN);
  std::vector<qiht::Code> codes = std::vector<qiht::Code>(kSignals * kM);
  std::vector<double> thresholds{-1, 0, 1};
  std::vector<double> levels{-1.5, -0.5, 0.5, 1.5};
  qiht::Quantizer<double> quantizer{thresholds.data(), levels.data(), 4};
  qiht::Shape shape{kM, kN};
  qiht::QuantizedResidual<double> residual{shape, quantizer, {codes.data(), kM}, {}, false};
};

bool the_loop_does_not_allocate(const Fixture& f, qiht::Screening screening) {
  const qiht::DenseOperator<double> op(f.matrix.data(), f.matrix.data(), kM, 1, kN, screening);
  const Watched watched(f.residual);
  f.solve(op, watched, 1);
  Eigen::internal::set_is_malloc_allowed(true);
  return watched.first > 0 && watched.last == watched.first;
}

bool concurrent_batches_share_a_new_operator(const Fixture& f) {
  const qiht::DenseOperator<double> op(f.matrix.data(), f.matrix.data(), kM, 1, kN,
                                       qiht::Screening::kAlways);
  std::vector<double> other;
  std::thread rival([&] { other = f.solve(op, f.residual, 3); });
  const std::vector<double> own = f.solve(op, f.residual, 4);
  rival.join();
  return own == other && own == f.solve(op, f.residual, 1);
}

// The batch never ends by itself: a failure of the poll, or of one block, has to stop it.
bool an_exception_stops_every_thread(bool from_poll) {
  const auto poll = [=](Size) {
    if (from_poll) throw std::runtime_error("poll");
  };
  try {
    qiht::run_batch(100, 1, 4, poll, [&](qiht::Worker& worker) {
      worker.solve_blocks([&](Size first, Size /*count*/) {
        if (!from_poll && first == 2) throw std::runtime_error("block");
        while (!worker.stop_requested()) std::this_thread::yield();
      });
    });
  } catch (const std::runtime_error&) {
    return true;
  }
  return false;
}

}  // namespace

void* operator new(std::size_t size) {
  ++allocations;
  if (void* data = std::malloc(size + 1)) return data;
  throw std::bad_alloc();
}

void operator delete(void* data) noexcept { std::free(data); }
void operator delete(void* data, std::size_t /*size*/) noexcept { std::free(data); }

int main() {  // NOLINT(bugprone-exception-escape)
  const Fixture fixture;
  int passed = 0;
  int failed = 0;
  const auto check = [&](bool holds, const char* name) {
    ++(holds ? passed : failed);
    if (!holds) std::printf("FAILED: %s\n", name);
  };
  check(the_loop_does_not_allocate(fixture, qiht::Screening::kNever), "plain loop");
  check(the_loop_does_not_allocate(fixture, qiht::Screening::kAlways), "screened loop");
  check(concurrent_batches_share_a_new_operator(fixture), "shared operator");
  check(an_exception_stops_every_thread(true), "exception in the poll");
  check(an_exception_stops_every_thread(false), "exception in a block");
  std::printf("core: %d passed, %d failed\n", passed, failed);
  return failed;
}
