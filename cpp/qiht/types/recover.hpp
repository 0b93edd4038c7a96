// What `recover` is given, and what it gives back.
#pragma once

#include <vector>

#include "qiht/types/analysis.hpp"
#include "qiht/types/doubt.hpp"
#include "qiht/types/measurements.hpp"
#include "qiht/types/priors.hpp"
#include "qiht/types/quantizer.hpp"

namespace qiht {

// The scales that balance an operator: B = diag(1 / rows) A diag(1 / columns) has columns of norm
// one, and rows of equal norm. The mean square of `rows` is one.
struct Balance {
  Scales rows;
  Scales columns;
  double median_row = 1;
};

// Storage for the scales of a Balance. Each vector has a scale for each line, or one for all.
struct LineScales {
  std::vector<double> rows;
  std::vector<double> columns;
};

// The least scale of a row or column, relative to the largest. A weaker line may be only rounding
// error, which normalising would amplify.
inline constexpr double kFaintRow = 1e-6;
inline constexpr double kFaintColumn = 1e-12;

// The factors of a dense matrix, in the form of `lmmse/factored.hpp`.
template <class T>
class Factors : public Interface {};

// B = U S V^H, with U and V as operators. If `left` is null, the SVD is approximate, and only B^H B
// ~ V S^2 V^H holds.
template <class T>
struct FastSvd {
  const Operator<T>* left = nullptr;
  const T* values = nullptr;
  const Operator<T>* right = nullptr;
};

// What the LMMSE step of message passing needs of the balanced operator B.
template <class T>
struct Spectrum {
  // The squared singular values, and the multiplicity of each.
  std::vector<double> eigenvalues;
  std::vector<double> counts;
  // The columns of A that are kept in B. It is empty unless some are too weak to be normalised.
  std::vector<Index> live;
  bool orthogonal = false;  // B B^H = eigenvalues[0] I.
  // With neither `factors` nor `svd`, the LMMSE step uses products with B alone.
  std::shared_ptr<const Factors<T>> factors;
  FastSvd<T> svd;
};

// The operator as `recover` takes it, with what the methods need to know of it. `column_norms` and
// `spectrum` are called on the calling thread, and only if a method needs them.
template <class T>
struct Instrument {
  const Operator<T>* op = nullptr;  // The user's operator divided by `scale`.
  double scale = 1;
  Balance balance;
  bool offers_svd = false;  // The spectrum has the SVD as fast operators.
  std::function<Scales()> column_norms;
  std::function<Spectrum<T>()> spectrum;
};

// A batch of signals for `recover`. The caller owns the channel and the priors.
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

  bool gaussian_or_symbols() const { return samples == nullptr && !entries.sparse; }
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
  // The prior for samples. If it is null, `entries` is the prior.
  const Prior<T>* samples = nullptr;
  const Entries& entries;
};

struct RecoverOptions {
  double tol = 0;
  std::int64_t max_iter = 1;
  Threads threads{};
};

// The methods, in the order in which they are tried. kPropagation serves Gaussian entries and
// symbols.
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
  std::int8_t* coding;  // The coding that fits the codes best, or kUntested.
  Method* method;
  double* offset = nullptr;  // One for each part, if it is learned.
  // If the entries are points: the index of the most probable one.
  std::int64_t* symbols = nullptr;
  T* llr = nullptr;  // The log-likelihood ratio of each bit of that index.
};

}  // namespace qiht
