// The prior for waveforms: shrinkage among the framelets of the cubic spline, or in short-time
// spectra of one of three lengths.
//
// Each signal gets the frame of least risk, by Stein's unbiased estimate. The choice is made anew
// whenever the variance of the noise has halved.
#pragma once

#include "qiht/priors/frames/spectra.hpp"
#include "qiht/priors/frames/splines.hpp"

namespace qiht {

template <class T>
class WaveformDenoiser final : public Denoiser<T> {
 public:
  WaveformDenoiser(const SplineBands<5>& bands, const Layout& layout)
      : size_(static_cast<double>(layout.n * layout.parts)),
        choices_(layout.lanes),
        removed_(layout.n * layout.parts),
        rival_(0, layout.n, layout.parts) {
    frames_.push_back(std::make_unique<SplineFrame<T, 5>>(bands, layout.parts));
    for (const Size width : {64, 256, 1024}) {
      if (width < 2 * layout.n)
        frames_.push_back(std::make_unique<SpectralFrame<T>>(width, layout));
    }
  }

  void begin(Size lane, double /*variance*/, double /*ratio*/) override { choices_[lane] = {}; }

  void denoise(const Beliefs<T>& beliefs) override {
    // Trying every frame is costly, so the choice stays until the variance falls by this factor.
    constexpr double kChooseAgain = 2;
    for (Belief<T>* belief : beliefs) {
      Choice& choice = choices_[belief->lane];
      if (belief->noisy.variance > choice.variance / kChooseAgain) {
        frames_[choice.frame]->denoise(*belief, *belief);
      } else {
        choice = {belief->noisy.variance, choose(*belief)};
      }
    }
  }

 private:
  struct Choice {
    double variance = std::numeric_limits<double>::infinity();
    std::size_t frame = 0;
  };

  std::size_t choose(Belief<T>& belief) {
    std::size_t best = 0;
    double least = 0;
    for (std::size_t i = 0; i < frames_.size(); ++i) {
      frames_[i]->denoise(belief, rival_);
      mix(1, belief.noisy.mean, -1, rival_.mean, removed_);
      const double risk =
          dot(removed_, removed_) / (size_ * belief.noisy.variance) + 2 * rival_.divergence;
      if (i > 0 && !(risk < least)) continue;
      best = i;
      least = risk;
      std::swap(belief.mean, rival_.mean);
      std::swap(belief.variance, rival_.variance);
      belief.divergence = rival_.divergence;
    }
    return best;
  }

  double size_;
  std::vector<std::unique_ptr<Frame<T>>> frames_;
  std::vector<Choice> choices_;
  Padded<T> removed_;
  Belief<T> rival_;
};

}  // namespace qiht
