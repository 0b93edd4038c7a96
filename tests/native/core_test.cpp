// What Python cannot observe: that the iteration never allocates, and, under ThreadSanitizer, that
// the batch runner and a shared operator are free of races. `.ci/sanitize` builds and runs this.
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <stdexcept>
#include <thread>
#include <vector>

#include "qiht/api/recover.hpp"
#include "qiht/api/thresholding.hpp"
#include "qiht/api/tones.hpp"
#include "qiht/lmmse/factors.hpp"
#include "qiht/operators/dense.hpp"
#include "qiht/operators/make.hpp"
#include "qiht/priors/make.hpp"
#include "qiht/thresholding/residuals/quantized.hpp"
#include "qiht/thresholding/solver.hpp"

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

  qiht::Fit evaluate(Size signal, bool linear, const qiht::SparseVector<double>& prediction,
                     qiht::SparseVector<double>& residual) const override {
    last = allocations;
    if (first < 0) first = last;
    Eigen::internal::set_is_malloc_allowed(false);
    return inner_.evaluate(signal, linear, prediction, residual);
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
    std::vector<double> misfit(kSignals);
    std::vector<qiht::Status> status(kSignals);
    qiht::ThresholdingProblem<double> problem;
    problem.shape = shape;
    problem.signals = kSignals;
    qiht::iterate<double>(op, problem, rule, {kK, 0.5 / kM, 1e-4, 30},
                          {support.data(), values.data(), iterations.data(), status.data(),
                           mismatches.data(), misfit.data(), nullptr, nullptr, nullptr},
                          {threads}, [](Size) {});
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

// The methods of `recover`, on the first signals of the fixture.
struct Posteriors {
  explicit Posteriors(const Fixture& f) {
    channel.bins = {{-kOpen, -1, -1.5}, {-1, 0, -0.5}, {0, 1, 0.5}, {1, kOpen, 1.5}};
    problem.quantizer = &f.quantizer;
    problem.shape = f.shape;
    problem.codes = {f.codes.data(), kM};
    // The first rows of an identity are their own factors.
    for (Size i = 0; i < kM; ++i) left[i * kM + i] = right[i * kN + i] = 1;
    factors = qiht::pack_factors<double>({left.data(), kM, kM, 1}, {right.data(), kM, kN, 1});
  }

  // Returns the estimates and their errors, and leaves the methods that gave them in `methods`.
  std::vector<double> solve(const qiht::Operator<double>& op, Size signals, Size threads) {
    const qiht::Scales norms{&norm};
    const auto spectrum = [&] {
      const std::vector<double> ones(kM, 1);
      return qiht::Spectrum<double>{ones, ones, {}, false, factors, {}};
    };
    const qiht::Instrument<double> instrument{
        &op, 1, {{&one}, norms}, false, [=] { return norms; }, spectrum};
    std::vector<double> values(signals * (2 * kN + 2));
    std::vector<std::int64_t> counts(2 * signals);
    std::vector<qiht::Status> status(signals);
    std::vector<std::uint8_t> doubts(signals);
    std::vector<std::int8_t> codings(signals);
    methods.resize(signals);
    double* rest = values.data() + 2 * signals * kN;
    problem.signals = signals;
    qiht::recover(
        problem, instrument, {0.02, 6, {threads}},
        {values.data(), values.data() + signals * kN, rest, rest + signals, counts.data(),
         counts.data() + signals, status.data(), doubts.data(), codings.data(), methods.data()},
        [](Size) {});
    return values;
  }

  static constexpr double kOpen = std::numeric_limits<double>::infinity();
  double one = 1;
  double norm = std::sqrt(kM);
  std::vector<double> left = std::vector<double>(kM * kM);
  std::vector<double> right = std::vector<double>(kM * kN);
  std::shared_ptr<const qiht::Factors<double>> factors;
  qiht::ChannelModel channel;
  qiht::Entries entries;
  qiht::RecoverProblem<double> problem{channel, nullptr, {}, 0, {}, {}, {}, {}, nullptr, entries};
  std::vector<qiht::Method> methods;
};

// Every signal has the same two entries, which the working set finds.
bool more_signals_allocate_no_more(const Fixture& f, const qiht::Operator<double>& op) {
  std::vector<qiht::Code> codes(kM);
  for (Size i = 0; i < kM; ++i)
    codes[i] = static_cast<qiht::Code>(
        f.quantizer.encode(0.8 * f.matrix[i * kN] + 0.6 * f.matrix[i * kN + 1]));
  Posteriors posteriors(f);
  posteriors.problem.codes = {codes.data(), 0};
  posteriors.methods.reserve(kSignals);
  const auto count = [&](Size signals) {
    const Size before = allocations;
    posteriors.solve(op, signals, 1);
    return allocations - before;
  };
  return count(1) == count(kSignals) && posteriors.methods[0] == qiht::Method::kWorkingSet;
}

// Each entry of this matrix is near the one before it, so its columns are alike.
std::vector<double> smooth_matrix() {
  std::vector<double> matrix(kM * kN);
  for (std::size_t i = 0; i < matrix.size(); ++i)
    matrix[i] = 1 + std::sin(1e-5 * static_cast<double>(i * i));
  return matrix;
}

bool threads_change_no_posterior(const Fixture& f, const qiht::Operator<double>& op) {
  using Priors = qiht::Priors<double>;
  const qiht::PatchMixture mixture{
      4, {1}, {2, 1, 1, 0}, {1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1}};
  Posteriors posteriors(f);
  const auto same = [&] { return posteriors.solve(op, 4, 1) == posteriors.solve(op, 4, 2); };
  bool all = same();
  posteriors.entries = {std::vector<double>(kN, 1), 2, true};
  all &= same();
  posteriors.entries = {{}, 1, false, false};
  all &= same();
  posteriors.entries = {};
  for (const qiht::Prior<double>& prior :
       {Priors::waveform(kN, {}), Priors::image({kN / 4, 4}, {-1, 1}),
        Priors::patches(kN, mixture)}) {
    posteriors.problem.samples = &prior;
    all &= same();
  }
  return all;
}

// Each signal has a matrix of its own, which is some rows of the fixture's.
std::vector<double> stack_on(const Fixture& f, Size threads) {
  constexpr Size kMatrices = 4;
  constexpr Size kRows = kM / kMatrices;
  qiht::Operands<double> stack;
  stack.first_matrix = {f.matrix.data(), kRows, kN, 1};
  stack.count = kMatrices;
  qiht::ThresholdingProblem<double> problem;
  problem.shape = {kRows, kN};
  problem.signals = kMatrices;
  problem.codes = {f.codes.data(), kRows};
  problem.quantizer = problem.table = &f.quantizer;
  std::vector<double> values(2 * kMatrices);
  std::vector<std::int64_t> counts(3 * kMatrices);
  std::vector<qiht::Status> status(kMatrices);
  std::vector<std::uint8_t> doubts(kMatrices);
  std::vector<std::int8_t> codings(kMatrices);
  qiht::Thresholding<double>::solve(
      stack, problem, {1, std::nullopt, 1e-4, 30, {threads}},
      {counts.data(), values.data(), counts.data() + kMatrices, status.data(),
       counts.data() + 2 * kMatrices, values.data() + kMatrices, doubts.data(), codings.data(),
       nullptr},
      [](Size) {});
  return values;
}

// The loops of one long signal, with sums that take turns and scratch space for each thread.
std::vector<float> long_loops_on(Size threads) {
  using Operators = qiht::Operators<float>;
  constexpr Size kSide = 256;
  constexpr Size kSize = kSide * kSide;
  const qiht::ThreadPool pool(threads);
  const auto cosine = Operators::cosine({kSide, kSide});
  const auto wavelet = Operators::wavelet({kSize}, 3, {0.7, 0.7}, {0.7, -0.7});
  std::vector<float> signal(kSize);
  std::vector<float> product(kSize);
  for (Size i = 0; i < kSize; ++i) signal[i] = std::sin(static_cast<float>(i * i % 1000));
  Operators::apply(*Operators::product(*cosine, *wavelet), qiht::Direction::kForward,
                   {signal.data(), 1, kSize, 1}, {product.data(), 1, kSize, 1});
  double variance = 0.1;
  qiht::Priors<float>::apply(qiht::Priors<float>::image({kSide, kSide}, {}), 1,
                             {product.data(), 1, kSize, 1}, &variance, signal.data());
  product.push_back(static_cast<float>(variance));
  return product;
}

// A tone in two snapshots of a 3 x 21 block, from two bits.
std::vector<double> tones_on(Size threads) {
  constexpr Size kScenes = 6;
  constexpr Size kRows = Size{2} * 3 * 21;
  std::vector<double> values(kScenes * kRows);
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = std::cos(0.7 * static_cast<double>(i));
  std::vector<qiht::Code> codes(values.size());
  std::transform(values.begin(), values.end(), codes.begin(),
                 [](double v) { return (v > -0.5) + (v > 0) + (v > 0.5); });
  qiht::ToneProblem problem{
      {{{-1e300, -0.5, -0.8}, {-0.5, 0, -0.2}, {0, 0.5, 0.2}, {0.5, 1e300, 0.8}},
       1,
       1,
       {},
       {},
       true},
      nullptr,
      {2, {3, 21, 1}, 2, 1},
      kScenes,
      {codes.data(), kRows},
      {},
      {},
      {},
      {}};
  std::vector<std::int64_t> counts(kScenes);
  std::vector<double> frequencies(kScenes * 4);
  std::vector<double> rest(kScenes * 7);
  std::vector<std::complex<double>> amplitudes(kScenes * 4);
  std::vector<qiht::Status> status(kScenes);
  std::vector<qiht::Doubt> doubts(kScenes);
  qiht::ToneOptions options;
  options.most = 2;
  options.false_alarm = 0.01;
  options.independent_frequencies = {3, 21};
  options.threads = {threads};
  qiht::find_tones(
      problem, options,
      {counts.data(), frequencies.data(), rest.data(), amplitudes.data(), rest.data() + kScenes * 4,
       rest.data() + kScenes * 6, status.data(), doubts.data()},
      [](Size) {});
  for (Size i = 0; i < kScenes; ++i) frequencies[i] = frequencies[4 * i + 1];
  frequencies.resize(kScenes);
  return frequencies;
}

// The batch never ends by itself: a failure of the poll, or of one block, has to stop it.
bool an_exception_stops_every_thread(bool from_poll) {
  const auto poll = [=](Size) {
    if (from_poll) throw std::runtime_error("poll");
  };
  try {
    qiht::run_batch(100, 1, {4}, poll, [&](qiht::Worker& worker) {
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

// GCC mistakes these for a mismatch once any is inlined.
EIGEN_DONT_INLINE void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  ++allocations;
  return std::malloc(size + 1);
}

EIGEN_DONT_INLINE void* operator new(std::size_t size) {
  if (void* data = operator new(size, std::nothrow)) return data;
  throw std::bad_alloc();
}

EIGEN_DONT_INLINE void operator delete(void* data) noexcept { std::free(data); }
EIGEN_DONT_INLINE void operator delete(void* data, std::size_t /*size*/) noexcept {
  std::free(data);
}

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
  const auto dense = [](const std::vector<double>& matrix) {
    return qiht::DenseOperator<double>(matrix.data(), matrix.data(), kM, 1, kN,
                                       qiht::Screening::kNever);
  };
  check(more_signals_allocate_no_more(fixture, dense(fixture.matrix)), "working set");
  check(threads_change_no_posterior(fixture, dense(fixture.matrix)), "threads, random operator");
  check(threads_change_no_posterior(fixture, dense(smooth_matrix())), "threads, smooth operator");
  check(tones_on(1) == tones_on(3) && std::abs(tones_on(1)[0] - 0.7) < 0.01, "tones");
  check(stack_on(fixture, 1) == stack_on(fixture, 3), "threads, a stack");
  check(long_loops_on(1) == long_loops_on(3), "threads, one long signal");
  check(an_exception_stops_every_thread(true), "exception in the poll");
  check(an_exception_stops_every_thread(false), "exception in a block");
  std::printf("core: %d passed, %d failed\n", passed, failed);
  return failed;
}
