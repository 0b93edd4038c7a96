// Solves (B^H W B + P) c = b by preconditioned conjugate gradients. B is the operator after an
// orthonormal transform, W has the weights of the measurements, and P is the diagonal precision of
// a prior on the coefficients c.
#pragma once

#include "qiht/fit/basis.hpp"
#include "qiht/fit/misfit.hpp"
#include "qiht/kernels/random.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

template <class T>
class NormalEquations {
  using P = Pack<T, 2>;

 public:
  // B is the operator, over the norm of a typical column, after the basis on `grid`.
  NormalEquations(const Call<T>& call, const std::vector<Size>& grid, LinearMap<T>& map,
                  Misfit<T>& misfit, Worker& worker)
      : size(call.problem.shape.n * call.problem.shape.signal_parts),
        factor(1 / call.column_norm()),
        information(size),
        precisions(size),
        residual(size),
        z(misfit.levels.size()),
        basis(grid, call.problem.shape.n, call.problem.shape.signal_parts),
        map_(map),
        misfit_(misfit),
        worker_(worker),
        direction_(size),
        product_(size) {}

  // z = B c.
  void predict(const Padded<T>& c) {
    basis.synthesise(c, product_, factor);
    map_.forward(1, product_.data(), z.data());
  }

  // The same from the samples x whose transform is c.
  void predict_from_samples(const Padded<T>& x) {
    mix(factor, x, 0, x, product_);
    map_.forward(1, product_.data(), z.data());
  }

  // out = B^H W z, which spoils z.
  void pull(Padded<T>& out) {
    misfit_.weigh(z);
    map_.adjoint(1, z.data(), out.data());
    basis.analyse(out, out, factor);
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
    exact_ = evenly_diagonal_ && misfit_.evenly_weighted();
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
    T* r = residual.data();
    T* d = direction_.data();
    T* q = product_.data();
    const T* prior = precisions.data();
    const auto preconditioned = [=, seen = information.data()](Size at) {
      return P::load(r + at) / max(P::load(seen + at) + P::load(prior + at), kLeast);
    };
    if (exact_) {
      parallel_packs<P>(c.size(), [=, x = c.data()](Size at) {
        (P::load(x + at) + preconditioned(at)).store(x + at);
      });
      return;
    }
    double last = 1;
    for (int step = 0; step < effort.most_steps && !worker_.stop_requested(); ++step) {
      // The squared error is about r^T M^-1 r, with M the preconditioner. But where the operator is
      // blind and M does not know it, it may be as large as r^T P^-1 r. The geometric mean counts.
      const double slope =
          sum_of_packs<P>(c.size(), [=](Size at) { return P::load(r + at) * preconditioned(at); });
      const double most = sum_of_packs<P>(c.size(), [=](Size at) {
        return P::load(r + at) * P::load(r + at) / max(P::load(prior + at), kLeast);
      });
      if (!(std::sqrt(slope * most) > (step == 0 ? 0 : tolerance))) return;
      const P turn = slope / std::exchange(last, slope);
      parallel_packs<P>(c.size(), [=](Size at) {
        (step == 0 ? preconditioned(at) : fma(P::load(d + at), turn, preconditioned(at)))
            .store(d + at);
      });
      predict(direction_);
      pull(product_);
      const double curvature = sum_of_packs<P>(c.size(), [=](Size at) {
        const P image = fma(P::load(d + at), P::load(prior + at), P::load(q + at));
        image.store(q + at);
        return P::load(d + at) * image;
      });
      const double length = slope / curvature;
      if (!(length > 0 && length < kBlownUp)) return;
      parallel_packs<P>(c.size(), [=, x = c.data(), along = P(length)](Size at) {
        fma(P::load(d + at), along, P::load(x + at)).store(x + at);
        fnma(P::load(q + at), along, P::load(r + at)).store(r + at);
      });
    }
  }

  // With random signs e, u = (B^H W B + P)^-1 sqrt(P) e shows what the measurements leave open: the
  // mean of e_j sqrt(P_j) u_j is the posterior variance of c_j over its prior variance.
  void solve_probe(Padded<T>& u, const Effort& effort = kClosely) {
    if (exact_) {  // No start is needed.
      u.fill(0);
      residual.fill(0);
    } else {
      gradient_without_levels(u);
    }
    parallel_each(size, [r = residual.data(), pull = probe()](Size j) { r[j] += pull(j); });
    solve(u, effort);
  }
  // Gives sqrt(P_j) e_j.
  auto probe() const {
    return [prior = precisions.data()](Size j) { return random_sign(0, j) * std::sqrt(prior[j]); };
  }

