// The thresholding solvers.
#include "qiht/api/thresholding.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

ThresholdingOptions thresholding_options(const py::handle& given) {
  ThresholdingOptions options;
  read(given, "k", options.k);
  read(given, "step", options.step);
  read(given, "tol", options.tol);
  read(given, "max_iter", options.max_iter);
  return options;
}

// Adds the costs and mismatches, as (signals, iterates). A signal that stops early repeats its last
// values.
void add_history(const std::vector<std::vector<Fit>>& history, Fields& fields) {
  std::size_t longest = 1;
  for (const std::vector<Fit>& fits : history) longest = std::max(longest, fits.size());
  const auto shape = {static_cast<Size>(history.size()), static_cast<Size>(longest)};
  auto* cost = fields.add<double>("cost_history", shape);
  auto* mismatches = fields.add<std::int64_t>("mismatch_history", shape);
  for (const std::vector<Fit>& fits : history) {
    for (std::size_t t = 0; t < longest; ++t) {
      const Fit& fit = fits[std::min(t, fits.size() - 1)];
      *cost++ = fit.cost;
      *mismatches++ = fit.mismatches;
    }
  }
}

// `y` holds values for IHT, and otherwise codes of the quantizer, which comes in both precisions.
template <class T>
py::dict threshold(const py::tuple& given_operands, const py::array& y,
                   const Quantizer<T>* quantizer, const Quantizer<double>* table,
                   const std::optional<Array<T>>& dither, const std::optional<Array<T>>& x0,
                   const py::handle& given, const ThreadCounts& threads,
                   const py::object& progress) {
  ThresholdingOptions options = thresholding_options(given);
  options.threads = threads_of(threads);
  ThresholdingProblem<T> problem;
  const Size signals = problem.signals = y.shape(0);
  Size m = 0;
  Size n = 0;
  const Operands<T> operands = operands_of<T>(given_operands, signals, m, n);
  const Shape& shape = problem.shape =
      shape_of(y, m, n, given.attr(name_of("signal_parts")).cast<int>());
  require(options.k >= 1 && options.k <= shape.n, "k in 1..n");
  const Size size = shape.m * shape.measurement_parts;
  problem.solver = static_cast<Solver>(given.attr(name_of("solver")).cast<int>());
  problem.dither = rows_of(dither, signals, size);
  problem.start = rows_of(x0, signals, shape.n * shape.signal_parts);
  if (problem.solver == Solver::kIht) {
    require(Array<T>::check_(y), "contiguous values");
    problem.values = {static_cast<const T*>(y.data()), size};
  } else {
    require(Array<Code>::check_(y) && quantizer != nullptr && table != nullptr, "contiguous codes");
    require_codes(py::reinterpret_borrow<Array<Code>>(y), quantizer->size());
    problem.codes = {static_cast<const Code*>(y.data()), size};
    problem.quantizer = quantizer;
    problem.table = table;
  }

  const auto with_history = given.attr(name_of("history")).cast<bool>();
  std::vector<std::vector<Fit>> history(with_history ? signals : 0);
  Fields fields;
  const ThresholdingResults<T> results{
      fields.add<std::int64_t>("support", {signals, options.k}),
      fields.add_values<T>("values", signals, options.k, shape.signal_parts),
      fields.add<std::int64_t>("iterations", {signals}),
      fields.add_status(signals),
      fields.add<std::int64_t>("mismatches", {signals}),
      fields.add<double>("misfit", {signals}),
      fields.add<std::uint8_t>("doubt", {signals}),
      fields.add<std::int8_t>("coding", {signals}),
      with_history ? history.data() : nullptr};
  {
    const py::gil_scoped_release released;
    Thresholding<T>::solve(operands, problem, options, results, python_poll(progress));
  }
  if (with_history) add_history(history, fields);
  return fields.arrays();
}

// Returns the default Schedule as a dict, and the scales of the columns or None.
template <class T>
py::tuple default_step(const py::tuple& given_operator, const py::handle& given,
                       int measurement_parts, Size levels) {
  const Analysed<T> of = analysed_of<T>(given_operator);
  const Shape shape{of.op->rows(), of.op->columns(), measurement_parts,
                    given.attr("signal_parts").cast<int>()};
  const DefaultStep found =
      Thresholding<T>::default_step(of, shape, thresholding_options(given), levels);
  const Schedule& own = found.schedule;
  py::dict fields;
  fields["step"] = own.step;
  fields["max_iter"] = own.max_iter;
  fields["patience"] = own.settling.patience;
  fields["boost"] = own.settling.boost;
  fields["search"] = own.settling.search;
  fields["linear"] = own.settling.linear;
  fields["precise"] = own.settling.precise;
  return py::make_tuple(fields,
                        found.scales.empty() ? py::none() : py::object(array_of(found.scales)));
}

template <class T>
Array<T> apply_planned(const py::tuple& given, const Array<T>& block, bool adjoint) {
  const Analysed<T> of = analysed_of<T>(given);
  return product_of(*of.op, block, adjoint,
                    [&](Direction direction, Block<const T*> in, Block<T*> out) {
                      Thresholding<T>::apply_planned(of, direction, in, out);
                    });
}

}  // namespace

template <class T>
void bind_thresholding(py::module_& module) {
  module.def("threshold", threshold<T>);
  module.def("default_step", default_step<T>);
  module.def("apply_planned", apply_planned<T>);
}

template void bind_thresholding<float>(py::module_&);
template void bind_thresholding<double>(py::module_&);

}  // namespace qiht::bindings
