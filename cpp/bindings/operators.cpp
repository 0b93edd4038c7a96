// The operators. Those that borrow arrays take them unconverted, and keep them alive.
#include <complex>
#include <memory>
#include <tuple>

#include "bindings/bindings.hpp"
#include "qiht/operators/callback.hpp"
#include "qiht/operators/dense.hpp"
#include "qiht/operators/hadamard.hpp"
#include "qiht/operators/sparse.hpp"

namespace qiht::bindings {
namespace {

template <class T>
std::unique_ptr<DenseOperator<T>> make_dense(const Array<T>& forward, const Array<T>& adjoint,
                                             std::optional<bool> screen) {
  require(forward.ndim() == 3 && forward.shape(1) <= 2 && forward.size() == adjoint.size(),
          "two arrays of shape (m, planes, n)");
  Screening screening = Screening::kWherePays;
  if (screen) screening = *screen ? Screening::kAlways : Screening::kNever;
  const py::gil_scoped_release released;
  return std::make_unique<DenseOperator<T>>(forward.data(), adjoint.data(), forward.shape(0),
                                            forward.shape(1), forward.shape(2), screening);
}

// The narrow product of a real matrix with a vector, and its error bound, for tests of the bound.
template <class T, Direction kDirection>
std::optional<std::tuple<Array<double>, Array<double>>> narrow_product(const Array<T>& matrix,
                                                                       const Array<T>& vector) {
  constexpr bool kForward = kDirection == Direction::kForward;
  require(matrix.ndim() == 2 && vector.size() == matrix.shape(kForward ? 1 : 0), "a product");
  const DenseMatrix<T> dense(matrix.data(), matrix.data(), matrix.shape(0), 1, matrix.shape(1));
  const NarrowMatrix<T> narrow(dense);
  SparseVector<T> sparse(vector.size(), 1);
  sparse.resize(select_where(vector.size(), sparse.index(), [](Size) { return true; }));
  sparse.gather(vector.data(), vector.size());
  NarrowProduct<T, kDirection> product(narrow, 1, vector.size(), 1);
  if (!product.multiply(sparse)) return std::nullopt;

  const Size length = matrix.shape(kForward ? 0 : 1);
  Array<double> values(length);
  Array<double> errors(length);
  for (Size i = 0; i < length; ++i) {
    const double unit = product.unit() * (kForward ? 1 : narrow.row_scales[i]);
    values.mutable_at(i) = product.sums().values[i] * unit;
    errors.mutable_at(i) = product.sums().error * unit;
  }
  return std::tuple(values, errors);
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
std::unique_ptr<SparseOperator<T>> make_sparse(const Compressed<T>& columns,
                                               const Compressed<T>& rows) {
  return std::make_unique<SparseOperator<T>>(
      std::get<0>(rows).size() - 1, std::get<0>(columns).size() - 1, std::get<2>(rows).shape(1),
      lines_of(columns), lines_of(rows));
}

template <class T>
std::unique_ptr<HadamardOperator<T>> make_hadamard(const Array<T>& signs,
                                                   const Array<Index>& rows) {
  return std::make_unique<HadamardOperator<T>>(signs.data(), rows.data(), rows.size(),
                                               signs.size());
}

// `function(block, parts)` maps an array (count, length, its parts) to one with `parts` parts. It
// gets an array of its own, which it may keep or change.
template <class T>
BlockProduct<T> python_product(const py::function& function) {
  // NOLINTNEXTLINE(bugprone-exception-escape): only pybind11's debug check can throw in a copy.
  return [function](Block<const T*> in, Block<T*> out) {
    const py::gil_scoped_acquire gil;
    Array<T> argument({in.count, in.length, Size{in.parts}});
    for (Size at = 0; at < argument.size(); at += in.length * in.parts) {
      to_interleaved(in.data + at, in.length, in.parts, argument.mutable_data() + at);
    }
    const Array<T> result(function(argument, out.parts));
    require(result.size() == out.count * out.length * out.parts, "a product of the right size");
    for (Size at = 0; at < result.size(); at += out.length * out.parts) {
      to_planar(result.data() + at, out.length, out.parts, out.data + at);
    }
  };
}

template <class T>
std::unique_ptr<CallbackOperator<T>> make_callback(Size m, Size n, const py::function& forward,
                                                   const py::function& adjoint, Size block) {
  require(block >= 1, "a block of at least one signal");
  return std::make_unique<CallbackOperator<T>>(m, n, python_product<T>(forward),
                                               python_product<T>(adjoint), block);
}

}  // namespace

template <class T>
void bind_operators(py::module_& module) {
  const auto borrowed = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<Operator<T>>(module, "Operator", py::module_local())
      .def_property_readonly("block", &Operator<T>::block);
  py::class_<DenseOperator<T>, Operator<T>>(module, "DenseOperator", py::module_local())
      .def(py::init(&make_dense<T>), borrowed("forward"), borrowed("adjoint"),
           py::arg("screen") = py::none(), py::keep_alive<1, 3>())
      .def_property_readonly("has_narrow_copies", &DenseOperator<T>::has_narrow_copies);
  py::class_<SparseOperator<T>, Operator<T>>(module, "SparseOperator", py::module_local())
      .def(py::init(&make_sparse<T>), borrowed("columns"), borrowed("rows"), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>());
  py::class_<HadamardOperator<T>, Operator<T>>(module, "HadamardOperator", py::module_local())
      .def(py::init(&make_hadamard<T>), borrowed("signs"), borrowed("rows"), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>());
  py::class_<CallbackOperator<T>, Operator<T>>(module, "CallbackOperator", py::module_local())
      .def(py::init(&make_callback<T>));
  module.def("narrow_forward", narrow_product<T, Direction::kForward>);
  module.def("narrow_adjoint", narrow_product<T, Direction::kAdjoint>);
}

template void bind_operators<float>(py::module_&);
template void bind_operators<double>(py::module_&);

}  // namespace qiht::bindings
