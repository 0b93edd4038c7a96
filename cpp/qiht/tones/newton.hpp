// Newton's method on all the tones and the noise at once.
//
// With g for the gradient in the tones' unknowns and c for their coupling to t, a step solves
//
//   [H   c       ] [change]   [g      ]
//   [c'  t_weight] [t     ] = [t_slope].
//
// The gradient is always exact, and with it the fixed point. Where H is only that of the mean
// weight, it preconditions a few conjugate gradients on the true system.
//
// Each amplitude has a Gaussian prior whose variance is learned, and the noise allows for the
// numbers that were fitted. That keeps both finite without noise.
#pragma once

#include "qiht/runtime/batch.hpp"
#include "qiht/tones/curvature.hpp"

namespace qiht {

class Newton {
 public:
  Newton(const ToneProblem& problem, ToneLikelihood& likelihood, Worker& worker)
      : scene_(problem.scene),
        signs_only_(problem.channel.signs_only),
        likelihood_(likelihood),
        worker_(worker),
        curvature_(scene_) {}

  // Whether the samples are spread like those of a full grid, as the factored curvature assumes.
  void set_even(bool even) { even_ = even; }

  // Stops where the fit's `decrement` is under `enough`. Leaves the likelihood expanded there.
  void refine(ToneFit& fit, double enough) {
    likelihood_.expand(fit);
    damping_ = 0;
    iterate(fit, enough);
  }

  // The same, if the likelihood is expanded around a fit that has the same samples.
  void resume(ToneFit& fit, double enough) {
    likelihood_.redraw(fit);
    iterate(fit, enough);
  }

 private:
  // A fit that needs more is reported as MAX_ITER.
  static constexpr int kMostSteps = 60;
  // In units of the converter's range. The bins say nothing under such noise.
  static constexpr double kMostNoise = 100;
  // Where damping starts, as a share of the diagonal.
  static constexpr double kLeastDamping = 1e-2;

  // A change of the tones' unknowns and of t, or a gradient in them.
  struct Direction {
    double dot(const Direction& other) const {
      return Curvature::inner(x.data(), other.x.data(), static_cast<Size>(x.size())) + t * other.t;
    }
    void add(double factor, const Direction& other) {
      for (std::size_t i = 0; i < x.size(); ++i) x[i] += factor * other.x[i];
      t += factor * other.t;
    }

    std::vector<double> x;
    double t = 0;
  };

  EIGEN_DONT_INLINE void iterate(ToneFit& fit, double enough) {
    for (int steps = 0;; ++steps) {
      plan_step(fit);
      fit.converged = fit.decrement < enough;
      if (fit.converged || steps == kMostSteps || worker_.stop_requested()) break;
      if (take_step(fit)) continue;
      fit.converged = true;  // What is left is rounding.
      fit.decrement = 0;
      likelihood_.expand(fit);
      break;
    }
    if (damping_ > 0) curvature_.invert(0, fit);
  }

  static double penalty(const ToneFit& fit) {
    double total = 0;
    for (const Tone& tone : fit.tones)
      total += tone.power() * static_cast<double>(tone.amplitudes.size()) * tone.prior_precision();
    return total;
  }

  // The variance of the weights, over the square of their mean.
  double unevenness() const {
    return static_cast<double>(scene_.rows() * scene_.parts) / likelihood_.effective_samples() - 1;
  }

  // Weights that vary at random perturb the eigenvalues of H by the root of their unevenness times
  // the unknowns per sample. Among few tones they do not vary at random, but with the tones
  // themselves; the exact curvature of so few costs little.
  bool factors(const ToneFit& fit) const {
    constexpr Size kFewTones = 8;
    // Its root is a third, which a few conjugate gradients mend.
    constexpr double kPerturbation = 0.1;
    const double per_sample =
        static_cast<double>(2 * fit.waves()) / static_cast<double>(scene_.samples() * scene_.parts);
    return even_ && unevenness() * per_sample < kPerturbation &&
           (fit.count() > kFewTones || !likelihood_.uneven());
  }

