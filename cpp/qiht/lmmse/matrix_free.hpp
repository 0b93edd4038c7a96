// The LMMSE step of an operator that can only multiply: in closed form where its rows are
// orthogonal, and otherwise by conjugate gradients on the damped least-squares problem.
//
// Balancing has made the diagonal of B^H B one, which is Jacobi's preconditioner. Where the
// operator offers V S^2 V^H near B^H B, as a blur does, the preconditioner is V (S^2 + lambda)^-1
// V^H.
#pragma once

#include <optional>

#include "qiht/lmmse/balanced_map.hpp"
#include "qiht/lmmse/svd.hpp"

namespace qiht {

template <class T>
class MatrixFreeLmmse final : public LmmseStep<T> {
  using Block = std::vector<LmmseProblem<T>*>;

 public:
  MatrixFreeLmmse(const Spectrum<T>& spectrum, BalancedMap<T>& map, Size block)
      : spectrum_(spectrum),
        map_(map),
        descent_(spectrum.orthogonal ? 0 : map.signal_size()),
        image_(spectrum.orthogonal ? 0 : map.measurement_size()),
        searches_(spectrum.orthogonal ? 0 : block, Search{descent_}) {
    const Operator<T>* vectors = spectrum.svd.right;
    if (vectors == nullptr) return;
    vectors_.emplace(*vectors, map.signal_parts(), std::max(map.signal_parts(), vectors->planes()));
    preconditioned_ = descent_;
  }

  void solve(const Block& block) override {
    const auto count = static_cast<Size>(block.size());
    for (Size c = 0; c < count; ++c) map_.put_signal(c, block[c]->r);
    map_.forward(count);
    for (Size c = 0; c < count; ++c) map_.add_measurements(c, -1, block[c]->q);
    if (!spectrum_.orthogonal) return conjugate_gradients(block);
    back_project(block);
    for (Size c = 0; c < count; ++c) {
      LmmseProblem<T>& one = *block[c];
      const double inverse = 1 / (spectrum_.eigenvalues[0] + one.regularisation);
      map_.get_signal(c, inverse, one.r);
      scale(inverse * one.regularisation, one.q);
    }
  }

 private:
  // The next iteration of message passing mends what these leave.
  static constexpr int kMostSteps = 50;
  // The edges of a blur see what its spectrum says is unseen. The mean eigenvalue is one.
  static constexpr double kLeastEigenvalue = 1e-3;

  struct Search {
    Padded<T> direction;
    double slope = 0;  // The gradient times its preconditioned self; zero once the signal is done.
    double target = 0;
  };

  void back_project(const Block& block) {
    const auto count = static_cast<Size>(block.size());
    for (Size c = 0; c < count; ++c) map_.put_measurements(c, block[c]->q);
    map_.adjoint(count);
  }

  // Minimises |q - A r|^2 + lambda |r|^2 from r = 0, and leaves the remaining gap in q.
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
        if (search.slope > 0) turn(search, *block[c], c, step == 0);
        map_.put_signal(c, search.direction);
        any |= search.slope > 0;
      }
      if (!any) return;
      map_.forward(count);
      for (Size c = 0; c < count; ++c) {
        const Search& search = searches_[c];
        if (search.slope == 0) continue;
        LmmseProblem<T>& one = *block[c];
        image_.fill(0);
        map_.add_measurements(c, 1, image_);
        const double length =
            search.slope /
            (dot(image_, image_) + one.regularisation * dot(search.direction, search.direction));
        mix(1, one.r, length, search.direction, one.r);
        mix(1, one.q, -length, image_, one.q);
      }
    }
  }

  void turn(Search& search, const LmmseProblem<T>& one, Size place, bool first) {
    // The squared share to which the two terms of the gradient must balance.
    constexpr double kBalance = 1e-4;
    map_.get_signal(place, 1, descent_);
    const double pull = dot(descent_, descent_);
    mix(1, descent_, -one.regularisation, one.r, descent_);
    const double steepness = dot(descent_, descent_);
    if (vectors_) precondition(*vectors_, one.regularisation);
    const double slope = vectors_ ? dot(descent_, preconditioned_) : steepness;
    mix(1, vectors_ ? preconditioned_ : descent_, slope / search.slope, search.direction,
        search.direction);
    // Done when the two terms of the gradient balance, or it is down to rounding.
    if (first) search.target = 1e-12 * steepness;
    search.slope = steepness > std::max(kBalance * pull, search.target) ? std::max(slope, 0.0) : 0;
  }

  void precondition(SingularVectors<T>& vectors, double regularisation) {
    const FastSvd<T>& svd = spectrum_.svd;
    const Size n = svd.right->columns();
    vectors.analyse(descent_);
    for (int part = 0; part < std::max(map_.signal_parts(), svd.right->planes()); ++part) {
      parallel_each(n, [c = vectors.coordinates.data() + part * n, values = svd.values,
                        floor = static_cast<T>(regularisation + kLeastEigenvalue)](Size i) {
        c[i] /= values[i] * values[i] + floor;
      });
    }
    vectors.synthesise(preconditioned_);
  }

  const Spectrum<T>& spectrum_;
  BalancedMap<T>& map_;
  Padded<T> descent_;
  Padded<T> image_;
  std::vector<Search> searches_;
  std::optional<SingularVectors<T>> vectors_;
  Padded<T> preconditioned_;
};

}  // namespace qiht
