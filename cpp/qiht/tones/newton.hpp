// Newton's method on all the tones and the noise at once.
//
// The likelihood is concave in the amplitudes over the noise and in the inverse of the noise
// (Olsen, 1978), so steps are taken in those. Each amplitude has a Gaussian prior whose variance is
// learned, and the noise allows for the numbers that were fitted. That keeps both finite without
// noise.
#pragma once

#include "qiht/runtime/batch.hpp"
#include "qiht/tones/curvature.hpp"

namespace qiht {

class Newton {
 public:
  static constexpr double kMostNoise = 100;

  Newton(const ToneProblem& problem, ToneLikelihood& likelihood, Worker& worker)
      : scene_(problem.scene),
        signs_only_(problem.channel.signs_only),
        least_noise_(std::max(signs_only_ ? 0 : problem.channel.noise.value_or(0), 1e-7)),
        likelihood_(likelihood),
        worker_(worker),
        curvature_(scene_, problem.channel.offset) {}

  double least_noise() const { return least_noise_; }

  // Stops where a step would gain under half the tolerance. Leaves the likelihood expanded there.
  EIGEN_DONT_INLINE void refine(ToneFit& fit, double tolerance) {
    likelihood_.expand(fit);
    for (int steps = 0;; ++steps) {
      const double gain = solve(fit);
      fit.converged = gain < tolerance;
      if (fit.converged || steps == kMostSteps || worker_.stop_requested()) return;
      if (!step(fit)) break;
    }
    fit.converged = true;  // What is left is rounding.
    likelihood_.expand(fit);
  }

 private:
  static constexpr int kMostSteps = 60;

  static double penalty(const ToneFit& fit) {
    double total = 0;
    for (const Tone& tone : fit.tones)
      total += tone.power() * static_cast<double>(tone.amplitudes.size()) / tone.spread;
    return total;
  }

  // Eliminates each snapshot's own unknowns, and sums what is left into `shared_`. Returns the log
  // of their determinant, relative to the prior's.
  double eliminate(ToneFit& fit) {
    const Size own = curvature_.own(fit);
    const Size rest = curvature_.shared(fit) + 2;
    shared_.reset(rest);
    regressions_.resize(scene_.snapshots * own * rest);
    for (Tone& tone : fit.tones) tone.variance = 0;
    double log_determinant = 0;
    for (Size l = 0; l < scene_.snapshots; ++l) {
      curvature_.build(likelihood_, fit, l, system_);
      const auto precision = [&](Size i) {
        return i < 2 * fit.count() ? 1 / fit.tones[i / 2].spread : 0.01 / likelihood_.power;
      };
      for (Size i = 0; i < own; ++i) system_(i, i) = system_(i, i) * (1 + kRounding) + precision(i);
      for (Size i = 0; i < 2 * fit.count(); ++i) {
        const std::complex<double> a = fit.tones[i / 2].amplitudes[l];
        system_(own + rest - 1, i) = system_(i, own + rest - 1) -=
            (i % 2 == 0 ? a.real() : a.imag()) * precision(i);
      }
      for (Size i = 0; i < own; ++i)
        log_determinant += std::log(system_.sweep(i, precision(i)) / precision(i));
      for (Size i = 0; i < 2 * fit.count(); ++i)
        fit.tones[i / 2].variance -= system_(i, i) / static_cast<double>(2 * scene_.snapshots);
      for (Size i = 0; i < own; ++i)
        std::copy_n(&system_(i, own), rest, &regressions_[(l * own + i) * rest]);
      for (Size i = 0; i < rest; ++i) {
        for (Size j = 0; j < rest; ++j) shared_(i, j) += system_(own + i, own + j);
      }
    }
    return log_determinant;
  }

