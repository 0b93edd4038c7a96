// The binding of `kernels/scan.hpp`, which finds the extremes of a recording's values.
#include "qiht/kernels/scan.hpp"
#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

// Cuts the values into rows of `size`, of which the last may be shorter, and scans each.
template <class Value>
Array<double> scan_rows(const Array<Value>& values, Size size, const std::array<double, 3>& on) {
  require(size >= 1, "rows of at least one value");
  const Size count = values.size();
  Array<double> table({(count + size - 1) / size, Size{5}});
  const Value* in = values.data();
  double* out = table.mutable_data();
  const py::gil_scoped_release released;
  for (Size at = 0; at < count; at += size) {
    const Scanned row = scan(in + at, std::min(size, count - at), {on[0], on[1], on[2]});
    for (const double field : {row.low, row.high, static_cast<double>(row.at_low),
                               static_cast<double>(row.at_high), row.irregular ? 1.0 : 0.0})
      *out++ = field;
  }
  return table;
}

template <class... Values>
void bind_scan_of(py::module_& module) {
  (module.def("scan", scan_rows<Values>, py::arg("values").noconvert(), py::arg("size"),
              py::arg("lattice")),
   ...);
}

}  // namespace

void bind_scan(py::module_& module) {
  bind_scan_of<std::uint8_t, std::int16_t, float, std::int8_t, std::uint16_t, std::int32_t,
               std::uint32_t, double>(module);
}

}  // namespace qiht::bindings
