// The posterior mean on a batch: on a working set of columns, or by full message passing.
#pragma once

#include <vector>

#include "qiht/api/measurements.hpp"
#include "qiht/api/operators.hpp"
#include "qiht/api/priors.hpp"
#include "qiht/api/quantizer.hpp"

namespace qiht {

template <class T>
struct RecoverProblem {
  Observed<T> observed(Size signal) const {
    return {codes[signal], dither[signal], missing[signal]};
  }

  ChannelModel channel;
  Shape shape;
  Size signals = 0;
  Rows<Code> codes;
  Rows<T> dither;
  Rows<bool> missing;
};

struct RecoverOptions {
  double tol = 0;
  std::int64_t max_iter = 1;
  Size threads = 1;
};

// The caller's arrays, with one row per signal.
template <class T>
struct RecoverResults {
  T* mean;  // Interleaved.
  T* std;
  double* noise;
  double* flips;
  std::int64_t* iterations;
  Status* status;
  double* offset = nullptr;  // One for each part, if it is learned.
};

// An operator as the working set reads it.
template <class T>
struct Dictionary {
  const Operator<T>* op = nullptr;
  const double* column_scales = nullptr;  // Their norms, once the rows are normalised.
  Size capacity = 0;                      // The most entries that it is for.
  const double* odds = nullptr;           // Of each entry, if they differ.
  bool nonnegative = false;
  bool even = false;    // Its entries are much alike, so rough scores rank the columns well.
  bool white = false;   // Message passing can be relied on.
  bool coarse = false;  // It is not white, and sees some entries much better than others.
};

// A signal that needs message passing gets no results, but one of these for its mismatches.
inline constexpr std::int64_t kOutgrown = -1;
inline constexpr std::int64_t kOutgrownInOtherUnits = -2;  // Its entries are alike once balanced.

struct SetResults {
  std::int64_t* mismatches;
  double* misfit;  // The distance of A x from the bins.
};

// Gives results in the user's units.
template <class T>
void solve_on_working_set(const RecoverProblem<T>& problem, const Dictionary<T>& dictionary,
                          const RecoverOptions& options, const RecoverResults<T>& results,
                          const SetResults& fits, const Poll& poll);

// An array of shape (rows, columns, planes).
template <class T>
struct MatrixView {
  const T* data;
  Size rows;
  Size columns;
  int planes;
};

// Of A = U S V^H: U^H and S V^H if it is wide, or S U^H and V^H if it is tall. They are copied.
template <class T>
class Factors : public Interface {
 public:
  static std::unique_ptr<Factors> pack(const MatrixView<T>& left, const MatrixView<T>& right);
};

// An operator whose columns have unit norm on average, as the linear stage solves with it: through
// `products` if that is given, and otherwise through its factors.
template <class T>
struct Spectrum {
  // The squared singular values, each with the number of real dimensions that it stands for.
  std::vector<double> eigenvalues;
  std::vector<double> weights;
  const Operator<T>* products = nullptr;  // A callback operator.
  bool orthogonal = false;                // A A^H is the one eigenvalue times the identity.
  bool annealed = false;
  const Factors<T>* factors = nullptr;
  // A direction that it sees far better than all others, if any: n interleaved pairs, of norm one.
  std::vector<double> dominant;
};

// Gives results in the units of the spectrum and the channel.
template <class T>
void pass_messages(const RecoverProblem<T>& problem, const Spectrum<T>& spectrum,
                   const Prior<T>& prior, const RecoverOptions& options,
                   const RecoverResults<T>& results, const Poll& poll);

}  // namespace qiht
