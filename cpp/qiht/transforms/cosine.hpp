// The orthonormal DCT-II on a grid of any size, through an FFT of the reordered line (Makhoul,
// 1980): with v = (x_0, x_2, ..., x_3, x_1), X_k is proportional to Re(exp(-i pi k / 2n) V_k).
#pragma once

#include "qiht/transforms/fourier.hpp"

namespace qiht {

// A plan is immutable, so threads may share it. With no axes, it is the identity.
template <class T>
class CosineTransform {
 public:
  struct Workspace {
    std::vector<Strip<T>> strips;
    Buffer<T> lines;
    std::vector<typename FourierTransform<T>::Workspace> fourier;  // One for each long axis.
  };

  // For `count` grids at a time, one after the other.
  explicit CosineTransform(const std::vector<Size>& grid, Size count = 1);
  ~CosineTransform();
  CosineTransform(const CosineTransform&) = delete;
  CosineTransform& operator=(const CosineTransform&) = delete;

  Workspace workspace() const;

  // Each writes `factor` times the transform, and may work in place.
  void analyse(const T* samples, T* coefficients, double factor, Workspace& work) const {
    apply(false, samples, coefficients, factor, work);
  }
  void synthesise(const T* coefficients, T* samples, double factor, Workspace& work) const {
    apply(true, coefficients, samples, factor, work);
  }

 private:
  class ShortAxis;
  class LongAxis;

  void apply(bool inverse, const T* in, T* out, double factor, Workspace& work) const;

  Size size_;
  std::vector<std::unique_ptr<ShortAxis>> short_axes_;
  std::vector<std::unique_ptr<LongAxis>> long_axes_;
};

}  // namespace qiht
