// The priors of message passing.
#include "qiht/api/priors.hpp"

#include "bindings/bindings.hpp"

namespace qiht::bindings {
namespace {

Entries entries_of(const Array<double>& odds, Size team, bool nonnegative) {
  require(team >= 1, "a team of at least one signal");
  return {vector_of(odds), team, nonnegative};
}

template <class T>
Prior<T> patch_prior(Size n, const Array<double>& weights, const Array<double>& variances,
                     const Array<double>& axes) {
  require(variances.ndim() == 2 && variances.shape(0) == weights.size() &&
              variances.shape(1) % 4 == 0 && axes.size() == variances.size() * variances.shape(1),
          "a mixture");
  return Priors<T>::patches(
      n, {variances.shape(1), vector_of(weights), vector_of(variances), vector_of(axes)});
}

// `function(noisy, variances)` returns the estimates, likewise (count, length, parts), and slopes.
template <class T>
Prior<T> callback_prior(Size n, const py::function& function) {
  // NOLINTNEXTLINE(bugprone-exception-escape): only pybind11's debug check can throw in a copy.
  return Priors<T>::callback(n, [function](Block<T*> values, double* variances) {
    const py::gil_scoped_acquire gil;
    const py::object result = function(array_of<T>(values), Array<double>(values.count, variances));
    const auto [clean, slopes] = result.cast<std::pair<Array<T>, Array<double>>>();
    require(slopes.size() == values.count, "a slope for each signal");
    fill(values, clean);
    std::copy_n(slopes.data(), values.count, variances);
  });
}

template <class T>
py::tuple apply_prior(const Prior<T>& prior, const Array<T>& noisy, const Array<double>& variances,
                      int calls) {
  require(noisy.ndim() == 3 && noisy.shape(0) == variances.size() &&
              noisy.shape(0) % prior.team == 0 && noisy.shape(1) == prior.length &&
              noisy.shape(2) <= 2,
          "whole teams, as (count, length, parts)");
  std::vector<T> planar(noisy.size());
  const Block<T*> values{planar.data(), noisy.shape(0), prior.length,
                         static_cast<int>(noisy.shape(2))};
  fill(values, noisy);
  Array<double> slopes(variances.size(), variances.data());
  Array<T> errors({values.count, values.length});
  Priors<T>::apply(prior, calls, values, slopes.mutable_data(), errors.mutable_data());
  return py::make_tuple(array_of<T>(values), errors, slopes);
}

}  // namespace

template <class T>
void bind_priors(py::module_& module) {
  py::class_<Prior<T>>(module, "Prior", py::module_local()).def("denoise", apply_prior<T>);
  module.def("sparse_prior",
             [](const Array<T>& stretch, const Array<double>& odds, Size team, bool nonnegative) {
               require(stretch.size() == odds.size(), "a stretch and odds for each entry");
               return Priors<T>::sparse(stretch.data(), entries_of(odds, team, nonnegative));
             });
  module.def("soft_prior", [](const Array<double>& odds, bool nonnegative) {
    return Priors<T>::soft(entries_of(odds, 1, nonnegative));
  });
  module.def("waveform_prior", Priors<T>::waveform);
  module.def("image_prior", [](const std::vector<Size>& shape) {
    require(!shape.empty() && shape.size() <= 3, "one to three axes");
    return Priors<T>::image(shape);
  });
  module.def("patch_prior", patch_prior<T>);
  module.def("callback_prior", callback_prior<T>);
}

template void bind_priors<float>(py::module_&);
template void bind_priors<double>(py::module_&);

}  // namespace qiht::bindings
