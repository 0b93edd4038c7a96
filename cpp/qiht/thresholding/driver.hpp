// Takes the signals behind one operator through a thresholding solver: it chooses the step and the
// levels, iterates, puts the estimates into the user's units, and checks them.
#pragma once

#include <map>

#include "qiht/analysis/study.hpp"
#include "qiht/doubt/assess.hpp"
#include "qiht/doubt/recoding.hpp"
#include "qiht/thresholding/one_bit.hpp"
#include "qiht/thresholding/residuals/linear.hpp"
#include "qiht/thresholding/residuals/quantized.hpp"
#include "qiht/thresholding/residuals/signs.hpp"
#include "qiht/thresholding/solver.hpp"
#include "qiht/thresholding/weak_columns.hpp"

namespace qiht {

// The default step, and how it varies. `levels` is 0 without a quantizer.
template <class T>
Schedule default_schedule(const Study<T>& study, const Operator<T>& planned, const Shape& shape,
                          const ThresholdingOptions& options, Size levels) {
  // Bins leave a sparse residual, on which a longer step than the paper's finds more of the
  // support.
  constexpr double kBoost = 1.3;
  // Enough to fit what such patterns do measure.
  constexpr std::int64_t kFewUpdates = 3;
  // That of the public solvers. A looser one asks for speed, and is taken at its word.
  constexpr double kDefaultTol = 1e-4;
  // With fewer, the entries are too many for coarse patterns to single out.
  constexpr Size kRowsPerEntry = 5;
  const Plan<T>& plan = study.plan();
  Schedule schedule{options.k, study.step(planned, options.k), options.tol, options.max_iter};
  SettlingOptions& settling = schedule.settling;
  settling.patience =
      options.tol > 0 ? study.patience(options.k) : std::numeric_limits<double>::infinity();
  settling.precise = options.tol <= kDefaultTol;
  // Where many entries are to be found from a few coarse patterns, later updates only fit what was
  // not measured.
  settling.linear =
      plan.fixed &&
      kRowsPerEntry * options.k * shape.signal_parts >= shape.m * shape.measurement_parts &&
      options.tol > 0 && options.max_iter >= kFewUpdates;
  if (settling.linear) {
    schedule.max_iter = kFewUpdates;
  } else if (levels > 0) {
    settling.search = !plan.steady_progress;
    if (levels > 2 && plan.steady_progress) settling.boost = kBoost;
  }
  return schedule;
}

template <class T>
class ThresholdingDriver {
 public:
  ThresholdingDriver(const Study<T>& study, const ThresholdingProblem<T>& problem,
                     const ThresholdingOptions& options, const ThresholdingResults<T>& results)
      : study_(study),
        problem_(problem),
        shape_(problem.shape),
        options_(options),
        results_(results),
        plan_(options.step ? kAsItIs : study.plan()),
        op_(study.op, plan_),
        schedule_(options.step ? Schedule{options.k, *options.step, options.tol, options.max_iter}
                               : default_schedule(study, *op_, shape_, options,
                                                  problem.table ? problem.table->size() : 0)) {}

  void run(Threads threads, const Poll& poll) {
    if (study_.structure.external && !plan_.matrix) threads.signals = 1;
    if (!options_.step) {
      scale_start();
      find_levels();
    }
    with_residual([&](const Residual<T>& residual) {
      iterate(*op_, problem_, residual, schedule_, results_, threads, poll);
    });
    if (plan_.has_weak_columns) {
      WeakColumns<T> weak(problem_, *op_, plan_, options_.k, results_);
      for (Size signal = 0; signal < problem_.signals; ++signal)
        weak.drop_unseen(signal, table_of(signal));
    }
    for (Size signal = 0; signal < problem_.signals; ++signal) finish(signal);
    assess_all(threads, poll);
  }

 private:
  static inline const Plan<T> kAsItIs{};

  // Two levels at another distance from their threshold, in both precisions.
  struct Levels {
    Levels(double threshold, const std::array<double, 2>& levels)
        : quantizer(&threshold, levels.data(), 2), table(&threshold, levels.data(), 2) {}
    Quantizer<T> quantizer;
    Quantizer<double> table;
  };

  const Quantizer<double>* table_of(Size signal) const {
    return own_levels_.empty() || own_levels_[signal] == nullptr ? problem_.table
                                                                 : &own_levels_[signal]->table;
  }

  // Into the plan's units. Signs leave only the start's direction, so there it gets the size that
  // the step expects.
  void scale_start() {
    const bool signs = problem_.solver == Solver::kBiht;
    if (problem_.start.data == nullptr || (plan_.scales.empty() && !signs)) return;
    const Size size = shape_.n * shape_.signal_parts;
    start_.resize(problem_.start.stride == 0 ? size : problem_.signals * size);
    const double expected = std::sqrt(shape_.m * shape_.measurement_parts) /
                            (plan_.scales.empty() ? study_.diagnosis().typical : 1);
    std::vector<double> scaled(size);
    for (std::size_t at = 0; at < start_.size(); at += size) {
      for (Size i = 0; i < size; ++i)
        scaled[i] = problem_.start.data[at + i] *
                    (plan_.scales.empty() ? 1 : plan_.scales[i / shape_.signal_parts]);
      const double norm = signs ? norm_of(scaled.data(), size) : 0;
      for (Size i = 0; i < size; ++i)
        start_[at + i] = static_cast<T>(norm > 0 ? scaled[i] / norm * expected : scaled[i]);
      if (!view(&start_[at], size).allFinite())
        throw std::invalid_argument("x0 has values too large for the precision of A");
    }
    problem_.start.data = start_.data();
  }

