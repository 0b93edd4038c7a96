// The contents of each extension module. entry.cpp gives it the name of its instruction set.
#include "bindings/bindings.hpp"
#include "qiht/api/kernels.hpp"
#include "qiht/runtime/cpu.hpp"

namespace qiht::bindings {
namespace {

template <class T>
void bind_precision(py::module_& parent, const char* name) {
  py::module_ module = parent.def_submodule(name);
  bind_kernels<T>(module);
  bind_operators<T>(module);
  bind_analysis<T>(module);
  bind_thresholding<T>(module);
  bind_priors<T>(module);
  bind_recover<T>(module);
  bind_doubt<T>(module);
}

std::vector<std::string> supported_isas() {
  const Cpu cpu = detect_cpu();
  std::vector<std::string> names{"baseline"};
  if (cpu.avx2) names.emplace_back("avx2");
  if (cpu.avx512) names.emplace_back("avx512");
  return names;
}

void bind(py::module_& module) {
  module.attr("version") = QIHT_VERSION;
  module.attr("eigen_version") = eigen_version();
  module.def("supported_isas", supported_isas);
  bind_narrow_kernels(module);
  bind_scan(module);
  bind_tones(module);
  bind_precision<float>(module, "single");
  bind_precision<double>(module, "double");
}

}  // namespace
}  // namespace qiht::bindings

// What threads share is immutable, or is published once by an atomic exchange (runtime/memo.hpp).
PYBIND11_MODULE(core, module, pybind11::mod_gil_not_used()) { qiht::bindings::bind(module); }
