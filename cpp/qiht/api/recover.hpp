// The posterior mean of each signal of a batch. `recover/driver.hpp` says how it is found.
#pragma once

#include <vector>

#include "qiht/api/doubt.hpp"
#include "qiht/api/measurements.hpp"
#include "qiht/api/operators.hpp"
#include "qiht/api/priors.hpp"
#include "qiht/api/quantizer.hpp"

namespace qiht {

// A number for each row or column of an operator, or one for all of them.
struct Scales {
  double operator[](Size i) const { return data[i * stride]; }

  const double* data = nullptr;
  Size stride = 0;
};

// B = diag(1 / rows) A diag(1 / columns) has columns of norm one, and rows that are equally long.
// The mean square of `rows` is one.
struct Balance {
  Scales rows;
  Scales columns;
  double median_row = 1;
};

// An array of shape (rows, columns, planes).
template <class T>
struct MatrixView {
  const T* data;
  Size rows;
  Size columns;
  int planes;
};

// Of B = U S V^H: U^H and S V^H if it is wide, or S U^H and V^H if it is tall. They are copied.
template <class T>
class Factors : public Interface {
 public:
  static std::unique_ptr<Factors> pack(const MatrixView<T>& left, const MatrixView<T>& right);
};

// B = U S V^H, with U and V as operators. Without U, it is only that B^H B is near V S^2 V^H.
template <class T>
struct FastSvd {
  const Operator<T>* left = nullptr;
  const T* values = nullptr;
  const Operator<T>* right = nullptr;
};

// What the LMMSE step of message passing needs of the balanced operator B.
template <class T>
struct Spectrum {
  // The squared singular values, each with the number of real dimensions that it stands for.
  std::vector<double> eigenvalues;
  std::vector<double> weights;
  // The columns that B has, if some are too weak to be normalised; otherwise empty.
  std::vector<Index> live;
  bool orthogonal = false;  // B B^H is the one eigenvalue times the identity.
  // With neither of these, the step uses products.
  const Factors<T>* factors = nullptr;
  FastSvd<T> svd;
};

// The operator, and what a method needs to know of it in order to run. The data
// choose a method. The functions are called at most once, on the calling thread, and only if
// needed.
template <class T>
struct Instrument {
  const Operator<T>* op = nullptr;  // The user's operator over `gain`.
  double gain = 1;
  Balance balance;
  bool offers_svd = false;  // As fast operators, which the spectrum then has.
  std::function<Scales()> column_norms;
  std::function<Spectrum<T>()> spectrum;
};

template <class T>
struct RecoverProblem {
  ChannelModel channel;
  const Quantizer<double>* quantizer = nullptr;
  Shape shape;
  Size signals = 0;
  Rows<Code> codes;
  Rows<T> values;  // In place of the codes, if there is no quantizer.
  Rows<T> dither;
  Rows<bool> missing;
  // A prior for samples, or else a sparse one with these entries.
  const Prior<T>* samples = nullptr;
  Entries entries;
};

struct RecoverOptions {
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
};

// The methods, in the order in which they are tried.
enum class Method : std::int8_t { kWorkingSet, kSupportSearch, kMessagePassing, kFit };

// The caller's arrays, with one row per signal, in the user's units.
template <class T>
struct RecoverResults {
  T* mean;  // Interleaved.
  T* std;
  double* noise;
  double* flips;
  std::int64_t* iterations;
  std::int64_t* mismatches;
  Status* status;
  std::uint8_t* doubt;  // A Doubt, maybe with kMayBeRecoded.
  Method* method;
  double* offset = nullptr;  // One for each part, if it is learned.
};

template <class T>
void recover(const RecoverProblem<T>& problem, const Instrument<T>& instrument,
             const RecoverOptions& options, const RecoverResults<T>& results, const Poll& poll);

// For tests of the likelihood. Given that z + noise is N(mean, 1), it writes the slope and minus
// the curvature, in the mean, of the logarithm of each measurement's chance. It returns the sum of
// those logarithms.
template <class T>
double likelihood_slopes(const ChannelModel& model, const Code* codes, const T* means, Size count,
                         T* slopes, T* curvatures);

}  // namespace qiht
