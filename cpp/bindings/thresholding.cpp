// The thresholding solvers: one entry point for each kind of residual.
#include "qiht/solvers/thresholding.hpp"

#include <tuple>

#include "bindings/bindings.hpp"
#include "qiht/residuals/linear.hpp"
#include "qiht/residuals/quantized.hpp"
#include "qiht/residuals/signs.hpp"

namespace qiht::bindings {
namespace {

// signal_parts, k, step, tol, max_iter, threads, history, search.
using Options = std::tuple<int, Size, double, double, std::int64_t, Size, bool, bool>;

// Costs and mismatches, (signals, iterates). A signal that stops early keeps its last values.
py::tuple history_arrays(const std::vector<std::vector<Fit>>& history) {
  std::size_t longest = 1;
  for (const std::vector<Fit>& fits : history) longest = std::max(longest, fits.size());
  Array<double> cost({history.size(), longest});
  Array<std::int64_t> mismatches({history.size(), longest});
  for (std::size_t signal = 0; signal < history.size(); ++signal) {
    for (std::size_t t = 0; t < longest; ++t) {
      const Fit& fit = history[signal][std::min(t, history[signal].size() - 1)];
      cost.mutable_data()[signal * longest + t] = fit.cost;
      mismatches.mutable_data()[signal * longest + t] = fit.mismatches;
    }
  }
  return py::make_tuple(cost, mismatches);
}

template <class T>
py::dict run(const Operator<T>& op, const Residual<T>& residual, const Shape& shape, Size signals,
             const std::optional<Array<T>>& x0, const Options& options,
             const py::object& progress) {
  const auto [parts, k, step, tol, max_iter, threads, with_history, search] = options;
  require(k >= 1 && k <= shape.n, "k in 1..n");
  Array<std::int64_t> support({signals, k});
  Array<T> values({signals, k, Size{parts}});
  Array<std::int64_t> iterations(signals);
  Array<std::int8_t> status(signals);
  Array<std::int64_t> mismatches(signals);
  std::vector<std::vector<Fit>> history(with_history ? signals : 0);

  const ThresholdingProblem<T> problem{op, residual, shape, signals,
                                       rows_of(x0, signals, shape.n * parts)};
  const ThresholdingSettings settings{k, step, tol, max_iter, threads, search};
  const ThresholdingResults<T> results{
      support.mutable_data(),    values.mutable_data(),
      iterations.mutable_data(), reinterpret_cast<Status*>(status.mutable_data()),
      mismatches.mutable_data(), with_history ? history.data() : nullptr};
  {
    const py::gil_scoped_release released;
    solve(problem, settings, results, python_poll(progress));
  }
  py::dict fields(py::arg("support") = support, py::arg("values") = values,
                  py::arg("iterations") = iterations, py::arg("status") = status,
                  py::arg("mismatches") = mismatches);
  if (with_history) {
    const py::tuple arrays = history_arrays(history);
    fields["cost_history"] = arrays[0];
    fields["mismatch_history"] = arrays[1];
  }
  return fields;
}

template <class T>
py::dict solve_quantized(const Operator<T>& op, const Array<Code>& codes,
                         const Quantizer<T>& quantizer, const std::optional<Array<T>>& dither,
                         const std::optional<Array<T>>& x0, const Options& options,
                         const py::object& progress) {
  const Shape shape = shape_of(op, codes, std::get<0>(options));
  const Size size = shape.m * shape.measurement_parts;
  require_codes(codes, quantizer.size());
  const QuantizedResidual<T> residual(shape, quantizer, {codes.data(), size},
                                      rows_of(dither, codes.shape(0), size), std::get<6>(options));
  return run(op, residual, shape, codes.shape(0), x0, options, progress);
}

template <class T>
py::dict solve_linear(const Operator<T>& op, const Array<T>& y, const std::optional<Array<T>>& x0,
                      const Options& options, const py::object& progress) {
  const Shape shape = shape_of(op, y, std::get<0>(options));
  const LinearResidual<T> residual(shape, {y.data(), shape.m * shape.measurement_parts});
  return run(op, residual, shape, y.shape(0), x0, options, progress);
}

template <class T>
py::dict solve_signs(const Operator<T>& op, const Array<Code>& codes, const Options& options,
                     const py::object& progress) {
  const Shape shape = shape_of(op, codes, std::get<0>(options));
  const SignResidual<T> residual({codes.data(), shape.m * shape.measurement_parts});
  return run<T>(op, residual, shape, codes.shape(0), std::nullopt, options, progress);
}

}  // namespace

template <class T>
void bind_thresholding(py::module_& module) {
  module.def("solve_quantized", solve_quantized<T>);
  module.def("solve_linear", solve_linear<T>);
  module.def("solve_signs", solve_signs<T>);
}

template void bind_thresholding<float>(py::module_&);
template void bind_thresholding<double>(py::module_&);

}  // namespace qiht::bindings
