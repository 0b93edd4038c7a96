// The fit for a waveform or a picture. It starts from the Wiener estimate, and then takes turns
// between the prior's denoiser and least squares, as plug-and-play ADMM does:
//   v = denoise(x + u, sigma^2),   u = decay (u + x - v),
//   x = argmin |levels - A x|^2_W + |x - (v - u)|^2 / sigma^2.
// sigma^2 falls from the Wiener estimate's error to that of the measurements. Each step shrinks or
// averages, and u forgets, so nothing can grow without bound.
#pragma once

#include "qiht/fit/linear_fit.hpp"
#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class SamplesFit {
 public:
  SamplesFit(const Call<T>& call, Misfit<T>& misfit, NormalEquations<T>& equations, Worker& worker)
      : call_(call),
        shape_(call.problem.shape),
        misfit_(misfit),
        equations_(equations),
        worker_(worker),
        linear_(call.problem.samples->grid, shape_.signal_parts, misfit, equations),
        denoiser_(call.problem.samples->denoiser(shape_.signal_parts, 1)),
        belief_(0, shape_.n, shape_.signal_parts),
        c_(equations.size),
        dual_(equations.size) {}

  EIGEN_DONT_INLINE Summary solve(Size signal) {
    const double linear_error = linear_.solve(c_, dual_) / size();
    // Noise is white, and a signal has the operator's colour. So the Wiener estimate has told them
    // apart as far as the operator is not flat.
    least_noise_ = kSureNoise * (1 - equations_.flatness()) * misfit_.noise_variance;
    const double rounding_error = write_rounding_error(signal);
    T* linear = call_.mean(signal);  // The results keep the Wiener estimate for now.
    equations_.basis.synthesise(c_, belief_.mean);
    copy_values(belief_.mean.data(), equations_.size, linear);

    Summary summary{Method::kFit};
    alternate(signal, linear_error, summary);
    move_into_bins();
    // What the denoiser has changed is taken to be error that it has removed.
    const double change =
        parallel_sum_of(equations_.size, [linear, x = belief_.mean.data()](Size j) {
          return (x[j] - linear[j]) * (x[j] - linear[j]);
        });
    // It may also have found less noise than the Wiener estimate did.
    const double error =
        std::min(std::max(linear_error - change / size(), kLeastKept * linear_error),
                 linear_.error(dual_) / size());
    write(signal, error);
    summary.noise_variance = misfit_.noise_variance;
    summary.offsets = misfit_.offsets;
    if (rounding_error > error)
      summary.cause_of_variance = misfit_.overshoots[0] + misfit_.overshoots[2] > 0
                                      ? Doubt::kGainTooHigh
                                      : Doubt::kGainTooLow;
    return summary;
  }

 private:
  // sigma^2 starts at kHottest times the Wiener estimate's error, and falls by kCooling in each
  // iteration. The last kColdIterations are at the coldest.
  static constexpr double kHottest = 4;
  static constexpr double kCooling = 0.8;
  static constexpr int kMostCoolings = 40;
  static constexpr int kColdIterations = 4;
  // The share of u that an iteration keeps. A denoiser is no projection, so a full u could grow.
  static constexpr double kDecay = 0.9;
  // No measurement is over this many times as sure as the denoiser, which keeps the steps few.
  static constexpr double kMostWeightRatio = 20;
  // The noise stays above this share of what the Wiener estimate found, behind an operator that is
  // not flat.
  static constexpr double kSureNoise = 0.7;
  // `std` keeps at least this share of the Wiener estimate's error.
  static constexpr double kLeastKept = 0.1;

  double size() const { return static_cast<double>(equations_.size); }

  void alternate(Size signal, double linear_error, Summary& summary) {
    const RecoverOptions& options = call_.options;
    const double squared_row_norm = size() / static_cast<double>(misfit_.levels.size());
    belief_.unit = call_.entry_unit(signal) * equations_.factor;
    denoiser_->begin(0, dot(c_, c_) / size(), misfit_.levels.count / size());
    dual_.fill(0);
    double variance = std::max(kHottest * linear_error, coldest());
    summary.status = Status::kMaxIter;
    for (int cold = 0; summary.iterations < options.max_iter && !worker_.stop_requested();) {
      // The denoising step, and the update of u, which is kept in the basis.
      Padded<T>& noisy = belief_.noisy.mean;
      mix(1, c_, 1, dual_, noisy);
      equations_.basis.synthesise(noisy, noisy);
      belief_.noisy.variance = variance;
      denoiser_->denoise({&belief_});
      ++summary.iterations;
      if (options.tol > 0 && cold == kColdIterations) {
        summary.status = Status::kTolerance;
        return;
      }
      Padded<T>& clean = noisy;
      equations_.basis.analyse(belief_.mean, clean);
      mix(1, c_, 1, dual_, dual_);
      mix(kDecay, dual_, -kDecay, clean, dual_);

      learn_noise();
      equations_.reweigh(0);
      const double least = coldest();
      cold += kCooling * variance <= least || summary.iterations > kMostCoolings;
      variance = std::max(kCooling * variance, least);
      equations_.reweigh(variance * squared_row_norm / kMostWeightRatio);

      // The least-squares step starts at the last x.
      equations_.precisions.fill(static_cast<T>(1 / variance));
      equations_.gradient_at(c_);
      mix(1, clean, -1, dual_, clean);
      mix(1, equations_.residual, 1 / variance, clean, equations_.residual);
      equations_.solve(c_, equations_.kRoughly);
    }
  }

  // The noise is at least what x leaves unfitted. What only the denoised estimate leaves may be
  // detail that the prior does not know, so that counts only as far as it is strong. Leaves A x in
  // z.
  void learn_noise() {
    // Removed detail counts half as noise where it has this share of the levels' variance. Counted
    // in full, it would smooth away what a fine converter measures well: over 20 dB at 12 bits.
    constexpr double kFaint = 0.01;
    // The most that one iteration changes the noise by, downwards and upwards.
    constexpr double kFall = 0.2;
    constexpr double kRise = 1.5;
    // Of the degrees of freedom. The divergence of a denoiser is too rough to divide by less.
    constexpr double kLeastFree = 0.25;
    const double free =
        std::max(1 - belief_.divergence * size() / misfit_.levels.count, kLeastFree);
    equations_.predict_from_samples(belief_.mean);
    const double removed = misfit_.noise_shown(equations_.z, free);
    equations_.predict(c_);
    const double unfitted = misfit_.noise_shown(equations_.z, free);
    const double strong = removed * removed / (removed + kFaint * misfit_.levels.variance);
    misfit_.learn_noise(std::max({unfitted, strong, least_noise_}), kFall, kRise);
  }

  // A last least-squares step pulls on each prediction only as far as it lies outside its bin, by
  // more than the noise.
  void move_into_bins() {
    const Levels<T>& levels = misfit_.levels;
    equations_.basis.analyse(belief_.mean, c_);
    equations_.predict_from_samples(belief_.mean);
    Padded<T>& z = equations_.z;
    const double noise_std = std::sqrt(misfit_.noise_variance);
    for (int part = 0; part < shape_.measurement_parts; ++part) {
      parallel_each(shape_.m, [&, start = part * shape_.m](Size row) {
        const Size i = start + row;
        const double gap = levels.values[i] - z[i] - misfit_.offsets[part];
        const double reach = levels.half_widths[i] + noise_std;
        z[i] = static_cast<T>(gap * levels.side(i) < 0 ? 0 : gap - std::clamp(gap, -reach, reach));
      });
    }
    equations_.pull(equations_.residual);
    equations_.solve(c_, equations_.kRoughly);
    equations_.basis.synthesise(c_, belief_.mean);
  }

  // A little under the variance that the measurements would leave on a sample if all else were
  // known.
  double coldest() const {
    constexpr double kColdest = 0.7;
    const auto information = [own = equations_.information.data()](Size j) { return own[j]; };
    return kColdest * size() / std::max(parallel_sum_of(equations_.size, information), 1e-300);
  }

  // The posterior takes the errors of the levels to be independent. But a slow signal stays in one
  // bin for many samples, which then all err alike, and a value in an outer bin may be far beyond
  // its level. This finds how the Wiener estimate responds to such errors, and leaves the squared
  // response in the results. Returns its mean.
  double write_rounding_error(Size signal) {
    const Levels<T>& levels = misfit_.levels;
    Padded<T>& errors = equations_.z;
    errors.fill(0);
    Size run = 0;
    T last = 0;
    misfit_.each_seen([&](Size i, double /*offset*/) {
      run += std::exchange(last, levels.values[i]) != levels.values[i];
      const double variance =
          misfit_.rounding_variance(i) + std::pow(misfit_.overshoots[levels.side(i) + 1], 2);
      errors[i] = random_sign(9, run) * static_cast<T>(std::sqrt(variance));
    });
    equations_.pull(equations_.residual);
    dual_.fill(0);
    equations_.solve(dual_, equations_.kRoughly);
    equations_.basis.synthesise(dual_, dual_);
    const double mean = dot(dual_, dual_) / size();
    std::fill_n(call_.std(signal), shape_.n, static_cast<T>(mean));
    return mean;
  }

  // The denoiser's variances show where the error is.
  void write(Size signal, double error) {
    const int parts = shape_.signal_parts;
    const double typical =
        parallel_sum_of(shape_.n, [own = belief_.variance.data()](Size j) { return own[j]; }) /
        size();
    T* deviations = call_.std(signal);
    parallel_each(shape_.n, [&](Size j) {
      const double share = typical > 0 ? belief_.variance[j] / typical : parts;
      deviations[j] = static_cast<T>(std::sqrt(share * std::max<double>(error, deviations[j])) *
                                     equations_.factor);
    });
    scale(equations_.factor, belief_.mean);
    to_interleaved(belief_.mean.data(), shape_.n, parts, call_.mean(signal));
  }

  const Call<T>& call_;
  const Shape& shape_;
  Misfit<T>& misfit_;
  NormalEquations<T>& equations_;
  Worker& worker_;
  LinearFit<T> linear_;
  std::unique_ptr<Denoiser<T>> denoiser_;
  Belief<T> belief_;
  Padded<T> c_;     // The coefficients of x...
  Padded<T> dual_;  // ...and of u.
  double least_noise_ = 0;
};

}  // namespace qiht
