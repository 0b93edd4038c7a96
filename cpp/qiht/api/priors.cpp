#include "qiht/api/priors.hpp"

#include "qiht/priors/callback.hpp"
#include "qiht/priors/image.hpp"
#include "qiht/priors/patches.hpp"
#include "qiht/priors/shared.hpp"
#include "qiht/priors/soft.hpp"
#include "qiht/priors/sparse.hpp"
#include "qiht/priors/waveform.hpp"

namespace qiht {
namespace {

// Each thread makes a Kind of the shared model.
template <class Kind, class T, class Model>
Prior<T> prior_of(Size n, Size team, bool of_samples, Model model) {
  return {n, team, of_samples,
          [n, model = std::move(model)](int parts, Size lanes) -> std::unique_ptr<Denoiser<T>> {
            return std::make_unique<Kind>(model, Layout{n, parts, lanes});
          }};
}

}  // namespace

template <class T>
Prior<T> Priors<T>::sparse(const T* stretch, const Entries& entries) {
  const auto n = static_cast<Size>(entries.odds.size());
  Padded<T> own(n, 1);
  std::copy_n(stretch, n, own.data());
  const bool even = std::count(entries.odds.begin(), entries.odds.end(), 1.0) == n;
  if (even && entries.team == 1 && !entries.nonnegative)
    return prior_of<SparseDenoiser<T>, T>(n, 1, false, own);
  return prior_of<SharedDenoiser<T>, T>(n, entries.team, false, SharedModel<T>(own, entries));
}

template <class T>
Prior<T> Priors<T>::soft(const Entries& entries) {
  return prior_of<SoftDenoiser<T>, T>(static_cast<Size>(entries.odds.size()), 1, false, entries);
}

template <class T>
Prior<T> Priors<T>::waveform(Size n) {
  return prior_of<WaveformDenoiser<T>, T>(n, 1, true, SplineBands<5>({n}));
}

template <class T>
Prior<T> Priors<T>::image(const std::vector<Size>& shape) {
  const SplineBands<3> bands(shape);
  return prior_of<ImageDenoiser<T>, T>(bands.count(), 1, true, bands);
}

template <class T>
Prior<T> Priors<T>::patches(Size n, const PatchMixture& mixture) {
  return prior_of<PatchDenoiser<T>, T>(n, 1, true, mixture);
}

template <class T>
Prior<T> Priors<T>::callback(Size n, const BlockDenoiser<T>& denoise) {
  return prior_of<CallbackDenoiser<T>, T>(n, 1, true, denoise);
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
    variances[belief.lane] = belief.slope;
  }
}

template struct Priors<float>;
template struct Priors<double>;

}  // namespace qiht
