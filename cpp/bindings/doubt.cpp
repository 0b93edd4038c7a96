// The check of the estimates.
#include "qiht/api/doubt.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

// The data of a field with `size` values, or null if there is none.
template <class T>
const T* field(const py::dict& fields, const char* name, Size size) {
  if (!fields.contains(name)) return nullptr;
  const auto array = py::reinterpret_borrow<py::array>(fields[name]);
  require(array.nbytes() == size * static_cast<Size>(sizeof(T)) &&
              (array.flags() & py::array::c_style) != 0,
          "contiguous fields of the right size");
  return static_cast<const T*>(array.data());
}

template <class T>
Array<std::uint8_t> doubts(const py::dict& fields, const Array<double>& column_norms,
                           double coherence, double row_share, bool coarse, bool centred,
                           Size count, const std::optional<Array<Code>>& codes,
                           const Quantizer<double>* quantizer, bool dithered) {
  const bool sparse = fields.contains("values");
  const auto values = py::reinterpret_borrow<py::array>(fields[sparse ? "values" : "x"]);
  const int parts = values.dtype().kind() == 'c' ? 2 : 1;
  const Size signals = values.shape(0);
  const Size size = values.size();
  const Estimates<T> estimates{{count, column_norms.size(), 1, parts},
                               signals,
                               values.shape(1),
                               field<std::int64_t>(fields, "support", size),
                               field<T>(fields, sparse ? "values" : "x", size * parts),
                               field<T>(fields, "std", size),
                               field<double>(fields, "noise", signals),
                               field<double>(fields, "misfit", signals),
                               field<std::int64_t>(fields, "mismatches", signals),
                               field<double>(fields, "sizes", signals),
                               {codes ? codes->data() : nullptr, count},
                               quantizer,
                               dithered};
  require((sparse || estimates.width == column_norms.size()) && estimates.misfit != nullptr,
          "a norm for each entry, and a misfit");
  require(quantizer == nullptr || (codes && codes->size() == signals * count),
          "the codes of each signal");
  Array<std::uint8_t> out(signals);
  std::uint8_t* data = out.mutable_data();
  {
    const py::gil_scoped_release released;
    assess({column_norms.data(), coherence, row_share, coarse, centred}, estimates, data);
  }
  return out;
}

}  // namespace

template <class T>
void bind_doubt(py::module_& module) {
  module.def("doubts", doubts<T>);
}

template void bind_doubt<float>(py::module_&);
template void bind_doubt<double>(py::module_&);

}  // namespace qiht::bindings
