// The quantizer, and the kernels on whole arrays.
#include "qiht/api/kernels.hpp"
#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

template <class T>
Quantizer<T> make_quantizer(const Array<double>& thresholds, const Array<double>& levels) {
  require(thresholds.size() + 1 == levels.size(), "one more level than thresholds");
  return {thresholds.data(), levels.data(), levels.size()};
}

// Fills an array shaped like `in` by run(in, size, out). Returns nothing if `run` returns false.
template <class Out, class In, class Run>
std::optional<Array<Out>> map_array(const Array<In>& in, Run run) {
  Array<Out> out(std::vector<Size>(in.shape(), in.shape() + in.ndim()));
  Out* data = out.mutable_data();
  bool succeeded = false;
  {
    const py::gil_scoped_release released;
    succeeded = run(in.data(), in.size(), data);
  }
  return succeeded ? std::optional(out) : std::nullopt;
}

template <class T>
py::object encode(const Quantizer<T>& quantizer, const Array<T>& values) {
  const auto run = [&](const T* in, Size size, auto* out) {
    return quantizer.encode(in, size, out);
  };
  if (quantizer.size() <= 1 << 8) return py::cast(map_array<std::uint8_t>(values, run));
  return py::cast(map_array<Code>(values, run));
}

template <class T>
std::optional<Array<Code>> match(const Quantizer<T>& windows, const Array<T>& values) {
  return map_array<Code>(
      values, [&](const T* in, Size size, Code* out) { return windows.match(in, size, out); });
}

template <class T>
std::optional<Array<T>> quantize(const Quantizer<T>& quantizer, const Array<T>& values) {
  return map_array<T>(
      values, [&](const T* in, Size size, T* out) { return quantizer.quantize(in, size, out); });
}

template <class T>
std::optional<Array<T>> decode(const Quantizer<T>& quantizer, const Array<Code>& codes) {
  require_codes(codes, quantizer.size());
  return map_array<T>(codes, [&](const Code* in, Size size, T* out) {
    quantizer.decode(in, size, out);
    return true;
  });
}

template <class T>
Array<double> consistency_cost(const Quantizer<T>& quantizer, const Array<T>& u,
                               const Array<T>& v) {
  require(u.ndim() == 2 && u.size() == v.size(), "two arrays of one shape");
  Array<double> costs(u.shape(0));
  double* out = costs.mutable_data();
  const py::gil_scoped_release released;
  Kernels<T>::consistency_cost(quantizer, u.data(), v.data(), u.shape(0), u.shape(1), out);
  return costs;
}

// Writes H_k(x) into `zeros`. Both are (signals, n, parts). Returns false if an entry is not
// finite.
template <class T>
bool hard_threshold(const Array<T>& x, Size k, Array<T>& zeros) {
  require(x.ndim() == 3 && x.shape(2) <= 2 && zeros.size() == x.size(), "(signals, n, parts)");
  const Size n = x.shape(1);
  const int parts = static_cast<int>(x.shape(2));
  require(k >= 1 && k <= n, "k in 1..n");
  T* out = zeros.mutable_data();
  const py::gil_scoped_release released;
  return Kernels<T>::hard_threshold(x.data(), x.shape(0), n, parts, k, out);
}

template <class T>
void levels_of_bytes(const Array<std::uint8_t>& bytes, const Array<T>& levels, Array<T>& out) {
  require(levels.size() == 256 && out.size() == bytes.size(), "256 levels, and room for each byte");
  T* data = out.mutable_data();
  const py::gil_scoped_release released;
  Kernels<T>::levels_of_bytes(bytes.data(), bytes.size(), levels.data(), data);
}

}  // namespace

template <class T>
void bind_kernels(py::module_& module) {
  py::class_<Quantizer<T>>(module, "Quantizer", py::module_local())
      .def(py::init(&make_quantizer<T>))
      .def("quantize", quantize<T>)
      .def("encode", encode<T>)
      .def("match", match<T>)
      .def("decode", decode<T>)
      .def("consistency_cost", consistency_cost<T>);
  module.def("hard_threshold", hard_threshold<T>, py::arg("x"), py::arg("k"),
             py::arg("zeros").noconvert());
  module.def("levels_of_bytes", levels_of_bytes<T>, py::arg("bytes"), py::arg("levels"),
             py::arg("out").noconvert());
}

template void bind_kernels<float>(py::module_&);
template void bind_kernels<double>(py::module_&);

}  // namespace qiht::bindings
