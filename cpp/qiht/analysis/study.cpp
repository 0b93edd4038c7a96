#include "qiht/analysis/study.hpp"
#include "qiht/analysis/balance.hpp"
#include "qiht/analysis/preconditioner.hpp"
#include "qiht/analysis/queries.hpp"
#include "qiht/lmmse/factors.hpp"

namespace qiht {

// From this cosine on, two columns are nearly alike whatever the others are.
inline constexpr double kNearlyAlike = 0.9;

// Null if the operator is a matrix already, or too large to be made one.
template <class T>
const OwnedMatrix<T>* Study<T>::multiplied_out() const {
  if (op.matrix() != nullptr || !structure.small) return nullptr;
  return &known_.matrix.get([&] { return OwnedMatrix<T>::multiplied_out(op, structure); });
}

template <class T>
const Operator<T>& Study<T>::matrix_if_small() const {
  const OwnedMatrix<T>* own = multiplied_out();
  return own != nullptr ? own->op() : op;
}

template <class T>
const MeasuredColumns& Study<T>::measured_columns() const {
  return known_.columns.get([&] {
    Prober<T> prober(op);
    return measure_columns(prober, structure);
  });
}

template <class T>
const MeasuredColumns& Study<T>::columns() const {
  measured_columns().require_usable();
  return measured_columns();
}

template <class T>
const Diagnosis& Study<T>::diagnosis() const {
  return known_.diagnosis.get([&] {
    // An operator of unknown structure is best diagnosed from its matrix.
    const bool unknown = !structure.row_energy && structure.column_norms == nullptr;
    const OwnedMatrix<T>* own = unknown ? multiplied_out() : nullptr;
    if (own == nullptr) return diagnose(op, structure, columns());
    const MeasuredColumns exact =
        known_columns(own->column_norms().data(), op.rows(), op.columns());
    exact.require_usable();
    return diagnose(own->op(), {}, exact);
  });
}

template <class T>
bool Study<T>::usable() const {
  const bool unknown = !structure.row_energy && structure.column_norms == nullptr;
  const OwnedMatrix<T>* own = unknown ? multiplied_out() : nullptr;
  return own != nullptr
             ? known_columns(own->column_norms().data(), op.rows(), op.columns()).usable()
             : measured_columns().usable();
}

// The columns' norms: exact if possible, and otherwise estimated to about 6%.
template <class T>
std::vector<double> Study<T>::best_norms() const {
  constexpr Size kProbes = 128;
  if (const double* norms = structure.column_norms) return {norms, norms + op.columns()};
  const OwnedMatrix<T>* own = multiplied_out();
  return own != nullptr ? own->column_norms() : Prober<T>(op).column_norms(kProbes);
}

template <class T>
const double* Study<T>::column_norms() const {
  if (structure.column_norms != nullptr) return structure.column_norms;
  const auto find = [&] {
    return diagnosis().even ? std::vector<double>(op.columns(), diagnosis().typical) : best_norms();
  };
  return known_.norms.get(find).data();
}

template <class T>
const Coherence& Study<T>::coherence() const {
  return known_.coherence.get([&] {
    const bool unitary = structure.row_energy && op.rows() == op.columns();
    return unitary ? Coherence{} : measure_coherence(op, column_norms());
  });
}

// The ratio of the 90th to the 10th percentile of the columns' norms.
template <class T>
double Study<T>::unevenness() const {
  const std::vector<double> norms(column_norms(), column_norms() + op.columns());
  const double largest = *std::max_element(norms.begin(), norms.end());
  return std::max(quantile(norms, 0.9) / largest, 1e-8) /
         std::max(quantile(norms, 0.1) / largest, 1e-9);
}

// Whether the operator looks like independent entries, and is too large for that to be chance.
template <class T>
bool Study<T>::surely_random() const {
  constexpr Size kLarge = 128;  // A smaller structured matrix can pass the diagnosis by chance.
  return diagnosis().independent && std::min(op.rows(), op.columns()) >= kLarge;
}

// Whether the errors of an estimate, seen through the operator, look like white noise.
template <class T>
bool Study<T>::white() const {
  constexpr double kUnevenSparse = 3;  // The norms of sparse random columns differ by less.
  const bool structured = structure.row_energy || coherence().nearly_orthogonal;
  const bool uneven =
      !diagnosis().even && (structured || (coherence().sparse && unevenness() > kUnevenSparse));
  return !coherence().has_sidelobes && !uneven;
}

// Whether the operator is not white, and measures some entries much more strongly than others.
template <class T>
bool Study<T>::coarse() const {
  // Normalising columns whose norms differ by less than this factor amplifies errors little.
  constexpr double kCoarse = 1.5;
  return !white() && unevenness() > kCoarse;
}

template <class T>
const Plan<T>& Study<T>::plan() const {
  return known_.plan.get([&] {
    if (!diagnosis().suits_step) {
      if (!coarse()) return preconditioned_plan(matrix_if_small(), best_norms(), known_.factorise);
      return least_norm_plan(matrix_if_small(), known_.factorise);
    }
    const double scale = Instruments<T>::safe_scale(diagnosis().typical);
    Plan<T> plan =
        scale == 1 ? Plan<T>{} : rescaled_plan(op, std::vector<double>(op.columns(), scale));
    plan.step_factor = std::pow(diagnosis().typical / scale, -2);
    plan.steady_progress = surely_random() || !coherence().has_sidelobes;
    plan.stable = diagnosis().independent;
    return plan;
  });
}

template <class T>
double Study<T>::step(const Operator<T>& planned, Size k) const {
  const double step = plan().step_factor * (plan().fixed ? 1 : paper_bracket(op.rows(), k));
  return plan().stable ? step : known_.steps.get(k, [&] { return stable_step(planned, step, k); });
}

template <class T>
double Study<T>::patience(Size k) const {
  // Where progress is steady, patience grows with k / m, since each update finds less of the
  // support.
  constexpr double kLeastPatience = 4;
  constexpr double kPatiencePerLoad = 100;
  // A search needs a few cycles of its step, which take 100 iterations each.
  constexpr double kSidelobePatience = 400;
  constexpr double kSearchPatience = 200;
  if (plan().steady_progress)
    return kLeastPatience +
           kPatiencePerLoad * static_cast<double>(k) / static_cast<double>(op.rows());
  return coherence().has_sidelobes ? kSidelobePatience : kSearchPatience;
}

// The m uneven rows hold as much evidence as row_share * m equal ones. For row scales r of mean
// square one, it is mean(r^4)^-kRowExponent.
template <class T>
double Study<T>::row_share() const {
  constexpr Size kProbes = 64;
  // An exponent of one would give the effective sample size, which is too pessimistic if a few rows
  // are strong.
  constexpr double kRowExponent = 0.75;
  std::vector<double> rows;
  if (const DenseMatrix<T>* matrix = matrix_if_small().matrix()) {
    rows = balance_matrix(*matrix, diagnosis().typical, false).rows;
  } else {
    const std::unique_ptr<Operator<T>> adjoint = Operators<T>::adjoint(op);
    Prober<T> prober(*adjoint);
    if (measure_columns(prober, {}).even) return 1;
    rows = unit_rows(prober.column_norms(kProbes));
  }
  return std::pow(view(rows.data(), op.rows()).square().square().mean(), -kRowExponent);
}

template <class T>
Sensor Study<T>::full_sensor() const {
  // With an explicit step, even an operator that is zero gets here.
  if (!usable())
    return {known_.norms.get([&] { return std::vector<double>(op.columns()); }).data()};
  const bool centred = diagnosis().suits_step;
  double cosine = surely_random() ? 0 : coherence().largest;
  if (cosine < kNearlyAlike && (surely_random() || white())) cosine = 0;
  return {column_norms(), cosine, centred || structure.row_energy ? 1 : row_share(),
          cosine > 0 && coarse(), centred};
}

// A rough Sensor from at most 17 products. It takes all rows to be equally strong, so it is
// accurate only for an operator that is as plain as a Gaussian one.
template <class T>
auto Study<T>::sketch() const -> typename Findings<T>::Sketch {
  const MeasuredColumns& sizes = measured_columns();
  typename Findings<T>::Sketch own{sizes.rough_norms, {}, true};
  if (structure.column_norms != nullptr) own.norms = best_norms();
  if (sizes.even || !sizes.usable())
    own.norms.assign(op.columns(), sizes.usable() ? sizes.typical : 0);
  own.sensor.column_norms = own.norms.data();
  if (!sizes.usable()) return own;
  const bool centred = diagnose(op, structure, sizes, 1).suits_step;
  const Coherence cosines = measure_coherence(op, own.norms.data(), 3);
  // An underestimated norm inflates a cosine, but seldom as far as kNearlyAlike.
  const bool similar = cosines.has_sidelobes && (sizes.even || cosines.largest >= kNearlyAlike);
  own.sensor = {own.norms.data(), similar ? cosines.largest : 0, 1, similar && !sizes.even,
                centred};
  own.ordinary = centred && !similar;
  return own;
}

template <class T>
const Sensor& Study<T>::sensor(std::optional<Size> products) const {
  constexpr Size kMostProducts = 1000;  // About the most that a full analysis takes.
  if (products && structure.external) {
    const auto& rough = known_.sketch.get([&] { return sketch(); });
    if (rough.ordinary || *products < std::min({op.rows(), op.columns(), kMostProducts}))
      return rough.sensor;
  }
  return known_.sensor.get([&] { return full_sensor(); });
}

template <class T>
Instrument<T> Study<T>::instrument(bool keeps_units, bool split_rows) const {
  const DenseMatrix<T>& matrix = *op.matrix();
  const auto& balanced = known_.balanced.get(keeps_units, [&] {
    typename Findings<T>::Balanced own;
    own.scales = balance_matrix(matrix, columns().typical, keeps_units);
    own.median_row = quantile(own.scales.rows, 0.5);
    own.rescaled_columns = own.scales.columns;
    own.scale = Instruments<T>::safe_scale(
        *std::max_element(own.scales.columns.begin(), own.scales.columns.end()));
    for (double& scale : own.rescaled_columns) scale /= own.scale;
    if (own.scale != 1) own.rescaled = OwnedMatrix<T>::rescaled(matrix, {&own.scale, 0});
    return own;
  });
  Instrument<T> instrument;
  instrument.op = balanced.rescaled ? &balanced.rescaled->op() : &op;
  instrument.scale = balanced.scale;
  instrument.balance = {scales_of(balanced.scales.rows), scales_of(balanced.rescaled_columns),
                        balanced.median_row};
  instrument.column_norms = [this, keeps_units, &balanced] {
    return scales_of(known_.floored_norms.get(keeps_units, [&] {
      std::vector<double> norms = best_norms();
      for (double& norm : norms) norm /= balanced.scale;
      return floored_columns(std::move(norms));
    }));
  };
  instrument.spectrum = [this, keeps_units, split_rows, &balanced] {
    return known_.spectra.get(2 * keeps_units + split_rows, [&] {
      return Instruments<T>::spectrum(op, balanced.scales, split_rows, known_.factorise);
    });
  };
  return instrument;
}

template <class T>
std::unique_ptr<Analysis<T>> make_analysis(const Structure& structure, Factorise<T> factorise) {
  return std::make_unique<Findings<T>>(structure, std::move(factorise));
}

template <class T>
void Analyses<T>::matrix_norms(const T* entries, Size m, int planes, Size n, double* norms) {
  std::vector<T> squares(n);
  sum_squares<T>({entries, n}, m * planes, n, [](Size /*row*/) { return T{1}; }, squares.data());
  // Eigen's square root is approximate under AVX-512, for entries that depend on the address.
  for (Size j = 0; j < n; ++j) norms[j] = std::sqrt(double{squares[j]});
  const T least = std::sqrt(std::numeric_limits<T>::min());
  std::vector<T> column;
  for (Size j = 0; j < n; ++j) {
    if (squares[j] > least && squares[j] <= std::numeric_limits<T>::max()) continue;
    // Outside that range the sum may have overflowed or underflowed.
    column.resize(m * planes);
    for (Size i = 0; i < m * planes; ++i) column[i] = entries[i * n + j];
    norms[j] = norm_of(column.data(), m * planes);
  }
}

template <class T>
ColumnSizes Analyses<T>::column_sizes(const Analysed<T>& of) {
  return Study<T>(of).columns();
}

template <class T>
ColumnSizes Analyses<T>::diagnosed_sizes(const Analysed<T>& of) {
  return Study<T>(of).diagnosis();
}

template <class T>
bool Analyses<T>::suits_papers_step(const Analysed<T>& of) {
  return Study<T>(of).diagnosis().suits_step;
}

template <class T>
std::vector<double> Analyses<T>::probed_norms(const Operator<T>& op, Size products) {
  return Prober<T>(op).column_norms(products);
}

template <class T>
std::vector<double> Analyses<T>::sensor_norms(const Analysed<T>& of, std::optional<Size> products) {
  const double* norms = Study<T>(of).sensor(products).column_norms;
  return {norms, norms + of.op->columns()};
}

template <class T>
double Instruments<T>::safe_scale(double column_norm) {
  const double limit = sizeof(T) == 4 ? 1e12 : 1e100;
  return column_norm > 1 / limit && column_norm < limit ? 1 : column_norm;
}

template <class T>
LineScales Instruments<T>::balance(const Analysed<T>& matrix, bool rows_alone) {
  return balance_matrix(*matrix.op->matrix(), Study<T>(matrix).columns().typical, rows_alone);
}

template <class T>
std::vector<Index> Instruments<T>::live(const std::vector<double>& columns) {
  return live_columns(columns);
}

template <class T>
Spectrum<T> Instruments<T>::spectrum(const Operator<T>& matrix, const LineScales& scales,
                                     bool split_rows, const Factorise<T>& factorise) {
  Spectrum<T> spectrum;
  spectrum.live = live_columns(scales.columns);
  Factorisation<T> factors =
      factors_of(*matrix.matrix(), scales_of(scales.rows), scales_of(scales.columns), spectrum.live,
                 split_rows, factorise);
  const auto rank = static_cast<Size>(factors.eigenvalues.size());
  const int planes = split_rows ? 1 : matrix.planes();
  const auto view_of = [&](const std::vector<T>& factor) {
    return MatrixView<T>{factor.data(), rank, static_cast<Size>(factor.size()) / (rank * planes),
                         planes};
  };
  spectrum.factors = pack_factors(view_of(factors.left), view_of(factors.right));
  spectrum.counts.assign(rank, 1);
  spectrum.eigenvalues = std::move(factors.eigenvalues);
  return spectrum;
}

template class Study<float>;
template class Study<double>;
template std::unique_ptr<Analysis<float>> make_analysis(const Structure&, Factorise<float>);
template std::unique_ptr<Analysis<double>> make_analysis(const Structure&, Factorise<double>);
template struct Analyses<float>;
template struct Analyses<double>;
template struct Instruments<float>;
template struct Instruments<double>;

}  // namespace qiht
