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
  read(given, "patience", options.settling.patience);
  read(given, "search", options.settling.search);
  read(given, "linear", options.settling.linear);
  read(given, "precise", options.settling.precise);
  read(given, "boost", options.settling.boost);
  return options;
}

// Costs and mismatches, (signals, iterates). A signal that stops early keeps its last values.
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

// `y` holds values, or else codes.
template <class T>
py::dict threshold(const Operator<T>& op, const py::array& y, const Quantizer<T>* quantizer,
                   const std::optional<Array<T>>& dither, const std::optional<Array<T>>& x0,
                   const py::handle& given, const ThreadCounts& threads,
                   const py::object& progress) {
  ThresholdingOptions options = thresholding_options(given);
  options.threads = threads_of(threads);
  const Shape shape =
      shape_of(y, op.rows(), op.columns(), given.attr(name_of("signal_parts")).cast<int>());
  require(options.k >= 1 && options.k <= shape.n, "k in 1..n");
  const Size signals = y.shape(0);
  const Size size = shape.m * shape.measurement_parts;
  ThresholdingProblem<T> problem{op,
                                 shape,
                                 signals,
                                 {},
                                 {},
                                 quantizer,
                                 rows_of(dither, signals, size),
                                 rows_of(x0, signals, shape.n * shape.signal_parts)};
  if (Array<Code>::check_(y)) {
    require_codes(py::reinterpret_borrow<Array<Code>>(y), quantizer ? quantizer->size() : 2);
    problem.codes = {static_cast<const Code*>(y.data()), size};
  } else {
    require(Array<T>::check_(y) && quantizer == nullptr, "contiguous codes or values");
    problem.values = {static_cast<const T*>(y.data()), size};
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
      with_history ? history.data() : nullptr};
  {
    const py::gil_scoped_release released;
    solve(problem, options, results, python_poll(progress));
  }
  if (with_history) add_history(history, fields);
  return fields.arrays();
}

}  // namespace

template <class T>
void bind_thresholding(py::module_& module) {
  module.def("threshold", threshold<T>);
}

template void bind_thresholding<float>(py::module_&);
template void bind_thresholding<double>(py::module_&);

}  // namespace qiht::bindings
