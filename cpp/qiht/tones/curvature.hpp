// The Gauss-Newton curvature H = J' diag(weights) J + prior, and its inverse.
//
// Each snapshot's amplitudes are eliminated first, which leaves a small system for the frequencies.
// With the mean weight in place of each sample's own, H factors by axis, is the same for all
// snapshots, and does not touch the samples at all.
#pragma once

#include "qiht/tones/dirichlet.hpp"
#include "qiht/tones/likelihood.hpp"

namespace qiht {

class Curvature {
 public:
  explicit Curvature(const Scene& scene) : scene_(scene), gram_(scene) {}

  // Eliminates the amplitudes, and writes their variances and the Occam factor into the fit.
  EIGEN_DONT_INLINE void eliminate(ToneLikelihood& likelihood, bool factored, ToneFit& fit) {
    const Unknowns unknowns(scene_, fit);
    const Size shared = unknowns.frequencies;
    factored_ = factored;
    own_ = factored ? unknowns.waves : 2 * unknowns.waves;
    systems_ = factored ? 3 - scene_.parts : scene_.snapshots;
    const Size blocks = factored ? 2 * scene_.snapshots : scene_.snapshots;
    const double repeats = static_cast<double>(blocks) / static_cast<double>(systems_);
    eliminated_.resize(systems_ * own_ * (own_ + shared));
    priors_.resize(own_);
    for (Size i = 0; i < own_; ++i) priors_[i] = fit.wave(i % unknowns.waves).prior_precision();
    for (Size k = 0; k < fit.waves(); ++k) fit.wave(k).variance = 0;
    fit.log_occam_factor = 0;
    reduced_.reset(shared);
    diagonal_.assign(shared, 0);
    for (Size s = 0; s < systems_ && own_ > 0; ++s) {
      if (factored) {
        const double mean = likelihood.weight / static_cast<double>(scene_.rows() * scene_.parts);
        gram_.build(fit, mean, static_cast<int>(s), system_);
      } else {
        likelihood.curvature(fit, s, system_);
      }
      for (Size i = 0; i < own_; ++i) system_(i, i) = system_(i, i) * (1 + kRounding) + priors_[i];
      unswept_.resize(shared);
      for (Size i = 0; i < shared; ++i) unswept_[i] = system_(own_ + i, own_ + i);
      fit.log_occam_factor += repeats * system_.sweep(own_, priors_.data()) / 2;
      for (Size i = 0; i < own_; ++i) {
        Tone& tone = fit.wave(i % unknowns.waves);
        tone.variance -= system_(i, i) * tone.relative_floor * repeats /
                         static_cast<double>(2 * scene_.snapshots);
        std::copy_n(system_.row(i), own_ + shared,
                    eliminated_.data() + (s * own_ + i) * (own_ + shared));
      }
      for (Size block = s; block < blocks; block += systems_) {
        const double* scales = scales_of(fit, block);
        for (Size i = 0; i < shared; ++i) {
          const double* from = system_.row(own_ + i) + own_;
          double* __restrict to = &reduced_(i, 0);
          for (Size j = 0; j <= i; ++j) to[j] += scales[i] * scales[j] * from[j];
          diagonal_[i] += scales[i] * scales[i] * unswept_[i];
        }
      }
    }
  }

  // Inverts the system of the frequencies, with Marquardt's damping, and writes their deviations.
  EIGEN_DONT_INLINE void invert(double damping, ToneFit& fit) {
    const auto shared = static_cast<Size>(diagonal_.size());
    inverse_ = reduced_;
    added_diagonal_.resize(shared);
    for (Size i = 0; i < shared; ++i) {
      // A frequency is held to about a bin, where nothing else holds it.
      const double bin = bin_width(scene_, static_cast<int>(i % scene_.axes));
      added_diagonal_[i] =
          fit.tones[i / scene_.axes].relative_floor / (bin * bin) + damping * diagonal_[i];
      if (i == fit.held) added_diagonal_[i] = kHeldPrecision * (diagonal_[i] + added_diagonal_[i]);
      inverse_(i, i) += added_diagonal_[i];
    }
    inverse_.sweep(shared, added_diagonal_.data());
    for (Size i = 0; i < shared; ++i) {
      Tone& tone = fit.tones[i / scene_.axes];
      tone.deviation[i % scene_.axes] = std::sqrt(std::abs(inverse_(i, i)) * tone.relative_floor);
    }
  }

