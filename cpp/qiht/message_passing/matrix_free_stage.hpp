// The linear stage of an operator that can only multiply: in closed form where its rows are
// orthogonal, and otherwise by conjugate gradients on the damped least-squares problem.
#pragma once

#include "qiht/message_passing/linear_stage.hpp"

namespace qiht {

template <class T>
class MatrixFreeStage final : public LinearStage<T> {
  using Block = std::vector<Ridge<T>*>;

 public:
  MatrixFreeStage(const Spectrum<T>& spectrum, const Shape& shape, Size block)
      : spectrum_(spectrum),
        callbacks_(*spectrum.products->callbacks()),
        shape_(shape),
        x_size_(shape.n * shape.signal_parts),
        z_size_(shape.m * shape.measurement_parts),
        signals_(block * x_size_),
        measurements_(block * z_size_),
        image_(z_size_),
        descent_(spectrum.orthogonal ? 0 : x_size_),
        searches_(spectrum.orthogonal ? 0 : block, Search{Padded<T>(x_size_)}) {}

  void solve(const Block& block) override {
    const auto count = static_cast<Size>(block.size());
    for (Size c = 0; c < count; ++c) std::copy_n(block[c]->r.data(), x_size_, signal(c));
    callbacks_.multiply(shape_, count, signal(0), measurement(0));
    for (Size c = 0; c < count; ++c) {
      std::copy_n(measurement(c), z_size_, image_.data());
      mix(1, block[c]->p, -1, image_, block[c]->p);
    }
    if (!spectrum_.orthogonal) return conjugate_gradients(block);
    back_project(block);
    for (Size c = 0; c < count; ++c) {
      Ridge<T>& one = *block[c];
      const double inverse = 1 / (spectrum_.eigenvalues[0] + one.ridge);
      std::copy_n(signal(c), x_size_, one.r.data());
      mix(inverse, one.r, 0, one.r, one.r);
      mix(inverse * one.ridge, one.p, 0, one.p, one.p);
    }
  }

 private:
  static constexpr int kMostSteps = 50;

  struct Search {
    Padded<T> direction;
    double slope = 0;  // The squared norm of the gradient; zero once the signal is done.
    double target = 0;
  };

  T* signal(Size c) { return signals_.data() + c * x_size_; }
  T* measurement(Size c) { return measurements_.data() + c * z_size_; }

  void back_project(const Block& block) {
    const auto count = static_cast<Size>(block.size());
    for (Size c = 0; c < count; ++c) std::copy_n(block[c]->p.data(), z_size_, measurement(c));
    callbacks_.multiply_adjoint(shape_, count, measurement(0), signal(0));
  }

  // Minimises |p - A r|^2 + ridge |r|^2 from r = 0, and leaves the remaining gap in p.
  void conjugate_gradients(const Block& block) {
    const auto count = static_cast<Size>(block.size());
    for (Size c = 0; c < count; ++c) {
      block[c]->r.fill(0);
      searches_[c].direction.fill(0);
      searches_[c].slope = 1;
    }
    for (int step = 0; step < kMostSteps; ++step) {
      back_project(block);
      bool any = false;
      for (Size c = 0; c < count; ++c) {
        Search& search = searches_[c];
        if (search.slope > 0) turn(search, *block[c], signal(c), step == 0);
        std::copy_n(search.direction.data(), x_size_, signal(c));
        any |= search.slope > 0;
      }
      if (!any) return;
      callbacks_.multiply(shape_, count, signal(0), measurement(0));
      for (Size c = 0; c < count; ++c) {
        const Search& search = searches_[c];
        if (search.slope == 0) continue;
        Ridge<T>& one = *block[c];
        std::copy_n(measurement(c), z_size_, image_.data());
        const double length = search.slope / (dot(image_, image_) +
                                              one.ridge * dot(search.direction, search.direction));
        mix(1, one.r, length, search.direction, one.r);
        mix(1, one.p, -length, image_, one.p);
      }
    }
  }

  void turn(Search& search, const Ridge<T>& one, const T* back_projection, bool first) {
    std::copy_n(back_projection, x_size_, descent_.data());
    const double pull = dot(descent_, descent_);
    mix(1, descent_, -one.ridge, one.r, descent_);
    const double slope = dot(descent_, descent_);
    mix(1, descent_, slope / search.slope, search.direction, search.direction);
    // Done when the two terms of the gradient balance to 1%, or it is down to rounding.
    if (first) search.target = 1e-12 * slope;
    search.slope = slope > std::max(1e-4 * pull, search.target) ? slope : 0;
  }

  const Spectrum<T>& spectrum_;
  const Callbacks<T>& callbacks_;
  Shape shape_;
  Size x_size_;
  Size z_size_;
  Vector<T> signals_;
  Vector<T> measurements_;
  Padded<T> image_;
  Padded<T> descent_;
  std::vector<Search> searches_;
};

}  // namespace qiht
