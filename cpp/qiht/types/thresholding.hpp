// What the thresholding solvers are given, and what they give back.
#pragma once

#include <limits>
#include <vector>

#include "qiht/types/analysis.hpp"
#include "qiht/types/doubt.hpp"

namespace qiht {

struct SettlingOptions {
  double patience = 0;  // The least iterations that a stall lasts; with 0, the step stays as it is.
  double boost = 1;     // What the step is multiplied by after the first few updates.
  // On an awkward operator the iteration is no descent. A search varies the step to get out of a
  // stall, and gives its best iterate if it runs out of updates.
  bool search = false;
  bool linear = false;  // Take the levels for plain values from the start.
  // An update under `tol` ends the run only if it is also small beside the misfit.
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
  std::optional<double> step;  // Without one, a varying step is chosen to suit the operator.
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
};

// They differ in the residual: y - Q(A x + dither) for the first two, then y - A x, and then the
// signs themselves.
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
  Rows<T> values;    // For IHT...
  Rows<Code> codes;  // ...and for the others, with their quantizer in both precisions.
  const Quantizer<T>* quantizer = nullptr;
  const Quantizer<double>* table = nullptr;
  Rows<T> dither;
  Rows<T> start;  // Zero where absent.
};

// How well an estimate explains its measurements.
struct Fit {
  double cost = 0;
  std::int64_t mismatches = 0;
  // Where a residual can grow without bound: its largest entry, or y's if that is larger.
  double misfit = 0;
  bool diverged = false;
  // The consistency cost in a unit of its own, where so many mismatch that it is smooth.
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
  std::int8_t* coding;        // The one that its codes show, if they were tested.
  std::vector<Fit>* history;  // Optional, and the only thing that allocates in the loop.
};

}  // namespace qiht