  // At one bit, each signal gets the levels that it shows.
  void find_levels() {
    const Quantizer<double>* table = problem_.table;
    if (table == nullptr || table->size() != 2) return;
    const double threshold = table->upper(0);
    const bool dithered = problem_.dither.data != nullptr;
    if (!dithered && (threshold == 0 || !study_.diagnosis().suits_step)) return;
    const double half_gap = table->level(1) / 2 - table->level(0) / 2;
    own_levels_.resize(problem_.signals);
    std::vector<double> scratch;
    for (Size signal = 0; signal < problem_.signals; ++signal) {
      const Code* codes = problem_.codes[signal];
      const ShownScale shown =
          dithered ? shown_by_dither(codes, problem_.dither[signal], shape_, half_gap, scratch)
                   : shown_by_threshold(codes, shape_.m * shape_.measurement_parts, threshold);
      const int octaves = octaves_off(shown, half_gap);
      const std::array levels{threshold - std::ldexp(half_gap, octaves),
                              threshold + std::ldexp(half_gap, octaves)};
      const bool fits = std::max(-levels[0], levels[1]) <= std::numeric_limits<T>::max() &&
                        static_cast<T>(levels[0]) < static_cast<T>(levels[1]);
      if (octaves != 0 && fits)
        own_levels_[signal] = &levels_.try_emplace(octaves, threshold, levels).first->second;
      if (shown.unknown || (octaves != 0 && !fits)) unknown_scales_.push_back(signal);
    }
  }

  template <class Use>
  void with_residual(const Use& use) const {
    if (problem_.solver == Solver::kIht) return use(LinearResidual<T>(shape_, problem_.values));
    if (problem_.solver == Solver::kOneStep) return use(SignResidual<T>(problem_.codes));
    const auto make = [&](const Quantizer<T>& quantizer) {
      return std::make_unique<QuantizedResidual<T>>(shape_, quantizer, problem_.codes,
                                                    problem_.dither, results_.history != nullptr,
                                                    schedule_.settling.patience > 0);
    };
    if (levels_.empty()) return use(*make(*problem_.quantizer));
    std::map<const Levels*, std::unique_ptr<Residual<T>>> made;
    std::vector<const Residual<T>*> each;
    each.reserve(problem_.signals);
    for (const Levels* levels : own_levels_) {
      std::unique_ptr<Residual<T>>& residual = made[levels];
      if (!residual) residual = make(levels != nullptr ? levels->quantizer : *problem_.quantizer);
      each.push_back(residual.get());
    }
    use(ResidualOfEach<T>(std::move(each)));
  }

  void finish(Size signal) const {
    constexpr double kLargest = std::numeric_limits<T>::max();
    const Size size = options_.k * shape_.signal_parts;
    const std::int64_t* support = results_.support + signal * options_.k;
    T* values = results_.values + signal * size;
    Status& status = results_.status[signal];
    for (Size i = 0; !plan_.scales.empty() && i < size; ++i) {
      const double value = values[i] / plan_.scales[support[i / shape_.signal_parts]];
      if (std::abs(value) > kLargest) status = Status::kDiverged;
      values[i] = static_cast<T>(std::clamp(value, -kLargest, kLargest));
    }
    if (problem_.solver == Solver::kBiht) {
      const double largest = std::max<double>(peak(values, size), std::numeric_limits<T>::min());
      const double norm = std::sqrt(
          sum_of(size, [=](Size i) { return (values[i] / largest) * (values[i] / largest); }));
      for (Size i = 0; norm > 0 && i < size; ++i)
        values[i] = static_cast<T>(values[i] / largest / norm);
    }
    // These have no further updates to make.
    const bool one_step = problem_.solver == Solver::kOneStep;
    if (status == Status::kMaxIter && (one_step || schedule_.settling.linear))
      status = Status::kTolerance;
    if (one_step && status == Status::kTolerance && results_.mismatches[signal] == 0)
      status = Status::kConsistent;
  }

  void assess_all(const Threads& threads, const Poll& poll) const {
    // The default step has studied the operator anyway. Under an explicit one, the check should
    // take no more products than the iteration may.
    const Size most = 2 * std::min<Size>(options_.max_iter, std::numeric_limits<Index>::max());
    const Sensor& sensor = study_.sensor(options_.step ? std::optional(most) : std::nullopt);
    for (Size first = 0, end = 0; first < problem_.signals; first = end) {
      while (end < problem_.signals && table_of(end) == table_of(first)) ++end;
      const ThresholdingResults<T> own = results_.from(first, options_.k, shape_);
      assess<T>(sensor,
                {shape_, end - first, options_.k, own.support, own.values, own.misfit,
                 own.mismatches, problem_.values.from(first), problem_.codes.from(first),
                 table_of(first), problem_.dither.data != nullptr},
                own.doubt);
    }
    check_codings<T>(
        study_.op, [&] { return Scales{sensor.column_norms, 1}; },
        {shape_, problem_.signals, problem_.table, problem_.codes, {}}, threads, poll,
        results_.doubt, results_.coding);
    for (const Size signal : unknown_scales_) {
      std::uint8_t& doubt = results_.doubt[signal];
      if (doubt == 0) doubt = static_cast<std::uint8_t>(Doubt::kGainTooHigh);
    }
  }

  const Study<T>& study_;
  ThresholdingProblem<T> problem_;
  const Shape& shape_;
  const ThresholdingOptions& options_;
  ThresholdingResults<T> results_;
  const Plan<T>& plan_;
  PlannedOperator<T> op_;
  Schedule schedule_;
  std::vector<T> start_;
  std::map<int, Levels> levels_;           // By octaves.
  std::vector<const Levels*> own_levels_;  // Of each signal. Null where the quantizer's stand.
  std::vector<Size> unknown_scales_;
};

}  // namespace qiht
