// The working set, and message passing.
#include "qiht/api/recover.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

// The data of an array that `owner` keeps alive.
template <class T>
Array<T> borrowed(const py::handle& owner, const char* name) {
  const py::object value = owner.attr(name);
  require(Array<T>::check_(value), "a contiguous array of the right type");
  return py::reinterpret_borrow<Array<T>>(value);
}

// What both solvers take and give.
template <class T>
struct Call {
  Call(const py::handle& balance, Size n, const ObservedArrays<T>& observed,
       const Quantizer<double>& quantizer, const py::handle& given, Size threads) {
    const auto& [codes, dither, missing] = observed;
    const Array<double> row_scales = borrowed<double>(balance, "row_scales");
    const Shape shape =
        shape_of(codes, row_scales.size(), n, given.attr("signal_parts").cast<int>());
    const Size signals = codes.shape(0);
    const Size size = shape.m * shape.measurement_parts;
    require_codes(codes, quantizer.size());
    problem = {{},
               shape,
               signals,
               {codes.data(), size},
               rows_of(dither, signals, size),
               rows_of(missing, signals, shape.m)};
    ChannelModel& channel = problem.channel;
    channel.row_scales = row_scales.data();
    read(balance, "first_noise", channel.first_noise);
    read_channel(given, &quantizer, channel);
    read(given, "flips", channel.flips);
    read(given, "tol", options.tol);
    read(given, "max_iter", options.max_iter);
    options.threads = threads;
    results = {fields.add_values<T>("x", signals, n, shape.signal_parts),
               fields.add<T>("std", {signals, n}),
               fields.add<double>("noise", {signals}),
               fields.add<double>("flips", {signals}),
               fields.add<std::int64_t>("iterations", {signals}),
               fields.add_status(signals)};
    if (channel.offset) {
      results.offset = fields.add<double>("offset", {signals, Size{shape.measurement_parts}});
    }
  }

  RecoverProblem<T> problem;
  RecoverOptions options;
  Fields fields;
  RecoverResults<T> results{};
};

template <class T>
py::dict working_set(const py::handle& given, const Operator<T>& op,
                     const ObservedArrays<T>& observed, const Quantizer<double>& quantizer,
                     const py::handle& options, Size threads, const py::object& progress) {
  const py::object balance = given.attr("balance");
  Call<T> call(balance, op.columns(), observed, quantizer, options, threads);
  const Array<double> scales = borrowed<double>(balance, "scales");
  require(scales.size() == op.columns() && call.problem.shape.m == op.rows(),
          "a scale for each line");
  Dictionary<T> dictionary{&op, scales.data()};
  read(options, "capacity", dictionary.capacity);
  read(options, "nonnegative", dictionary.nonnegative);
  std::optional<Array<double>> odds;
  read(options, "odds", odds);
  dictionary.odds = rows_of(odds, 1, op.columns()).data;
  read(given, "even", dictionary.even);
  read(given, "white", dictionary.white);
  read(given, "coarse", dictionary.coarse);
  const Size signals = call.problem.signals;
  const SetResults results{call.fields.template add<std::int64_t>("mismatches", {signals}),
                           call.fields.template add<double>("misfit", {signals})};
  {
    const py::gil_scoped_release released;
    solve_on_working_set(call.problem, dictionary, call.options, call.results, results,
                         python_poll(progress));
  }
  return call.fields.arrays();
}

template <class T>
std::unique_ptr<Factors<T>> factors(const Array<T>& left, const Array<T>& right) {
  const auto view = [&](const Array<T>& array) {
    require(array.ndim() == 3 && array.shape(0) == left.shape(0) &&
                array.shape(2) == left.shape(2) && array.shape(2) <= 2,
            "(rank, length, planes)");
    return MatrixView<T>{array.data(), array.shape(0), array.shape(1),
                         static_cast<int>(array.shape(2))};
  };
  return Factors<T>::pack(view(left), view(right));
}

template <class T>
py::dict message_passing(const py::handle& given, const Operator<T>* products,
                         const Prior<T>& prior, const ObservedArrays<T>& observed,
                         const Quantizer<double>& quantizer, const py::handle& options,
                         Size threads, const py::object& progress) {
  Call<T> call(given.attr("balance"), prior.length, observed, quantizer, options, threads);
  require(call.problem.signals % prior.team == 0, "whole teams");
  Spectrum<T> spectrum;
  spectrum.eigenvalues = vector_of(py::object(given.attr("eigenvalues")));
  spectrum.weights = vector_of(py::object(given.attr("counts")));
  for (double& weight : spectrum.weights) weight *= call.problem.shape.signal_parts;
  require(spectrum.weights.size() == spectrum.eigenvalues.size(), "a count for each eigenvalue");
  spectrum.dominant = vector_of(py::object(given.attr("dominant")));
  require(
      spectrum.dominant.empty() || static_cast<Size>(spectrum.dominant.size()) == 2 * prior.length,
      "a direction");
  spectrum.products = products;
  read(given, "orthogonal", spectrum.orthogonal);
  read(given, "annealed", spectrum.annealed);
  if (products == nullptr) read(given, "factors", spectrum.factors);
  require(products == nullptr || products->callbacks() != nullptr, "an operator that calls back");
  {
    const py::gil_scoped_release released;
    pass_messages(call.problem, spectrum, prior, call.options, call.results, python_poll(progress));
  }
  return call.fields.arrays();
}

}  // namespace

template <class T>
void bind_recover(py::module_& module) {
  const py::class_<Factors<T>> packed(module, "Factors", py::module_local());
  module.def("factors", factors<T>);
  module.def("working_set", working_set<T>);
  module.def("message_passing", message_passing<T>);
}

template void bind_recover<float>(py::module_&);
template void bind_recover<double>(py::module_&);

}  // namespace qiht::bindings
