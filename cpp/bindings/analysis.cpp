// Bindings of the analysis of an operator. `given` is always the pair (operator, analysis).
#include "bindings/bindings.hpp"
#include "qiht/analysis/queries.hpp"
#include "qiht/api/recover.hpp"

namespace qiht::bindings {
namespace {

template <class T>
std::unique_ptr<Analysis<T>> make_analysis(const std::optional<Array<double>>& column_norms,
                                           const py::function& factorise,
                                           std::optional<double> row_energy, bool small,
                                           bool external, bool real_domain) {
  return make_analysis<T>(
      {column_norms ? column_norms->data() : nullptr, row_energy, small, external, real_domain},
      python_factorise<T>(factorise));
}

// The norm of each column, or None if an entry is not finite.
template <class T>
py::object matrix_norms(const Array<T>& entries) {
  require(entries.ndim() == 3 && entries.shape(1) <= 2, "an array of shape (m, planes, n)");
  Array<double> norms(entries.shape(2));
  double* data = norms.mutable_data();
  Analyses<T>::matrix_norms(entries.data(), entries.shape(0), static_cast<int>(entries.shape(1)),
                            norms.size(), data);
  const bool finite =
      std::all_of(data, data + norms.size(), [](double norm) { return std::isfinite(norm); });
  return finite ? py::object(norms) : py::none();
}

// Calls ask(the operator and its analysis) without the GIL.
template <class T, class Ask>
auto ask_about(const py::tuple& given, const Ask& ask) {
  const Analysed<T> analysed = analysed_of<T>(given);
  const py::gil_scoped_release released;
  return ask(analysed);
}

template <class T>
std::pair<double, bool> column_sizes(const py::tuple& given, bool diagnosed) {
  const ColumnSizes sizes =
      ask_about<T>(given, diagnosed ? Analyses<T>::diagnosed_sizes : Analyses<T>::column_sizes);
  return {sizes.typical, sizes.even};
}

template <class T>
py::tuple balance(const py::tuple& given, bool rows_alone) {
  const LineScales scales = ask_about<T>(given, [&](const Analysed<T>& of) {
    require(of.op->matrix() != nullptr, "a dense operator");
    return Instruments<T>::balance(of, rows_alone);
  });
  return py::make_tuple(array_of(scales.columns), array_of(scales.rows));
}

template <class T>
Spectrum<T> spectrum(const Operator<T>& matrix, const Array<double>& columns,
                     const Array<double>& rows, bool split_rows, const py::function& factorise) {
  require(matrix.matrix() != nullptr &&
              (columns.size() == 1 || columns.size() == matrix.columns()) &&
              (rows.size() == 1 || rows.size() == matrix.rows()),
          "a dense operator, and its scales");
  const LineScales scales{vector_of(rows), vector_of(columns)};
  const py::gil_scoped_release released;
  return Instruments<T>::spectrum(matrix, scales, split_rows, python_factorise<T>(factorise));
}

}  // namespace

template <class T>
void bind_analysis(py::module_& module) {
  const py::class_<Analysis<T>> analysis(module, "Analysis", py::module_local());
  const py::class_<Spectrum<T>> factored(module, "Spectrum", py::module_local());
  module.def("analysis", make_analysis<T>, py::arg("column_norms").noconvert(),
             py::arg("factorise"), py::arg("row_energy"), py::arg("small"), py::arg("external"),
             py::arg("real_domain"), py::keep_alive<0, 1>(), py::keep_alive<0, 2>());
  module.def("matrix_norms", matrix_norms<T>);
  module.def("column_sizes", column_sizes<T>);
  module.def("suits_papers_step", [](const py::tuple& given) {
    return ask_about<T>(given, Analyses<T>::suits_papers_step);
  });
  module.def("probed_norms", [](const Operator<T>& op, Size products) {
    return array_of(Analyses<T>::probed_norms(op, products));
  });
  module.def("sensor_norms", [](const py::tuple& given, std::optional<Size> products) {
    return array_of(ask_about<T>(
        given, [&](const Analysed<T>& of) { return Analyses<T>::sensor_norms(of, products); }));
  });
  module.def("safe_scale", Instruments<T>::safe_scale);
  module.def("balance", balance<T>);
  module.def("live_columns", [](const Array<double>& columns) {
    return array_of(Instruments<T>::live(vector_of(columns)));
  });
  module.def("spectrum", spectrum<T>);
  module.attr("faint_row") = kFaintRow;
  module.attr("faint_column") = kFaintColumn;
}

template void bind_analysis<float>(py::module_&);
template void bind_analysis<double>(py::module_&);

}  // namespace qiht::bindings
