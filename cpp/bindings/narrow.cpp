// The screening kernels, exposed so that tests can compare each with its scalar version.
#include <vector>

#include "bindings/bindings.hpp"
#include "qiht/kernels/narrow_choice.hpp"

namespace qiht::bindings {
namespace {

using narrow::Kernels;

// The entries of the lines are signed, like the weights.
template <class Item, class Weight, auto kKernel>
Array<std::int32_t> combine(const Kernels& kernels, const Array<Weight>& lines,
                            const Array<Weight>& weights) {
  require(lines.ndim() == 2 && lines.shape(0) == weights.size() && weights.size() % 4 == 0 &&
              lines.shape(1) % narrow::kPadding == 0,
          "padded lines, and a weight for each");
  const Size length = lines.shape(1);
  std::vector<Item> stored(lines.size());
  const auto position = sizeof(Item) == 1 ? kernels.byte_position : kernels.word_position;
  const int offset = sizeof(Item) == 1 ? narrow::kByteOffset : 0;
  for (Size i = 0; i < lines.size(); ++i)
    stored[position(i)] = static_cast<Item>(lines.data()[i] + offset);
  std::vector<const Item*> starts(weights.size());
  for (Size t = 0; t < weights.size(); ++t) starts[t] = stored.data() + t * length;
  Array<std::int32_t> sums(length);
  (kernels.*kKernel)(starts.data(), weights.data(), weights.size(), length, sums.mutable_data());
  return sums;
}

narrow::Sums sums_of(const Array<std::int32_t>& sums, float error) {
  require(sums.ndim() == 2 && sums.shape(1) % narrow::kPadding == 0, "padded, planar sums");
  return {sums.data(), sums.shape(1), static_cast<int>(sums.shape(0)), error};
}

template <class Select>
std::vector<Index> selected(const Array<std::int32_t>& sums, float error, Select select) {
  const narrow::Sums values = sums_of(sums, error);
  std::vector<Index> out(values.length);
  out.resize(select(values, out.data()));
  return out;
}

Array<float> group_maxima(const Kernels& kernels, const Array<std::int32_t>& sums, float error,
                          const Array<float>& scales) {
  const narrow::Sums values = sums_of(sums, error);
  require(scales.size() == values.length, "a scale for each sum");
  Array<float> maxima(narrow::kGroups);
  kernels.group_maxima(values, scales.data(), maxima.mutable_data());
  return maxima;
}

std::vector<Index> select_large(const Kernels& kernels, const Array<std::int32_t>& sums,
                                float error, const Array<float>& scales, float floor) {
  return selected(sums, error, [&](narrow::Sums values, Index* out) {
    require(scales.size() == values.length, "a scale for each sum");
    return kernels.select_large(values, scales.data(), floor, out);
  });
}

std::vector<Index> select_outside(const Kernels& kernels, const Array<std::int32_t>& sums,
                                  float error, float scale, const Array<float>& lower,
                                  const Array<float>& upper) {
  require(lower.size() == sums.size() && upper.size() == sums.size(), "a bin for each sum");
  return selected(sums, error, [&](narrow::Sums values, Index* out) {
    return kernels.select_outside(values, scale, lower.data(), upper.data(), out);
  });
}

}  // namespace

void bind_narrow_kernels(py::module_& module) {
  py::class_<Kernels>(module, "NarrowKernels", py::module_local())
      .def_readonly("name", &Kernels::name)
      .def("combine_bytes", combine<std::uint8_t, std::int8_t, &Kernels::combine_bytes>)
      .def("combine_words", combine<std::int16_t, std::int16_t, &Kernels::combine_words>)
      .def("group_maxima", group_maxima)
      .def("select_large", select_large)
      .def("select_outside", select_outside);
  module.def("narrow_kernels", [] { return narrow::available_kernels(); });
}

}  // namespace qiht::bindings
