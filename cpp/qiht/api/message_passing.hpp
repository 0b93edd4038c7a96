// Message passing on a batch.
#pragma once

#include <optional>
#include <vector>

#include "qiht/api/operators.hpp"
#include "qiht/api/priors.hpp"
#include "qiht/api/quantizer.hpp"

namespace qiht {

// What is absent is learned. Everything is in units of `unit`.
struct ChannelModel {
  const Quantizer<double>& quantizer;
  const double* row_scales;
  double unit;
  double first_noise;  // Where learning starts: a variance, as a share of the power.
  std::optional<double> noise;
  std::optional<double> flips;
};

// U^H or V^H, as an array (planes, rank, length).
template <class T>
struct Factor {
  const T* data;
  int planes;
  Size rank;
  Size length;
};

// An operator whose columns have unit norm on average, as the linear stage solves with it: through
// `products` if that is given, and otherwise through its singular vectors.
template <class T>
struct Spectrum {
  // The squared singular values, each with the number of real dimensions that it stands for.
  std::vector<double> eigenvalues;
  std::vector<double> weights;
  const Operator<T>* products = nullptr;  // A callback operator.
  bool orthogonal = false;                // A A^H is the one eigenvalue times the identity.
  Factor<T> left{};
  Factor<T> right{};
};

template <class T>
struct MessagePassingProblem {
  const Spectrum<T>& spectrum;
  const Prior<T>& prior;
  ChannelModel channel;
  Shape shape;
  Size signals;
  Rows<Code> codes;
  Rows<T> dither;
};

struct MessagePassingOptions {
  double tol = 0;
  std::int64_t max_iter = 1;
  Size threads = 1;
  Size block = 1;  // How many signals go through the linear stage together.
  bool annealed = false;
};

// The caller's arrays, with one row per signal.
template <class T>
struct MessagePassingResults {
  T* mean;  // Interleaved.
  T* variance;
  double* noise;
  double* flips;
  std::int64_t* iterations;
  Status* status;
};

template <class T>
void solve(const MessagePassingProblem<T>& problem, const MessagePassingOptions& options,
           const MessagePassingResults<T>& results, const Poll& poll);

}  // namespace qiht