  // Sets `information` if B^H W B is diagonal, and tells whether it is. A diagonal matrix D gives
  // e D e = D for any signs e, so two draws of them must agree.
  bool measure_diagonal() {
    const auto draw = [&](int seed, Padded<T>& out) {
      parallel_each(size, [=, e = direction_.data()](Size j) { e[j] = random_sign(seed, j); });
      predict(direction_);
      pull(out);
      parallel_each(size, [to = out.data(), e = direction_.data()](Size j) { to[j] *= e[j]; });
    };
    exact_ = evenly_diagonal_ = false;
    draw(1, information);
    draw(2, residual);
    mix(1, information, -1, residual, residual);
    const auto size_of = [&](const Padded<T>& x) {
      return sum_of_packs<P>(x.size(),
                             [own = x.data()](Size at) { return abs(P::load(own + at)); });
    };
    // Rounding in single precision stays far below this, and the ends of a blur far above it.
    constexpr double kAgreement = 1e-5;
    if (size < kLeastDrawn || !(size_of(residual) <= kAgreement * size_of(information)))
      return false;
    parallel_each(size, [own = information.data()](Size j) { own[j] = std::max(own[j], T{0}); });
    exact_ = evenly_diagonal_ = misfit_.evenly_weighted();
    return true;
  }

  // Estimates the diagonal of B^H W B, as the mean square of B^H sqrt(W) e over some probes e.
  // Their signs follow the measurements that are there, so a masked one is the same as a deleted
  // one.
  static constexpr int kProbes = 8;
  void measure_information() {
    exact_ = evenly_diagonal_ = false;
    information.fill(0);
    for (int seed = 1; seed <= kProbes; ++seed) {
      T* signs = z.data();
      const T* weights = misfit_.weights.data();
      if (misfit_.levels.count == static_cast<double>(misfit_.levels.size())) {
        parallel_each(misfit_.levels.size(),
                      [=](Size i) { signs[i] = random_sign(seed, i) / std::sqrt(weights[i]); });
      } else {
        z.fill(0);
        Size rank = 0;
        misfit_.each_seen([&](Size i, double /*offset*/) {
          signs[i] = random_sign(seed, rank++) / std::sqrt(weights[i]);
        });
      }
      pull(residual);
      parallel_each(size, [r = residual.data(), to = information.data()](Size j) {
        to[j] += r[j] * r[j] / kProbes;
      });
    }
  }

  // The geometric mean of `information` over its arithmetic mean, on as many coefficients as there
  // are measurements, the best seen first. Spoils `residual`.
  double flatness() {
    const Size count = std::min(size, static_cast<Size>(misfit_.levels.count));
    residual.copy(information);
    T* best = residual.data();
    if (count < size) std::nth_element(best, best + count - 1, best + size, std::greater<>());
    const double mean =
        sum_of(count, [&](Size j) { return best[j]; }) / static_cast<double>(count) + kLeast;
    std::fill(best + count, best + residual.size(), static_cast<T>(mean));  // They add nothing.
    const double logs = sum_of_packs<P>(padded(count), [best, inverse = P(1 / mean)](Size at) {
      return log(fma(P::load(best + at), inverse, 1e-6));
    });
    std::fill(best + size, best + residual.size(), T{0});
    return std::exp(logs / static_cast<double>(count));
  }

  Size size;              // Of c, which is planar.
  double factor;          // The signal is c, transformed and times this.
  Padded<T> information;  // About the diagonal of B^H W B.
  Padded<T> precisions;
  Padded<T> residual;
  Padded<T> z;
  Basis<T> basis;

 private:
  static constexpr double kLeast = 1e-30;
  static constexpr Size kLeastDrawn = 16;  // Two draws of fewer signs may agree by chance.

  void subtract_prior(const Padded<T>& c) {
    parallel_each(size, [r = residual.data(), prior = precisions.data(), x = c.data()](Size j) {
      r[j] -= prior[j] * x[j];
    });
  }

  LinearMap<T>& map_;
  Misfit<T>& misfit_;
  Worker& worker_;
  Padded<T> direction_;
  Padded<T> product_;
  bool evenly_diagonal_ = false;  // `information` is all of B^H W B, if the weights are even...
  bool exact_ = false;            // ...as they are now. Then one division solves the equations.
};

}  // namespace qiht
