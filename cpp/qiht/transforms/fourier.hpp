// The discrete Fourier transform of planar data, on a grid of any size.
#pragma once

#include "qiht/transforms/fft.hpp"
#include "qiht/transforms/planes.hpp"
#include "qiht/transforms/strip.hpp"

namespace qiht {

// A plan is immutable, so threads may share it. Each brings a workspace of its own.
template <class T>
class FourierTransform {
 public:
  struct Workspace {
    std::vector<Strip<T>> strips;
    Buffer<T> lines;
  };

  // For `count` grids at a time, whose first entries are `stride` apart.
  explicit FourierTransform(const std::vector<Size>& grid, Size count = 1, Size stride = 0);
  ~FourierTransform();
  FourierTransform(const FourierTransform&) = delete;
  FourierTransform& operator=(const FourierTransform&) = delete;

  Workspace workspace() const;

  // out = factor * DFT(in), which may be in place.
  void apply(Planes<const T> in, Planes<T> out, double factor, Workspace& work) const;

 private:
  class Axis;
  class ShortAxis;
  class LongAxis;

  Size repeats_ = 1;  // The number of grids that must be transformed one after another.
  Size stride_;
  std::vector<std::unique_ptr<Axis>> axes_;
};

}  // namespace qiht
