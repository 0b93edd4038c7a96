// Message passing, and its linear stages.
#include "qiht/solvers/message_passing.hpp"

#include <tuple>

#include "bindings/bindings.hpp"
#include "qiht/message_passing/matrix_free_stage.hpp"
#include "qiht/message_passing/svd_stage.hpp"

namespace qiht::bindings {
namespace {

// unit, first_noise, noise, flips, signal_parts, tol, max_iter, threads, annealed.
using RecoverOptions = std::tuple<double, double, std::optional<double>, std::optional<double>, int,
                                  double, std::int64_t, Size, bool>;

Vector<double> copy_of(const Array<double>& array) { return view(array.data(), array.size()); }

template <class T>
Factor<T> factor_of(const Array<T>& array, Size rank) {
  require(array.ndim() == 3 && array.shape(0) <= 2 && array.shape(1) == rank,
          "(planes, rank, length)");
  return {array.data(), static_cast<int>(array.shape(0)), rank, array.shape(2)};
}

template <class T>
std::unique_ptr<SvdStage<T>> make_svd(Size m, Size n, const Array<double>& eigenvalues,
                                      const Array<double>& weights, const Array<T>& left,
                                      const Array<T>& right) {
  const Size rank = eigenvalues.size();
  require(weights.size() == rank, "a weight for each eigenvalue");
  return std::make_unique<SvdStage<T>>(m, n, copy_of(eigenvalues), copy_of(weights),
                                       factor_of(left, rank), factor_of(right, rank));
}

template <class T>
std::unique_ptr<MatrixFreeStage<T>> make_matrix_free(const CallbackOperator<T>& op,
                                                     const Array<double>& eigenvalues,
                                                     const Array<double>& weights,
                                                     bool orthogonal) {
  require(eigenvalues.size() > 0 && weights.size() == eigenvalues.size(), "a spectrum");
  return std::make_unique<MatrixFreeStage<T>>(op, copy_of(eigenvalues), copy_of(weights),
                                              orthogonal);
}

template <class T>
py::dict recover(const LinearStage<T>& linear, const Array<T>& stretch,
                 const Array<double>& row_scales, const Array<Code>& codes,
                 const Quantizer<double>& quantizer, const std::optional<Array<T>>& dither,
                 const RecoverOptions& options, const py::object& progress) {
  const auto [unit, first_noise, given_noise, given_flips, parts, tol, max_iter, threads,
              annealed] = options;
  const Shape shape = shape_of(linear, codes, parts);
  const Size signals = codes.shape(0);
  const Size size = shape.m * shape.measurement_parts;
  require(stretch.size() == shape.n, "a stretch for each entry");
  require(row_scales.size() == shape.m, "a scale for each row");
  require_codes(codes, quantizer.size());
  Array<T> mean({signals, shape.n, Size{parts}});
  Array<T> variance({signals, shape.n});
  Array<double> noise(signals);
  Array<double> flips(signals);
  Array<std::int64_t> iterations(signals);
  Array<std::int8_t> status(signals);

  const MessagePassingProblem<T> problem{
      linear,
      stretch.data(),
      {quantizer, row_scales.data(), unit, first_noise, given_noise, given_flips},
      shape,
      signals,
      {codes.data(), size},
      rows_of(dither, signals, size)};
  const MessagePassingResults<T> results{
      mean.mutable_data(),       variance.mutable_data(),
      noise.mutable_data(),      flips.mutable_data(),
      iterations.mutable_data(), reinterpret_cast<Status*>(status.mutable_data())};
  {
    const py::gil_scoped_release released;
    solve(problem, MessagePassingSettings{tol, max_iter, threads, {annealed}}, results,
          python_poll(progress));
  }
  return py::dict(py::arg("mean") = mean, py::arg("variance") = variance, py::arg("noise") = noise,
                  py::arg("flips") = flips, py::arg("iterations") = iterations,
                  py::arg("status") = status);
}

}  // namespace

template <class T>
void bind_message_passing(py::module_& module) {
  py::class_<LinearStage<T>>(module, "LinearStage", py::module_local())
      .def_property_readonly("block", &LinearStage<T>::block);
  py::class_<SvdStage<T>, LinearStage<T>>(module, "SvdStage", py::module_local())
      .def(py::init(&make_svd<T>), py::arg("m"), py::arg("n"), py::arg("eigenvalues"),
           py::arg("weights"), py::arg("left").noconvert(), py::arg("right").noconvert(),
           py::keep_alive<1, 6>(), py::keep_alive<1, 7>());
  py::class_<MatrixFreeStage<T>, LinearStage<T>>(module, "MatrixFreeStage", py::module_local())
      .def(py::init(&make_matrix_free<T>), py::keep_alive<1, 2>());
  module.def("recover", recover<T>);
}

template void bind_message_passing<float>(py::module_&);
template void bind_message_passing<double>(py::module_&);

}  // namespace qiht::bindings