  // Finds the step and its decrement, and what the curvature says of the fit.
  void plan_step(ToneFit& fit) {
    const Unknowns unknowns(scene_, fit);
    const bool factored = factors(fit);
    curvature_.eliminate(likelihood_, factored, fit);
    curvature_.invert(damping_, fit);
    fit.posterior = likelihood_.value - penalty(fit);
    auto degrees_of_freedom = static_cast<double>(unknowns.size());
    for (Size k = 0; k < fit.waves(); ++k)
      degrees_of_freedom -= static_cast<double>(2 * scene_.snapshots) * fit.wave(k).variance /
                            fit.wave(k).prior_variance;
    fit.degrees_of_freedom = std::min(degrees_of_freedom, likelihood_.seen - 1);
    // Where few samples are near a threshold, the weights understate what the others rule out.
    const double weight =
        std::max(likelihood_.weight,
                 likelihood_.quadratic(fit) ? 0 : likelihood_.seen / (2 * fit.noise * fit.noise));
    for (Tone& tone : fit.tones)
      tone.information = weight / static_cast<double>(2 * scene_.snapshots);

    likelihood_.correlate(fit, ToneLikelihood::kSlopes, gradient_.x);
    for (Size k = 0; k < fit.count(); ++k) {
      const Tone& tone = fit.tones[k];
      const double precision = tone.prior_precision();
      for (Size l = 0; l < scene_.snapshots; ++l) {
        gradient_.x[unknowns.real(l, k)] -= precision * tone.amplitudes[l].real();
        gradient_.x[unknowns.imaginary(l, k)] -= precision * tone.amplitudes[l].imag();
      }
    }
    gradient_.t = likelihood_.t_slope - fit.degrees_of_freedom;

    // Signs show only the amplitudes over the noise.
    noise_moves_ = !signs_only_ && likelihood_.pull == 0;
    if (noise_moves_) {
      likelihood_.correlate(fit, ToneLikelihood::kCouplings, coupling_.x);
      curvature_.solve(fit, coupling_.x, response_.x);
      t_curvature_ = std::max(likelihood_.t_weight + 1 - coupling_.dot(response_),
                              factored ? 1 + likelihood_.t_weight / 10 : 1);
    }
    precondition(fit, gradient_, step_);
    const double t = bounded(fit, step_.t);
    const double free_t = step_.t;
    if (t != free_t) {  // The rest of the step is solved for with t at its bound.
      step_.add(free_t - t, response_);
      step_.t = t;
      gradient_.add(-t, coupling_);
      noise_moves_ = false;
    }
    if (factored && likelihood_.uneven() && fit.count() > 0) {
      conjugate_gradients(fit);
      if (!noise_moves_) step_.t = t;
    }
    fit.decrement = gradient_.dot(step_);
    if (t != free_t) fit.decrement += t * (gradient_.t - t * (likelihood_.t_weight + 1));
    step_.t = bounded(fit, step_.t);
  }

  double bounded(const ToneFit& fit, double t) const {
    const auto reaching = [&](double noise) {
      const double ratio = std::pow(fit.noise / noise, 2);
      return (ratio - 1) / (ratio + 1);
    };
    return std::min({std::max({t, -0.9, std::min(reaching(kMostNoise), 0.0)}), 0.98,
                     std::max(reaching(likelihood_.least_noise), 0.0)});
  }

  // Solves the system with the curvature as it was taken.
  void precondition(const ToneFit& fit, const Direction& right, Direction& out) {
    curvature_.solve(fit, right.x, out.x);
    out.t = 0;
    if (!noise_moves_) return;
    out.t = (right.t - coupling_.dot(out)) / t_curvature_;
    out.add(-out.t, response_);
  }