  // out = H^-1 right.
  EIGEN_DONT_INLINE void solve(const ToneFit& fit, const std::vector<double>& right,
                               std::vector<double>& out) {
    const Unknowns unknowns(scene_, fit);
    const Size shared = unknowns.frequencies;
    const Size width = own_ + shared;
    const Size blocks = own_ > 0 ? unknowns.amplitudes / own_ : 0;
    const auto row = [&](Size block, Size i) {
      return eliminated_.data() + (block % systems_ * own_ + i) * width;
    };
    out.resize(unknowns.size());
    rest_.assign(right.begin() + unknowns.amplitudes, right.begin() + unknowns.size());
    for (Size block = 0; block < blocks; ++block) {
      sums_.assign(width, 0);
      double* __restrict sums = sums_.data();
      for (Size i = 0; i < own_; ++i) {
        const double* from = row(block, i);
        const double factor = right[block * own_ + i];
        for (Size j = 0; j < width; ++j) sums[j] -= factor * from[j];
      }
      std::copy_n(sums, own_, out.data() + block * own_);
      const double* scales = scales_of(fit, block);
      for (Size j = 0; j < shared; ++j) rest_[j] += scales[j] * sums[own_ + j];
    }
    double* moves = out.data() + unknowns.amplitudes;
    for (Size i = 0; i < shared; ++i) moves[i] = -inner(inverse_.row(i), rest_.data(), shared);
    for (Size block = 0; block < blocks; ++block) {
      const double* scales = scales_of(fit, block);
      for (Size j = 0; j < shared; ++j) rest_[j] = scales[j] * moves[j];
      for (Size i = 0; i < own_; ++i)
        out[block * own_ + i] -= inner(row(block, i) + own_, rest_.data(), shared);
    }
  }

  // Adds the prior's part of H times a vector.
  void add_prior(const std::vector<double>& vector, std::vector<double>& out) const {
    const auto shared = static_cast<Size>(added_diagonal_.size());
    const Size amplitudes = static_cast<Size>(out.size()) - shared;
    for (Size start = 0; start < amplitudes; start += own_) {
      for (Size i = 0; i < own_; ++i) out[start + i] += priors_[i] * vector[start + i];
    }
    for (Size i = 0; i < shared; ++i)
      out[amplitudes + i] += added_diagonal_[i] * vector[amplitudes + i];
  }

  static double inner(const double* a, const double* b, Size count) {
    return sum_of(count, [=](Size i) { return a[i] * b[i]; });
  }

 private:
  static constexpr double kRounding = 1e-12;  // Keeps H definite where two tones coincide.
  static constexpr double kHeldPrecision = 1e9;

  // The factored form is that of amplitudes of one, so each frequency's column has a factor: the
  // real or the imaginary part of its tone's amplitude.
  const double* scales_of(const ToneFit& fit, Size block) {
    scales_.assign(fit.count() * scene_.axes, 1);
    for (Size k = 0; factored_ && k < fit.count(); ++k) {
      const std::complex<double> a = fit.tones[k].amplitudes[block / 2];
      std::fill_n(&scales_[k * scene_.axes], scene_.axes, block % 2 == 0 ? a.real() : a.imag());
    }
    return scales_.data();
  }

  Scene scene_;
  DirichletGram gram_;
  bool factored_ = false;
  // The amplitudes come in blocks of `own_` that are not coupled: those of a snapshot or, in the
  // factored form, one part of them. Block b has the system b modulo `systems_`.
  Size own_ = 0;
  Size systems_ = 0;
  std::vector<double> eliminated_;      // The swept rows of each system.
  std::vector<double> priors_;          // The precisions of a block's amplitudes...
  std::vector<double> added_diagonal_;  // ...and what is added to the frequencies' diagonal.
  std::vector<double> diagonal_;        // The frequencies' curvature if all else were held.
  Symmetric reduced_;                   // Their curvature with the amplitudes refitted...
  Symmetric inverse_;                   // ...and minus its inverse.
  Symmetric system_;
  std::vector<double> unswept_, scales_, rest_, sums_;
};

}  // namespace qiht
