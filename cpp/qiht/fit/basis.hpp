// The real orthonormal basis in which the fit solves: waves of each frequency on a grid.
//
// The cosines of the DCT suit a signal best, since they do not join its ends. Where the instrument
// joins them anyway, as a circular blur and k-space do, the periodic waves cos + sin of the Hartley
// transform make the normal equations diagonal.
#pragma once

#include <memory>

#include "qiht/transforms/cosine.hpp"

namespace qiht {

template <class T>
class Basis {
 public:
  // For `parts` grids of `length` entries. With no axes, it is the identity.
  Basis(const std::vector<Size>& grid, Size length, int parts)
      : grid_(grid),
        length_(length),
        parts_(parts),
        cosine_(grid, grid.empty() ? length * parts : parts),
        workspace_(cosine_.workspace()) {}

  bool periodic() const { return periodic_; }
  void set_periodic(bool periodic) {
    periodic_ = periodic;
    if (periodic && !hartley_) hartley_ = std::make_unique<Hartley>(grid_, length_);
  }

  // Each writes `factor` times the transform, and may work in place.
  void analyse(const Padded<T>& x, Padded<T>& c, double factor = 1) {
    periodic_ ? hartley(x, c, factor) : cosine_.analyse(x.data(), c.data(), factor, workspace_);
  }
  void synthesise(const Padded<T>& c, Padded<T>& x, double factor = 1) {
    periodic_ ? hartley(c, x, factor) : cosine_.synthesise(c.data(), x.data(), factor, workspace_);
  }

 private:
  struct Hartley {
    Hartley(const std::vector<Size>& grid, Size length)
        : fourier(grid), workspace(fourier.workspace()), imaginary(length) {}

    FourierTransform<T> fourier;
    typename FourierTransform<T>::Workspace workspace;
    Buffer<T> imaginary;
  };

  // The real part of the DFT less its imaginary part. That is its own inverse.
  void hartley(const Padded<T>& in, Padded<T>& out, double factor) {
    if (&in != &out) out.copy(in);
    for (int part = 0; part < parts_; ++part) {
      const Planes<T> z{out.data() + part * length_, hartley_->imaginary.data()};
      set_zero(z.im, length_);
      hartley_->fourier.apply(z, z, factor / std::sqrt(static_cast<double>(length_)),
                              hartley_->workspace);
      parallel_each(length_, [z](Size j) { z.re[j] -= z.im[j]; });
    }
  }

  std::vector<Size> grid_;
  Size length_;
  int parts_;
  CosineTransform<T> cosine_;
  typename CosineTransform<T>::Workspace workspace_;
  bool periodic_ = false;
  std::unique_ptr<Hartley> hartley_;
};

}  // namespace qiht
