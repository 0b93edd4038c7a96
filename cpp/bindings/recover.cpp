// The binding of `recover`.
#include "qiht/api/recover.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

// A view of an array with a scale for each of `length` lines, or one for all. The operator's
// analysis keeps the array alive.
Scales scales_of(const py::handle& value, Size length) {
  require(Array<double>::check_(value), "a contiguous array of doubles");
  const auto array = py::reinterpret_borrow<Array<double>>(value);
  require(array.size() == 1 || array.size() == length, "a scale for each line, or one for all");
  return {array.data(), array.size() == 1 ? 0 : 1};
}

template <class T>
Spectrum<T> spectrum_of(const py::handle& given) {
  if (py::isinstance<Spectrum<T>>(given)) return given.cast<Spectrum<T>>();
  Spectrum<T> spectrum;
  spectrum.eigenvalues = vector_of(py::object(given.attr("eigenvalues")));
  spectrum.counts = vector_of(py::object(given.attr("counts")));
  require(spectrum.counts.size() == spectrum.eigenvalues.size(), "a count for each eigenvalue");
  const Array<Index> live(py::object(given.attr("live")));
  spectrum.live.assign(live.data(), live.data() + live.size());
  read(given, "orthogonal", spectrum.orthogonal);
  if (const py::object svd = given.attr("svd"); !svd.is_none()) {
    read(svd, "left", spectrum.svd.left);
    read(svd, "right", spectrum.svd.right);
    const py::object values = svd.attr("values");
    require(Array<T>::check_(values) && spectrum.svd.right != nullptr &&
                spectrum.svd.right->columns() == py::reinterpret_borrow<Array<T>>(values).size(),
            "a singular value for each vector");
    spectrum.svd.values = py::reinterpret_borrow<Array<T>>(values).data();
  }
  return spectrum;
}

// `given` must outlive the result.
template <class T>
Instrument<T> instrument_of(const py::handle& given, const Operator<T>& op, const Shape& shape) {
  Instrument<T> instrument;
  instrument.op = &op;
  read(given, "scale", instrument.scale);
  if (shape.signal_parts == shape.measurement_parts)
    read(given, "offers_svd", instrument.offers_svd);
  const py::object balance = given.attr(name_of("balance"));
  instrument.balance = {scales_of(balance.attr(name_of("rows")), shape.m),
                        scales_of(balance.attr(name_of("columns")), shape.n)};
  read(balance, "median_row", instrument.balance.median_row);
  instrument.column_norms = [given, shape] {
    const py::gil_scoped_acquire gil;
    return scales_of(given.attr("column_norms"), shape.n);
  };
  instrument.spectrum = [given, shape] {
    const py::gil_scoped_acquire gil;
    return spectrum_of<T>(given.attr("spectrum")(shape.signal_parts < shape.measurement_parts));
  };
  return instrument;
}

// `y` holds codes if there is a quantizer, and otherwise values. `samples` is None unless the prior
// is for samples. For dense matrices, `instrument` is None. For any other operator it is given, and
// the analysis in `given_operands` is None instead.
template <class T>
py::dict run_recover(const py::tuple& given_operands, const py::handle& instrument,
                     const Prior<T>* samples, const py::array& y,
                     const std::optional<Array<T>>& dither,
                     const std::optional<Array<bool>>& missing, const Quantizer<double>* quantizer,
                     const py::handle& given, const ThreadCounts& threads,
                     const py::object& progress, const py::dict& room) {
  ChannelModel channel;
  read_channel(given, quantizer, channel);
  read(given, "flips", channel.flips);
  const Entries entries = entries_of(given);
  RecoverProblem<T> problem{channel, quantizer, {}, y.shape(0), {}, {}, {}, {}, samples, entries};
  const Size signals = problem.signals;
  Size m = 0;
  Size n = 0;
  const Operands<T> operands = operands_of<T>(given_operands, signals, m, n);
  int signal_parts = 1;
  read(given, "signal_parts", signal_parts);
  const Shape& shape = problem.shape = shape_of(y, m, n, signal_parts);
  const Size size = shape.m * shape.measurement_parts;
  require(quantizer != nullptr ? Array<Code>::check_(y) : Array<T>::check_(y),
          "contiguous codes or values");
  if (quantizer != nullptr) {
    require_codes(py::reinterpret_borrow<Array<Code>>(y), quantizer->size());
    problem.codes = {static_cast<const Code*>(y.data()), size};
  } else {
    problem.values = {static_cast<const T*>(y.data()), size};
  }
  problem.dither = rows_of(dither, signals, size);
  problem.missing = rows_of(missing, signals, shape.m);
  require(signals / std::max<Size>(operands.count, 1) % entries.group == 0, "whole groups");
  require(samples == nullptr || samples->length == shape.n, "a prior for n samples");
  require(problem.entries.odds.empty() || static_cast<Size>(problem.entries.odds.size()) == shape.n,
          "odds for each entry");
  RecoverOptions options;
  read(given, "tol", options.tol);
  read(given, "max_iter", options.max_iter);
  options.threads = threads_of(threads);

  Fields fields(room);
  RecoverResults<T> results{
      fields.add_values<T>("x", signals, shape.n, shape.signal_parts),
      fields.add<T>("std", {signals, shape.n}),
      fields.add<double>("noise", {signals}),
      fields.add<double>("flips", {signals}),
      fields.add<std::int64_t>("iterations", {signals}),
      fields.add<std::int64_t>("mismatches", {signals}),
      fields.add_status(signals),
      fields.add<std::uint8_t>("doubt", {signals}),
      fields.add<std::int8_t>("coding", {signals}),
      reinterpret_cast<Method*>(fields.add<std::int8_t>("method", {signals}))};
  if (problem.channel.offset)
    results.offset = fields.add<double>("offset", {signals, Size{shape.measurement_parts}});
  if (!entries.points.empty())
    results.symbols = fields.add<std::int64_t>("symbols", {signals, shape.n});
  if (entries.bits() > 0)
    results.llr = fields.add<T>("llr", {signals, shape.n, Size{entries.bits()}});
  if (instrument.is_none()) {
    require(operands.shared.op == nullptr || operands.shared.op->matrix() != nullptr,
            "dense matrices");
    const py::gil_scoped_release released;
    recover(problem, operands, options, results, python_poll(progress));
  } else {
    require(operands.shared.op != nullptr, "one operator");
    const Instrument<T> own = instrument_of(instrument, *operands.shared.op, shape);
    const py::gil_scoped_release released;
    recover(problem, own, options, results, python_poll(progress));
  }
  return fields.arrays();
}

template <class T>
py::tuple likelihood(const Quantizer<double>& quantizer, const Array<Code>& codes,
                     const Array<T>& means, double flips) {
  require(codes.size() == means.size(), "a mean for each code");
  require_codes(codes, quantizer.size());
  ChannelModel model;
  model.flips = flips;
  for (Size code = 0; code < quantizer.size(); ++code)
    model.bins.push_back({quantizer.lower(code), quantizer.upper(code), quantizer.level(code)});
  Array<T> slopes(codes.size());
  Array<T> curvatures(codes.size());
  const double total = likelihood_slopes(model, codes.data(), means.data(), codes.size(),
                                         slopes.mutable_data(), curvatures.mutable_data());
  return py::make_tuple(total, slopes, curvatures);
}

}  // namespace

template <class T>
void bind_recover(py::module_& module) {
  module.def("recover", run_recover<T>);
  module.def("likelihood", likelihood<T>);
}

template void bind_recover<float>(py::module_&);
template void bind_recover<double>(py::module_&);

}  // namespace qiht::bindings