  // Takes the preconditioned gradient in `step_`, and leaves the solution of the true system there.
  void conjugate_gradients(const ToneFit& fit) {
    // The next step of Newton mends what these leave.
    constexpr int kMostProducts = 10;
    constexpr double kLeftOver = 0.03;  // The share of the decrement that may be left unsolved.
    if (!noise_moves_) step_.t = 0;
    residual_ = gradient_;
    search_ = step_;
    step_.add(-1, search_);
    double left = residual_.dot(search_);
    for (int i = 0; i < kMostProducts && left > 0 && !worker_.stop_requested(); ++i) {
      product_.t = likelihood_.weigh_change(fit, search_.x, search_.t) +
                   (likelihood_.t_weight + 1) * search_.t;
      likelihood_.correlate(fit, ToneLikelihood::kChange, product_.x);
      curvature_.add_prior(search_.x, product_.x);
      const double length = left / std::max(search_.dot(product_), 1e-6 * left);
      step_.add(length, search_);
      residual_.add(-length, product_);
      precondition(fit, residual_, product_);
      const double before = std::exchange(left, residual_.dot(product_));
      if (left < kLeftOver * gradient_.dot(step_)) break;
      product_.add(left / before, search_);
      std::swap(search_, product_);
    }
  }

  // Halves the step until it gains. Returns false if it never does.
  bool take_step(ToneFit& fit) {
    constexpr double kLongestMove = 0.5;  // Bins. The curvature holds only within the main lobe.
    constexpr int kMostHalvings = 12;     // A shorter step gains only rounding.
    // The factors of Levenberg and Marquardt, after a short step and a full one.
    constexpr double kDampingRise = 10;
    constexpr double kDampingFall = 5;
    const Unknowns unknowns(scene_, fit);
    double share = 1;
    for (Size i = 0; i < unknowns.frequencies; ++i) {
      const double bin = bin_width(scene_, static_cast<int>(i % scene_.axes));
      share = std::min(
          share, kLongestMove * bin * (1 + step_.t) / std::abs(step_.x[unknowns.amplitudes + i]));
    }
    for (int halvings = 0; halvings < kMostHalvings && !worker_.stop_requested();
         ++halvings, share /= 2) {
      move(trial_ = fit, share);
      likelihood_.expand(trial_);
      const double after = likelihood_.value - penalty(trial_) +
                           fit.degrees_of_freedom * std::log(trial_.noise / fit.noise);
      if (!(after >= fit.posterior - likelihood_.rounding)) continue;
      std::swap(fit, trial_);
      for (Tone& tone : fit.tones) tone.prior_variance = tone.power() + tone.variance;
      // A few frequencies that are barely determined must not shorten the steps of all the others.
      if (fit.count() > 2)
        damping_ = share < 0.5 ? std::max(kDampingRise * damping_, kLeastDamping)
                   : share < 1 ? damping_
                               : damping_ / kDampingFall;
      return true;
    }
    return false;
  }

  void move(ToneFit& fit, double share) const {
    const Unknowns unknowns(scene_, fit);
    const double t = share * step_.t;
    const double length = share / (1 + t);
    // To first order this divides by 1 + t. For fine bins, it is exact.
    fit.noise *= std::sqrt((1 - t) / (1 + t));
    for (Size i = 0; i < unknowns.frequencies; ++i)
      fit.tones[i / scene_.axes].frequency[i % scene_.axes] +=
          length * step_.x[unknowns.amplitudes + i];
    for (Size k = 0; k < fit.waves(); ++k) {
      for (Size l = 0; l < scene_.snapshots; ++l)
        fit.wave(k).amplitudes[l] +=
            length * std::complex(step_.x[unknowns.real(l, k)], step_.x[unknowns.imaginary(l, k)]);
    }
  }

  Scene scene_;
  bool signs_only_;
  ToneLikelihood& likelihood_;
  Worker& worker_;
  Curvature curvature_;
  bool even_ = true;
  bool noise_moves_ = false;
  double damping_ = 0;
  double t_curvature_ = 0;  // That of t, with the tones refitted.
  Direction gradient_;
  Direction coupling_;  // c, and H^-1 c. Neither has a t.
  Direction response_;
  Direction step_;
  Direction residual_, search_, product_;
  ToneFit trial_;
};

}  // namespace qiht
