// What `recover` is given, and what it gives back.
#pragma once

#include <vector>

#include "qiht/types/analysis.hpp"
#include "qiht/types/doubt.hpp"
#include "qiht/types/measurements.hpp"
#include "qiht/types/priors.hpp"
#include "qiht/types/quantizer.hpp"

namespace qiht {

// B = diag(1 / rows) A diag(1 / columns) has columns of norm one, and rows that are equally long.
// The mean square of `rows` is one.
struct Balance {
  Scales rows;
  Scales columns;
  double median_row = 1;
};

// The same, for one who owns them. Each has a scale for each line, or one for all.
struct LineScales {
  std::vector<double> rows;
  std::vector<double> columns;
};

// A line this much weaker than the strongest may be nothing but rounding, and stays weak.
inline constexpr double kFaintRow = 1e-6;
inline constexpr double kFaintColumn = 1e-12;

// The factors of a dense matrix, in the form of `lmmse/factored.hpp`.
template <class T>
class Factors : public Interface {};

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
  // The squared singular values, and how many each stands for.
  std::vector<double> eigenvalues;
  std::vector<double> counts;
  // The columns that B has, if some are too weak to be normalised; otherwise empty.
  std::vector<Index> live;
  bool orthogonal = false;  // B B^H is the one eigenvalue times the identity.
  // With neither of these, the step uses products.
  std::shared_ptr<const Factors<T>> factors;
  FastSvd<T> svd;
};

// The operator, and what a method needs to know of it in order to run. The data
// choose a method. The functions are called on the calling thread, and only if needed.
template <class T>
struct Instrument {
  const Operator<T>* op = nullptr;  // The user's operator over `scale`.
  double scale = 1;
  Balance balance;
  bool offers_svd = false;  // As fast operators, which the spectrum then has.
  std::function<Scales()> column_norms;
  std::function<Spectrum<T>()> spectrum;
};

// The caller owns the channel and the priors.
template <class T>
struct RecoverProblem {
  RecoverProblem some(Size first, Size count) const {
    return {channel,
            quantizer,
            shape,
            count,
            codes.from(first),
            values.from(first),
            dither.from(first),
            missing.from(first),
            samples,
            entries};
  }

  bool sparse() const { return samples == nullptr && entries.sparse; }
  // Whether the columns must not be balanced, since the prior has one variance for all entries.
  bool keeps_units() const { return !sparse() && entries.points.empty(); }

  const ChannelModel& channel;
  const Quantizer<double>* quantizer = nullptr;
  Shape shape;
  Size signals = 0;
  Rows<Code> codes;
  Rows<T> values;  // In place of the codes, if there is no quantizer.
  Rows<T> dither;
  Rows<bool> missing;
  // A prior for samples, or else one for these entries.
  const Prior<T>* samples = nullptr;
  const Entries& entries;
};

struct RecoverOptions {
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
};

// The methods, in the order in which they are tried. The last is for entries that are not sparse.
enum class Method : std::int8_t {
  kWorkingSet,
  kSupportSearch,
  kMessagePassing,
  kFit,
  kPropagation
};

// The caller's arrays, with one row per signal, in the user's units.
template <class T>
struct RecoverResults {
  RecoverResults from(Size first, const Shape& shape, int bits) const {
    return {mean + first * shape.n * shape.signal_parts,
            std + first * shape.n,
            noise + first,
            flips + first,
            iterations + first,
            mismatches + first,
            status + first,
            doubt + first,
            coding + first,
            method + first,
            offset != nullptr ? offset + first * shape.measurement_parts : nullptr,
            symbols != nullptr ? symbols + first * shape.n : nullptr,
            llr + first * shape.n * bits};
  }

  T* mean;  // Interleaved.
  T* std;
  double* noise;
  double* flips;
  std::int64_t* iterations;
  std::int64_t* mismatches;
  Status* status;
  std::uint8_t* doubt;  // A Doubt.
  std::int8_t* coding;  // The one that its codes show, if they were tested.
  Method* method;
  double* offset = nullptr;         // One for each part, if it is learned.
  std::int64_t* symbols = nullptr;  // If the entries are points: the likeliest...
  T* llr = nullptr;                 // ...and the log-likelihood ratio of each bit.
};

}  // namespace qiht
