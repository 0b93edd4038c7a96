// The priors of `recover`.
#include "qiht/types/priors.hpp"
#include "qiht/priors/make.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

template <class T>
Prior<T> patch_prior(Size n, const Array<double>& weights, const Array<double>& variances,
                     const Array<double>& axes) {
  require(variances.ndim() == 2 && variances.shape(0) == weights.size() &&
              variances.shape(1) % 4 == 0 && axes.size() == variances.size() * variances.shape(1),
          "a mixture");
  return Priors<T>::patches(
      n, {variances.shape(1), vector_of(weights), vector_of(variances), vector_of(axes)});
}

// `function(noisy, variances, units)` returns the estimates and their divergences. `noisy` and the
// estimates are (count, length, parts).
template <class T>
Prior<T> callback_prior(Size n, const py::function& function) {
  // NOLINTNEXTLINE(bugprone-exception-escape): only pybind11's debug check can throw in a copy.
  return Priors<T>::callback(n, [function](Block<T*> values, double* variances,
                                           const double* units) {
    const py::gil_scoped_acquire gil;
    const py::object result = function(array_of<T>(values), Array<double>(values.count, variances),
                                       Array<double>(values.count, units));
    const auto [clean, divergences] = result.cast<std::pair<Array<T>, Array<double>>>();
    require(divergences.size() == values.count, "a divergence for each signal");
    fill(values, clean);
    std::copy_n(divergences.data(), values.count, variances);
  });
}

template <class T>
py::tuple apply_prior(const Prior<T>& prior, const Array<T>& noisy, const Array<double>& variances,
                      int calls) {
  require(noisy.ndim() == 3 && noisy.shape(0) == variances.size() &&
              noisy.shape(0) % prior.group == 0 && noisy.shape(1) == prior.length &&
              noisy.shape(2) <= 2,
          "whole groups, as (count, length, parts)");
  std::vector<T> planar(noisy.size());
  const Block<T*> values{planar.data(), noisy.shape(0), prior.length,
                         static_cast<int>(noisy.shape(2))};
  fill(values, noisy);
  Array<double> divergences(variances.size(), variances.data());
  Array<T> errors({values.count, values.length});
  Priors<T>::apply(prior, calls, values, divergences.mutable_data(), errors.mutable_data());
  return py::make_tuple(array_of<T>(values), errors, divergences);
}

}  // namespace

template <class T>
void bind_priors(py::module_& module) {
  py::class_<Prior<T>>(module, "Prior", py::module_local()).def("denoise", apply_prior<T>);
  module.def("sparse_prior", [](const Array<T>& variance_scales, const py::handle& given) {
    const Entries entries = entries_of(given);
    require(
        entries.odds.empty() || static_cast<Size>(entries.odds.size()) == variance_scales.size(),
        "odds for each entry");
    return Priors<T>::sparse(variance_scales.size(), variance_scales.data(), entries);
  });
  module.def("waveform_prior",
             [](Size n, double low, double high) { return Priors<T>::waveform(n, {low, high}); });
  module.def("image_prior", [](const std::vector<Size>& shape, double low, double high) {
    require(!shape.empty() && shape.size() <= 3, "one to three axes");
    return Priors<T>::image(shape, {low, high});
  });
  module.def("patch_prior", patch_prior<T>);
  module.def("callback_prior", callback_prior<T>);
}

template void bind_priors<float>(py::module_&);
template void bind_priors<double>(py::module_&);

}  // namespace qiht::bindings
