// The operators. Those that borrow arrays take them unconverted, and keep them alive.
#include "qiht/api/operators.hpp"

#include <tuple>

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

template <class T>
std::unique_ptr<Operator<T>> make_dense(const Array<T>& forward, const Array<T>& adjoint,
                                        std::optional<bool> screen) {
  require(forward.ndim() == 3 && forward.shape(1) <= 2 && forward.size() == adjoint.size(),
          "two arrays of shape (m, planes, n)");
  Screening screening = Screening::kWherePays;
  if (screen) screening = *screen ? Screening::kAlways : Screening::kNever;
  const py::gil_scoped_release released;
  return Operators<T>::dense(forward.data(), adjoint.data(), forward.shape(0), forward.shape(1),
                             forward.shape(2), screening);
}

template <class T>
py::object narrow_product(const Array<T>& matrix, bool adjoint, const Array<T>& vector) {
  require(matrix.ndim() == 2 && vector.size() == matrix.shape(adjoint ? 0 : 1), "a product");
  Array<double> values(matrix.shape(adjoint ? 1 : 0));
  Array<double> errors(values.size());
  const bool bounded =
      Operators<T>::narrow_product(matrix.data(), matrix.shape(0), matrix.shape(1), adjoint,
                                   vector.data(), values.mutable_data(), errors.mutable_data());
  return bounded ? py::object(py::make_tuple(values, errors)) : py::none();
}

template <class T>
using Compressed = std::tuple<Array<std::int64_t>, Array<Index>, Array<T>>;

template <class T>
CompressedLines<T> lines_of(const Compressed<T>& arrays) {
  const auto& [starts, positions, values] = arrays;
  require(values.ndim() == 2 && values.shape(0) == positions.size() && starts.size() > 1 &&
              starts.at(starts.size() - 1) == positions.size(),
          "compressed lines");
  return {starts.data(), positions.data(), values.data()};
}

template <class T>
std::unique_ptr<Operator<T>> make_sparse(const Compressed<T>& columns, const Compressed<T>& rows) {
  return Operators<T>::sparse(std::get<0>(rows).size() - 1, std::get<0>(columns).size() - 1,
                              std::get<2>(rows).shape(1), lines_of(columns), lines_of(rows));
}

template <class T>
std::unique_ptr<Operator<T>> make_hadamard(const Array<T>& signs, const Array<Index>& rows) {
  return Operators<T>::hadamard(signs.data(), rows.data(), rows.size(), signs.size());
}

// `function(block, parts)` maps an array (count, length, its parts) to one with `parts` parts. It
// gets an array of its own, which it may keep or change.
template <class T>
BlockProduct<T> python_product(const py::function& function) {
  // NOLINTNEXTLINE(bugprone-exception-escape): only pybind11's debug check can throw in a copy.
  return [function](Block<const T*> in, Block<T*> out) {
    const py::gil_scoped_acquire gil;
    fill(out, Array<T>(function(array_of<T>(in), out.parts)));
  };
}

template <class T>
std::unique_ptr<Operator<T>> make_callback(Size m, Size n, const py::function& forward,
                                           const py::function& adjoint, Size block) {
  require(block >= 1, "a block of at least one signal");
  return Operators<T>::callback(m, n,
                                {python_product<T>(forward), python_product<T>(adjoint), block});
}

}  // namespace

template <class T>
void bind_operators(py::module_& module) {
  const auto unconverted = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<Operator<T>>(module, "Operator", py::module_local())
      .def_property_readonly("block", &Operator<T>::block)
      .def_property_readonly("has_narrow_copies", &Operator<T>::has_narrow_copies);
  module.def("dense", make_dense<T>, unconverted("forward"), unconverted("adjoint"),
             py::arg("screen") = py::none(), py::keep_alive<0, 2>());
  module.def("sparse", make_sparse<T>, unconverted("columns"), unconverted("rows"),
             py::keep_alive<0, 1>(), py::keep_alive<0, 2>());
  module.def("hadamard", make_hadamard<T>, unconverted("signs"), unconverted("rows"),
             py::keep_alive<0, 1>(), py::keep_alive<0, 2>());
  module.def("callback", make_callback<T>);
  module.def("narrow_product", narrow_product<T>);
}

template void bind_operators<float>(py::module_&);
template void bind_operators<double>(py::module_&);

}  // namespace qiht::bindings
