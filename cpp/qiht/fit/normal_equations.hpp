// Solves (B^H W B + P) c = b by preconditioned conjugate gradients. B is the operator after an
// orthonormal transform, W has the weights of the measurements, and P is the diagonal precision of
// a prior on the coefficients c.
#pragma once

#include "qiht/fit/misfit.hpp"
#include "qiht/kernels/random.hpp"
#include "qiht/runtime/batch.hpp"
#include "qiht/transforms/cosine.hpp"

namespace qiht {

template <class T>
class NormalEquations {
  using P = Pack<T>;

 public:
  // B is the operator, over the norm of a typical column, after the inverse DCT on `grid`.
  NormalEquations(const Call<T>& call, const std::vector<Size>& grid, LinearMap<T>& map,
                  Misfit<T>& misfit, Worker& worker)
      : size(call.problem.shape.n * call.problem.shape.signal_parts),
        factor(1 / call.column_norm()),
        information(size),
        precisions(size),
        residual(size),
        z(misfit.levels.size()),
        parts_(call.problem.shape.signal_parts),
        map_(map),
        misfit_(misfit),
        worker_(worker),
        transform_(grid.empty() ? std::vector<Size>{1} : grid, grid.empty() ? size : parts_),
        workspace_(transform_.workspace()),
        direction_(size),
        product_(size) {}

  void analyse(Padded<T>& x) { transform_.analyse(x.data(), x.data(), 1, workspace_); }
  void synthesise(Padded<T>& c) { transform_.synthesise(c.data(), c.data(), 1, workspace_); }

  // z = B c.
  void predict(const Padded<T>& c) {
    mix(factor, c, 0, c, product_);
    synthesise(product_);
    map_.forward(1, product_.data(), z.data());
  }

  // out = B^H W z, which spoils z.
  void pull(Padded<T>& out) {
    misfit_.weigh(z);
    map_.adjoint(1, z.data(), out.data());
    analyse(out);
    scale(factor, out);
  }

  // residual = B^H W (levels - z) - P c, where z is B c.
  void gradient_at(const Padded<T>& c) {
    misfit_.to_residual(z);
    pull(residual);
    subtract_prior(c);
  }

  // The same for levels of zero.
  void gradient_without_levels(const Padded<T>& c) {
    predict(c);
    scale(-1, z);
    pull(residual);
    subtract_prior(c);
  }

  // Sets the weights for the predictions in z, as `Misfit::reweigh` does, and scales `information`.
  void reweigh(double least_variance) {
    const double before = misfit_.row_weight;
    misfit_.reweigh(z, least_variance);
    scale(misfit_.row_weight / before, information);
  }

  // How closely to solve: the squared error that is left, as a share of the posterior variance.
  struct Effort {
    double error;
    int most_steps;
  };
  static constexpr Effort kClosely{5e-4, 30};  // Where variances are learned from the solution.
  static constexpr Effort kRoughly{1e-2, 12};  // Where a later step mends what is left.

  // Moves c, at which `residual` is b - (B^H W B + P) c, towards the solution.
  EIGEN_DONT_INLINE void solve(Padded<T>& c, const Effort& effort) {
    const double tolerance =
        effort.error * std::min(misfit_.levels.count, static_cast<double>(size));
    direction_.fill(0);
    double last = 1;
    for (int step = 0; step < effort.most_steps && !worker_.stop_requested(); ++step) {
      // The squared error is about r^T M^-1 r, with M the preconditioner. But where the operator is
      // blind and M does not know it, it may be as large as r^T P^-1 r. The geometric mean counts.
      P most = 0;
      for (Size at = 0; at < c.size(); at += P::kSize) {
        const P r = residual.at(at);
        product_.put(at, r / max(information.at(at) + precisions.at(at), kLeast));
        most += r * r / max(precisions.at(at), kLeast);
      }
      const double slope = dot(residual, product_);
      if (!(std::sqrt(slope * most.sum()) > (step == 0 ? 0 : tolerance))) return;
      mix(1, product_, slope / std::exchange(last, slope), direction_, direction_);
      predict(direction_);
      pull(product_);
      for (Size at = 0; at < c.size(); at += P::kSize)
        product_.put(at, fma(direction_.at(at), precisions.at(at), product_.at(at)));
      const double length = slope / dot(direction_, product_);
      if (!(length > 0 && length < kBlownUp)) return;
      mix(1, c, length, direction_, c);
      mix(1, residual, -length, product_, residual);
    }
  }

  // With random signs e, u = (B^H W B + P)^-1 sqrt(P) e shows what the measurements leave open: the
  // mean of e_j sqrt(P_j) u_j is the posterior variance of c_j over its prior variance.
  void solve_probe(Padded<T>& u, const Effort& effort = kClosely) {
    gradient_without_levels(u);
    for (Size j = 0; j < size; ++j) residual[j] += probe(j);
    solve(u, effort);
  }
  T probe(Size j) const { return random_sign(0, j) * std::sqrt(precisions[j]); }

  // Estimates the diagonal of B^H W B, as the mean square of B^H sqrt(W) e over some probes e.
  // Their signs follow the measurements that are there, so a masked one is the same as a deleted
  // one.
  static constexpr int kProbes = 8;
  void measure_information() {
    information.fill(0);
    for (int seed = 1; seed <= kProbes; ++seed) {
      z.fill(0);
      Size rank = 0;
      misfit_.each_seen([&](Size i, Size /*row*/, double /*offset*/) {
        z[i] = random_sign(seed, rank++) / std::sqrt(misfit_.weights[i]);
      });
      pull(residual);
      for (Size at = 0; at < residual.size(); at += P::kSize)
        information.put(
            at, fma(residual.at(at), residual.at(at) * (1.0 / kProbes), information.at(at)));
    }
  }

  // The geometric mean of `information` over its arithmetic mean, on as many coefficients as there
  // are measurements, the best seen first. Spoils `residual`.
  double flatness() {
    const Size count = std::min(size, static_cast<Size>(misfit_.levels.count));
    T* best = (residual = information).data();
    std::nth_element(best, best + count - 1, best + size, std::greater<>());
    const double mean =
        sum_of(count, [&](Size j) { return best[j]; }) / static_cast<double>(count) + kLeast;
    return std::exp(sum_of(count, [&](Size j) { return std::log(best[j] / mean + 1e-6); }) /
                    static_cast<double>(count));
  }

  Size size;              // Of c, which is planar.
  double factor;          // The signal is c, transformed and times this.
  Padded<T> information;  // About the diagonal of B^H W B.
  Padded<T> precisions;
  Padded<T> residual;
  Padded<T> z;

 private:
  static constexpr double kLeast = 1e-30;

  void subtract_prior(const Padded<T>& c) {
    for (Size at = 0; at < c.size(); at += P::kSize)
      residual.put(at, residual.at(at) - precisions.at(at) * c.at(at));
  }

  int parts_;
  LinearMap<T>& map_;
  Misfit<T>& misfit_;
  Worker& worker_;
  CosineTransform<T> transform_;
  typename CosineTransform<T>::Workspace workspace_;
  Padded<T> direction_;
  Padded<T> product_;
};

}  // namespace qiht
