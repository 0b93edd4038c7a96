// What the thresholding solvers are given, and what they give back.
#pragma once

#include <limits>
#include <vector>

#include "qiht/types/analysis.hpp"
#include "qiht/types/doubt.hpp"

namespace qiht {

// How the default step varies during a run. See `thresholding/settling.hpp`.
struct SettlingOptions {
  // The fewest iterations without progress that count as a stall. With 0, the step is constant.
  double patience = 0;
  double boost = 1;  // What the step is multiplied by after the first few updates.
  // On an ill-conditioned operator the cost need not fall steadily. With `search`, the step varies
  // to escape a stall, and the best iterate is returned if the updates run out.
  bool search = false;
  bool linear = false;  // Treat the levels as unquantized values from the start.
  // With `precise`, an update below `tol` ends the run only if it is also small beside the
  // residual.
  bool precise = false;
};

// The settings of the iteration itself.
struct Schedule {
  Size k = 1;
  double step = 0;
  double tol = 0;
  std::int64_t max_iter = 1;
  SettlingOptions settling{};
};

struct ThresholdingOptions {
  Size k = 1;
  std::optional<double> step;  // If absent, a varying step is chosen to suit the operator.
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
};

// The solvers differ in their residual. It is y - Q(A x + dither) for kQiht and kBiht, y - A x for
// kIht, and the signs y themselves for kOneStep.
enum class Solver : std::uint8_t { kQiht, kBiht, kIht, kOneStep };

template <class T>
struct ThresholdingProblem {
  ThresholdingProblem some(Size first, Size count) const {
    return {solver,
            shape,
            count,
            values.from(first),
            codes.from(first),
            quantizer,
            table,
            dither.from(first),
            start.from(first)};
  }

  Solver solver = Solver::kQiht;
  Shape shape;
  Size signals = 0;
  Rows<T> values;    // The measurements of IHT.
  Rows<Code> codes;  // The measurements of the other solvers.
  // The same quantizer, in the precision of the solve and in double.
  const Quantizer<T>* quantizer = nullptr;
  const Quantizer<double>* table = nullptr;
  Rows<T> dither;
  Rows<T> start;  // Zero where absent.
};

// How well an estimate explains its measurements.
struct Fit {
  double cost = 0;
  std::int64_t mismatches = 0;
  // For a residual that can grow without bound: the largest magnitude in it or in y.
  double misfit = 0;
  bool diverged = false;
  // The consistency cost, in its own unit. It is set only if so many measurements mismatch that the
  // cost varies smoothly.
  double smooth_cost = std::numeric_limits<double>::infinity();
};

// The caller's arrays, with one row per signal.
template <class T>
struct ThresholdingResults {
  ThresholdingResults from(Size first, Size k, const Shape& shape) const {
    return {support + first * k,
            values + first * k * shape.signal_parts,
            iterations + first,
            status + first,
            mismatches + first,
            misfit + first,
            doubt + first,
            coding + first,
            history != nullptr ? history + first : nullptr};
  }

  std::int64_t* support;
  T* values;  // Interleaved.
  std::int64_t* iterations;
  Status* status;
  std::int64_t* mismatches;
  double* misfit;             // The norm of the residual.
  std::uint8_t* doubt;        // A Doubt.
  std::int8_t* coding;        // The coding that fits the codes best, or kUntested.
  std::vector<Fit>* history;  // Optional, and the only thing that allocates in the loop.
};

}  // namespace qiht
