// QIHT, IHT and single thresholding on a batch.
#pragma once

#include <limits>
#include <vector>

#include "qiht/api/operators.hpp"
#include "qiht/api/quantizer.hpp"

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

struct ThresholdingOptions {
  Size k = 1;
  double step = 0;
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
  SettlingOptions settling{};
};

// What is given chooses the residual: y - A x for `values`, y - Q(A x + dither) for `codes` with a
// quantizer, and the signs themselves for `codes` alone.
template <class T>
struct ThresholdingProblem {
  const Operator<T>& op;
  Shape shape;
  Size signals = 0;
  Rows<T> values;
  Rows<Code> codes;
  const Quantizer<T>* quantizer = nullptr;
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
  std::int64_t* support;
  T* values;  // Interleaved.
  std::int64_t* iterations;
  Status* status;
  std::int64_t* mismatches;
  double* misfit;             // The norm of the residual.
  std::vector<Fit>* history;  // Optional, and the only thing that allocates in the loop.
};

template <class T>
void solve(const ThresholdingProblem<T>& problem, const ThresholdingOptions& options,
           const ThresholdingResults<T>& results, const Poll& poll);

}  // namespace qiht