  // Finds the step, and what the curvature says of the fit. Returns twice the step's gain.
  double solve(ToneFit& fit) {
    const Channel<double>::Expansion& expansion = likelihood_.expansion;
    fit.evidence = expansion.value - penalty(fit) - eliminate(fit) / 2;
    const Size t = curvature_.shared(fit);
    auto freedom = static_cast<double>(scene_.snapshots * curvature_.own(fit) + t);
    for (const Tone& tone : fit.tones)
      freedom -= static_cast<double>(2 * scene_.snapshots) * tone.variance / tone.spread;
    fit.freedom = std::min(freedom, likelihood_.seen - 1);
    shared_(t, t) += expansion.t_weight + 1;
    shared_(t + 1, t) = shared_(t, t + 1) += expansion.t_slope - fit.freedom;
    for (Size i = 0; i < t; ++i) {
      // A frequency is held to about a bin, where nothing else holds it.
      const double least = std::pow(bin_width(scene_, axis_of(i)), -2);
      shared_(i, i) += i == fit.held ? kStiffness * (shared_(i, i) + least) : least;
      shared_.sweep(i, least);
    }
    const auto reaching = [&](double noise) {
      const double ratio = std::pow(fit.noise / noise, 2);
      return (ratio - 1) / (ratio + 1);
    };
    // Signs show only the amplitudes over the noise.
    t_ = signs_only_ || likelihood_.pull > 0 ? 0 : shared_(t, t + 1) / std::max(shared_(t, t), 1.0);
    t_ = std::min({std::max({t_, -0.9, std::min(reaching(kMostNoise), 0.0)}), 0.98,
                   std::max(reaching(least_noise_), 0.0)});
    moves_.resize(t);
    for (Size i = 0; i < t; ++i) {
      fit.tones[i / scene_.axes].deviation[axis_of(i)] = std::sqrt(-shared_(i, i));
      moves_[i] = shared_(i, t + 1) - t_ * shared_(i, t);
    }
    return t_ * (2 * shared_(t, t + 1) - t_ * shared_(t, t)) - shared_(t + 1, t + 1);
  }

  // Halves the step until it gains. Returns false if it never does.
  bool step(ToneFit& fit) {
    const double before = likelihood_.expansion.value - penalty(fit);
    double share = 1;
    for (Size i = 0; i < static_cast<Size>(moves_.size());
         ++i)  // No frequency moves over half a bin.
      share = std::min(share, 0.5 * bin_width(scene_, axis_of(i)) * (1 + t_) / std::abs(moves_[i]));
    for (int halvings = 0; halvings < 12; ++halvings, share /= 2) {
      move(trial_ = fit, share);
      likelihood_.expand(trial_);
      const double after = likelihood_.expansion.value - penalty(trial_) +
                           fit.freedom * std::log(trial_.noise / fit.noise);
      if (!(after >= before)) continue;
      std::swap(fit, trial_);
      for (Tone& tone : fit.tones) tone.spread = tone.power() + tone.variance;
      return true;
    }
    return false;
  }

  void move(ToneFit& fit, double share) const {
    const Size own = curvature_.own(fit);
    const auto t = static_cast<Size>(moves_.size());
    const double length = share / (1 + share * t_);
    // To first order this divides by 1 + t. For fine bins, it is exact.
    fit.noise *= std::sqrt((1 - share * t_) / (1 + share * t_));
    for (Size i = 0; i < t; ++i)
      fit.tones[i / scene_.axes].frequency[axis_of(i)] += length * moves_[i];
    for (Size l = 0; l < scene_.snapshots; ++l) {
      for (Size i = 0; i < own; ++i) {
        const double* row = &regressions_[(l * own + i) * (t + 2)];
        double change = row[t + 1] - t_ * row[t];
        for (Size j = 0; j < t; ++j) change -= row[j] * moves_[j];
        change *= length;
        if (i >= 2 * fit.count()) {
          fit.offsets[l * scene_.parts + i % 2] += change;
        } else {
          fit.tones[i / 2].amplitudes[l] +=
              i % 2 == 0 ? std::complex(change, 0.0) : std::complex(0.0, change);
        }
      }
    }
  }

  int axis_of(Size unknown) const { return scene_.axes == 1 ? 1 : static_cast<int>(unknown % 2); }

  // Keeps the system definite where two tones coincide.
  static constexpr double kRounding = 1e-12;
  static constexpr double kStiffness = 1e9;

  Scene scene_;
  bool signs_only_;
  double least_noise_;
  ToneLikelihood& likelihood_;
  Worker& worker_;
  Curvature curvature_;
  Symmetric system_;
  Symmetric shared_;
  std::vector<double> regressions_;  // Of each snapshot's own unknowns, on the shared ones.
  std::vector<double> moves_;        // Of the frequencies.
  double t_ = 0;
  ToneFit trial_;
};

}  // namespace qiht
