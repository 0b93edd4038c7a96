// The prior for pictures: shrinkage among the framelets of the linear spline.
#pragma once

#include "qiht/priors/frames/splines.hpp"

namespace qiht {

template <class T>
class ImageDenoiser final : public Denoiser<T> {
 public:
  ImageDenoiser(const SplineBands<3>& bands, const Layout& layout) : frame_(bands, layout.parts) {}

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) frame_.denoise(*belief, *belief);
  }

 private:
  SplineFrame<T, 3> frame_;
};

}  // namespace qiht
