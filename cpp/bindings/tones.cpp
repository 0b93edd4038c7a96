// The binding of `tones`.
#include "qiht/api/tones.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

// `y` is (scenes, rows, parts): codes if there is a quantizer, and otherwise values.
py::dict tones(const py::array& y, const Quantizer<double>* quantizer,
               const std::optional<Array<double>>& dither,
               const std::optional<Array<bool>>& missing, const std::optional<Array<double>>& noise,
               const py::handle& given, const ThreadCounts& threads, const py::object& progress) {
  ToneProblem problem;
  Scene& scene = problem.scene;
  read(given, "axes", scene.axes);
  read(given, "sizes", scene.sizes);
  read(given, "snapshots", scene.snapshots);
  require(1 <= scene.axes && scene.axes <= kMostAxes, "one to three axes");
  std::optional<Array<double>> positions;
  read(given, "positions", positions);
  require(!positions || (scene.axes == 1 && positions->size() == scene.samples()),
          "a position for each sample");
  scene.positions = positions ? positions->data() : nullptr;
  require(scene.rows() > 0 &&
              (quantizer != nullptr ? Array<Code>::check_(y) : Array<double>::check_(y)),
          "contiguous codes or values");
  scene.parts = shape_of(y, scene.rows(), 1, 1).measurement_parts;
  const Size scenes = problem.scenes = y.shape(0);
  const Size size = scene.rows() * scene.parts;
  if (quantizer != nullptr) {
    require_codes(Array<Code>(y), quantizer->size());
    problem.codes = {static_cast<const Code*>(y.data()), size};
  } else {
    problem.values = {static_cast<const double*>(y.data()), size};
  }
  problem.quantizer = quantizer;
  problem.dither = rows_of(dither, scenes, size);
  problem.missing = rows_of(missing, scenes, scene.rows());
  problem.noise = rows_of(noise, scenes, 1);
  read_channel(given, quantizer, problem.channel);

  ToneOptions options;
  read(given, "count", options.count);
  read(given, "most", options.most);
  read(given, "band", options.band);
  read(given, "false_alarm", options.false_alarm);
  read(given, "independent_frequencies", options.independent_frequencies);
  require(options.count.value_or(0) <= options.most, "room for the tones");
  options.threads = threads_of(threads);
  Fields fields;
  const ToneResults results{
      fields.add<std::int64_t>("count", {scenes}),
      fields.add<double>("frequencies", {scenes, options.most, Size{scene.axes}}),
      fields.add<double>("frequency_std", {scenes, options.most, Size{scene.axes}}),
      fields.add<std::complex<double>>("amplitudes", {scenes, scene.snapshots, options.most}),
      fields.add<double>("offset", {scenes, scene.snapshots, Size{scene.parts}}),
      fields.add<double>("noise", {scenes}),
      fields.add_status(scenes),
      reinterpret_cast<Doubt*>(fields.add<std::uint8_t>("doubt", {scenes}))};
  {
    const py::gil_scoped_release released;
    find_tones(problem, options, results, python_poll(progress));
  }
  return fields.arrays();
}

}  // namespace

void bind_tones(py::module_& module) { module.def("tones", tones); }

}  // namespace qiht::bindings
