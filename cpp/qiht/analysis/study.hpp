// Answers the solvers' questions about an operator: its columns' norms, its coherence, the default
// step and the balance. Each answer is computed on first use, and cached in the operator's
// Analysis.
#pragma once

#include "qiht/analysis/coherence.hpp"
#include "qiht/analysis/diagnosis.hpp"
#include "qiht/analysis/plan.hpp"
#include "qiht/types/doubt.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// The cache of those answers.
template <class T>
struct Findings final : Analysis<T> {
  Findings(const Structure& own_structure, Factorise<T> own_factorise)
      : structure(own_structure), factorise(std::move(own_factorise)) {}

  // A Sensor from a few products. `ordinary` tells that the operator looks like a Gaussian one.
  struct Sketch {
    std::vector<double> norms;
    Sensor sensor;
    bool ordinary = true;
  };

  // A matrix as `recover` takes it.
  struct Balanced {
    LineScales scales;
    double median_row = 1;
    double scale = 1;
    std::optional<OwnedMatrix<T>> rescaled;
    std::vector<double> rescaled_columns;
  };

  Structure structure;
  Factorise<T> factorise;
  Memo<OwnedMatrix<T>> matrix;
  Memo<MeasuredColumns> columns;
  Memo<Diagnosis> diagnosis;
  Memo<std::vector<double>> norms;
  Memo<Coherence> coherence;
  Memo<Sensor> sensor;
  Memo<Sketch> sketch;
  Memo<Plan<T>> plan;
  Memo<double> steps;       // Keyed by k.
  Memo<Balanced> balanced;  // Keyed by `keeps_units`.
  Memo<std::vector<double>> floored_norms;
  Memo<Spectrum<T>> spectra;  // Keyed by `keeps_units` and `split_rows`.
};

// A view of an operator together with its Findings.
template <class T>
class Study {
 public:
  explicit Study(const Analysed<T>& of)
      : op(*of.op),
        structure(static_cast<const Findings<T>&>(*of.analysis).structure),
        known_(static_cast<const Findings<T>&>(*of.analysis)) {}

  // These throw if the operator is zero, or gives NaN.
  const MeasuredColumns& columns() const;
  const Diagnosis& diagnosis() const;
  const Plan<T>& plan() const;
  // The default step for k entries. `planned` is the operator of the plan.
  double step(const Operator<T>& planned, Size k) const;
  // How many iterations without progress show that a run has stalled.
  double patience(Size k) const;

  // What the check of an estimate needs to know. A full analysis takes about min(m, n) products,
  // and each product of a user's operator may be costly. So if `products` is given, such an
  // operator gets only a Sketch when it looks ordinary, or when a full analysis would exceed that
  // limit.
  const Sensor& sensor(std::optional<Size> products) const;

  // For a dense operator only. With `keeps_units`, the prior needs x in its own units, so only the
  // rows are balanced. With `split_rows`, the operator maps real signals to 2m real measurements.
  Instrument<T> instrument(bool keeps_units, bool split_rows) const;

  const Operator<T>& op;
  const Structure& structure;

 private:
  const OwnedMatrix<T>* multiplied_out() const;
  const Operator<T>& matrix_if_small() const;
  const MeasuredColumns& measured_columns() const;
  bool usable() const;
  std::vector<double> best_norms() const;
  const double* column_norms() const;
  const Coherence& coherence() const;
  double unevenness() const;
  bool surely_random() const;
  bool white() const;
  bool coarse() const;
  double row_share() const;
  Sensor full_sensor() const;
  typename Findings<T>::Sketch sketch() const;

  const Findings<T>& known_;
};

}  // namespace qiht
