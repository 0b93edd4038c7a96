// The operators. Those that borrow arrays take them unconverted, and keep them alive.
#include "qiht/types/operators.hpp"
#include "qiht/operators/make.hpp"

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

void require_rows(const Array<Index>& rows, Size n) {
  const auto within = [n](Index row) { return row >= 0 && row < n; };
  require(std::all_of(rows.data(), rows.data() + rows.size(), within), "rows below n");
}

template <class T>
std::unique_ptr<Operator<T>> make_hadamard(const Array<T>& signs, const Array<Index>& rows) {
  require_rows(rows, signs.size());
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
std::unique_ptr<Operator<T>> make_callback(Size m, Size n, int planes, const py::function& forward,
                                           const py::function& adjoint, Size block) {
  require(block >= 1, "a block of at least one signal");
  return Operators<T>::callback(m, n, planes,
                                {python_product<T>(forward), python_product<T>(adjoint), block});
}

template <class T>
std::unique_ptr<Operator<T>> make_packed(const Array<T>& entries) {
  require(entries.ndim() == 3 && entries.shape(1) <= 2, "an array of shape (m, planes, n)");
  return Operators<T>::packed(entries.data(), entries.shape(0), entries.shape(1), entries.shape(2));
}

template <class T>
std::unique_ptr<Operator<T>> make_diagonal(const Array<T>& values, Size n) {
  require(
      values.ndim() == 2 && values.shape(0) <= 2 && (values.shape(1) == 1 || values.shape(1) == n),
      "one or two planes, of one value or of n");
  return Operators<T>::diagonal(values.data(), values.shape(1), values.shape(0), n);
}

template <class T>
std::unique_ptr<Operator<T>> make_select(const Array<Index>& rows, Size n) {
  require_rows(rows, n);
  return Operators<T>::select(rows.data(), rows.size(), n);
}

template <class T>
std::unique_ptr<Operator<T>> make_wavelet(const std::vector<Size>& grid, int levels,
                                          const Array<double>& lowpass,
                                          const Array<double>& highpass) {
  require(lowpass.size() == highpass.size() && lowpass.size() % 2 == 0, "two even filters");
  for (const Size length : grid) require(length % (Size{1} << levels) == 0, "lengths that halve");
  return Operators<T>::wavelet(grid, levels, vector_of(lowpass), vector_of(highpass));
}

template <class T>
std::unique_ptr<Operator<T>> make_convolution(const Array<std::complex<double>>& kernel,
                                              Convolution::Sizes signal, Convolution::Sizes output,
                                              Convolution::Sizes shift, bool wraps) {
  require(kernel.ndim() == 2 && kernel.size() > 0, "a kernel with two axes");
  const Convolution convolution{signal, output, {kernel.shape(0), kernel.shape(1)},
                                shift,  wraps,  {kernel.data(), kernel.data() + kernel.size()}};
  const py::gil_scoped_release released;
  return Operators<T>::convolution(convolution);
}

template <class T>
std::unique_ptr<Operator<T>> make_product(const Operator<T>& left, const Operator<T>& right) {
  require(left.columns() == right.rows(), "factors that fit");
  return Operators<T>::product(left, right);
}

template <class T>
Array<T> apply(const Operator<T>& op, const Array<T>& block, bool adjoint) {
  return product_of(op, block, adjoint,
                    [&](Direction direction, Block<const T*> in, Block<T*> out) {
                      Operators<T>::apply(op, direction, in, out);
                    });
}

}  // namespace

template <class T>
void bind_operators(py::module_& module) {
  const auto unconverted = [](const char* name) { return py::arg(name).noconvert(); };
  const py::keep_alive<0, 1> first;
  const py::keep_alive<0, 2> second;
  py::class_<Operator<T>>(module, "Operator", py::module_local())
      .def_property_readonly("block", &Operator<T>::block)
      .def_property_readonly("has_narrow_copies", &Operator<T>::has_narrow_copies)
      .def("apply", apply<T>);
  module.def("dense", make_dense<T>, unconverted("forward"), unconverted("adjoint"),
             py::arg("screen") = py::none(), second);
  module.def("sparse", make_sparse<T>, unconverted("columns"), unconverted("rows"), first, second);
  module.def("packed", make_packed<T>);
  module.def("callback", make_callback<T>);
  module.def("diagonal", make_diagonal<T>, unconverted("values"), py::arg("n"), first);
  module.def("select", make_select<T>, unconverted("rows"), py::arg("n"), first);
  module.def("hadamard", make_hadamard<T>, unconverted("signs"), unconverted("rows"), first,
             second);
  module.def("fourier", Operators<T>::fourier);
  module.def("cosine", Operators<T>::cosine);
  module.def("wavelet", make_wavelet<T>);
  module.def("convolution", make_convolution<T>);
  module.def("product", make_product<T>, first, second);
  module.def("adjoint", Operators<T>::adjoint, first);
  module.def("kronecker", Operators<T>::kronecker, first, py::keep_alive<0, 3>());
  module.def("stack", Operators<T>::stack, first);
  module.def("narrow_product", narrow_product<T>);
}

template void bind_operators<float>(py::module_&);
template void bind_operators<double>(py::module_&);

}  // namespace qiht::bindings
