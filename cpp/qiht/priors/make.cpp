#include "qiht/priors/make.hpp"

#include "qiht/priors/callback.hpp"
#include "qiht/priors/clipped.hpp"
#include "qiht/priors/image.hpp"
#include "qiht/priors/patches.hpp"
#include "qiht/priors/shared.hpp"
#include "qiht/priors/sparse.hpp"
#include "qiht/priors/waveform.hpp"

namespace qiht {
namespace {

// Each thread makes a Kind of the shared model.
template <class Kind, class T, class Model>
Prior<T> prior_of(Size n, Size group, Model model) {
  return {n, group,
          [n, model = std::move(model)](int parts, Size lanes) -> std::unique_ptr<Denoiser<T>> {
            return std::make_unique<Kind>(model, Layout{n, parts, lanes});
          }};
}

template <class T>
Prior<T> of_samples(Prior<T> prior, const std::vector<Size>& grid, Range range = {}) {
  prior.grid = grid;
  prior.range = range;
  if (!range.limits()) return prior;
  prior.denoiser = [inner = prior.denoiser, n = prior.length, range](
                       int parts, Size lanes) -> std::unique_ptr<Denoiser<T>> {
    return std::make_unique<ClippedDenoiser<T>>(inner(parts, lanes), n, range);
  };
  return prior;
}

}  // namespace

template <class T>
Prior<T> Priors<T>::sparse(Size n, const T* variance_scales, const Entries& entries) {
  Padded<T> scales(n, 1);
  std::copy_n(variance_scales, n, scales.data());
  if (entries.odds.empty() && entries.group == 1 && !entries.nonnegative)
    return prior_of<SparseDenoiser<T>, T>(n, 1, scales);
  return prior_of<SharedDenoiser<T>, T>(n, entries.group, SharedModel<T>(n, scales, entries));
}

template <class T>
Prior<T> Priors<T>::waveform(Size n, Range range) {
  return of_samples(prior_of<WaveformDenoiser<T>, T>(n, 1, SplineBands<5>({n})), {n}, range);
}

template <class T>
Prior<T> Priors<T>::image(const std::vector<Size>& shape, Range range) {
  const SplineBands<3> bands(shape);
  return of_samples(prior_of<ImageDenoiser<T>, T>(bands.count(), 1, bands), shape, range);
}

template <class T>
Prior<T> Priors<T>::patches(Size n, const PatchMixture& mixture) {
  return of_samples(prior_of<PatchDenoiser<T>, T>(n, 1, mixture), {n});
}

template <class T>
Prior<T> Priors<T>::callback(Size n, const BlockDenoiser<T>& denoise) {
  return of_samples(prior_of<CallbackDenoiser<T>, T>(n, 1, denoise), {n});
}

template <class T>
void Priors<T>::apply(const Prior<T>& prior, int calls, Block<T*> values, double* variances,
                      T* errors) {
  const Size size = values.length * values.parts;
  const std::unique_ptr<Denoiser<T>> denoiser = prior.denoiser(values.parts, values.count);
  std::vector<Belief<T>> beliefs;
  beliefs.reserve(values.count);
  Beliefs<T> asked;
  for (Size lane = 0; lane < values.count; ++lane) {
    Belief<T>& belief = beliefs.emplace_back(lane, values.length, values.parts);
    std::copy_n(values.data + lane * size, size, belief.noisy.mean.data());
    belief.noisy.variance = variances[lane];
    denoiser->begin(lane, dot(belief.noisy.mean, belief.noisy.mean) / static_cast<double>(size), 1);
    asked.push_back(&belief);
  }
  for (int call = 0; call < calls; ++call) denoiser->denoise(asked);
  for (const Belief<T>& belief : beliefs) {
    std::copy_n(belief.mean.data(), size, values.data + belief.lane * size);
    std::copy_n(belief.variance.data(), values.length, errors + belief.lane * values.length);
    variances[belief.lane] = belief.divergence;
  }
}

template struct Priors<float>;
template struct Priors<double>;

}  // namespace qiht
