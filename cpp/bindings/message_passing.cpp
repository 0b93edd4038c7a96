// Message passing, and its priors.
#include "qiht/api/message_passing.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

std::vector<double> vector_of(const py::object& values) {
  const Array<double> array(values);
  return {array.data(), array.data() + array.size()};
}

template <class T>
Factor<T> factor_of(const py::object& planes, std::size_t rank) {
  require(Array<T>::check_(planes), "a contiguous factor");
  const Array<T> array(planes);
  require(array.ndim() == 3 && array.shape(0) <= 2 && array.shape(1) == static_cast<Size>(rank),
          "(planes, rank, length)");
  return {array.data(), static_cast<int>(array.shape(0)), array.shape(1), array.shape(2)};
}

// The result borrows from `given`.
template <class T>
Spectrum<T> spectrum_of(const py::handle& given, const Operator<T>* products) {
  Spectrum<T> spectrum{vector_of(given.attr("eigenvalues")), vector_of(given.attr("weights")),
                       products, given.attr("orthogonal").cast<bool>()};
  const std::size_t rank = spectrum.eigenvalues.size();
  require(rank > 0 && spectrum.weights.size() == rank, "a weight for each eigenvalue");
  if (products == nullptr) {
    spectrum.left = factor_of<T>(given.attr("left"), rank);
    spectrum.right = factor_of<T>(given.attr("right"), rank);
  }
  return spectrum;
}

template <class T>
py::dict recover(const py::handle& given_spectrum, const Operator<T>* products,
                 const Prior<T>& prior, const Array<double>& row_scales, const Array<Code>& codes,
                 const Quantizer<double>& quantizer, const std::optional<Array<T>>& dither,
                 const py::handle& given, Size block, Size threads, const py::object& progress) {
  const Shape shape =
      shape_of(codes, row_scales.size(), prior.length(), given.attr("signal_parts").cast<int>());
  const Size signals = codes.shape(0);
  const Size size = shape.m * shape.measurement_parts;
  require_codes(codes, quantizer.size());
  const Spectrum<T> spectrum = spectrum_of(given_spectrum, products);
  ChannelModel channel{quantizer, row_scales.data(), 1, 0, {}, {}};
  read(given, "unit", channel.unit);
  read(given, "first_noise", channel.first_noise);
  read(given, "noise", channel.noise);
  read(given, "flips", channel.flips);
  MessagePassingOptions options;
  options.block = block;
  options.threads = threads;
  read(given, "tol", options.tol);
  read(given, "max_iter", options.max_iter);
  read(given, "annealed", options.annealed);

  const MessagePassingProblem<T> problem{spectrum,
                                         prior,
                                         channel,
                                         shape,
                                         signals,
                                         {codes.data(), size},
                                         rows_of(dither, signals, size)};
  Fields fields;
  const MessagePassingResults<T> results{
      fields.add_values<T>("mean", signals, shape.n, shape.signal_parts),
      fields.add<T>("variance", {signals, shape.n}),
      fields.add<double>("noise", {signals}),
      fields.add<double>("flips", {signals}),
      fields.add<std::int64_t>("iterations", {signals}),
      fields.add_status(signals)};
  {
    const py::gil_scoped_release released;
    solve(problem, options, results, python_poll(progress));
  }
  return fields.arrays();
}

}  // namespace

template <class T>
void bind_message_passing(py::module_& module) {
  const py::class_<Prior<T>> prior(module, "Prior", py::module_local());
  module.def("sparse_prior", [](const Array<T>& stretch) {
    return Priors<T>::sparse(stretch.data(), stretch.size());
  });
  module.def("recover", recover<T>);
}

template void bind_message_passing<float>(py::module_&);
template void bind_message_passing<double>(py::module_&);

}  // namespace qiht::bindings
