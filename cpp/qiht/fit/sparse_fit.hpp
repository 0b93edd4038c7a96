// The fit for a signal that is only compressible. It starts from ridge regression, and then gives
// each entry its own variance, by MacKay's rule under a Cauchy prior. With d_j the degrees of
// freedom of entry j,
//   v_j = (scale + |x_j|^2) / (1 + d_j),   and `scale` is such that sum(|x_j|^2 / v_j) = sum(d_j).
#pragma once

#include <numeric>

#include "qiht/fit/normal_equations.hpp"

namespace qiht {

template <class T>
class SparseFit {
 public:
  SparseFit(const Call<T>& call, const Scales& norms, Misfit<T>& misfit,
            NormalEquations<T>& equations, Worker& worker)
      : call_(call),
        n_(call.problem.shape.n),
        parts_(call.problem.shape.signal_parts),
        norms_(norms),
        misfit_(misfit),
        equations_(equations),
        worker_(worker),
        x_(equations.size),
        last_(equations.size),
        probe_(equations.size),
        variances_(n_),
        errors_(n_),
        log_norms_(n_) {
    constexpr double kFaintest = 1e-6;  // A weaker column may be nothing but rounding.
    for (Size j = 0; j < n_; ++j) {
      const double norm = norms_[j] * equations_.factor;
      log_norms_[j] = static_cast<T>(norm > kFaintest ? std::log(norm) : 0);
    }
  }

  EIGEN_DONT_INLINE Summary solve(Size signal) {
    const RecoverOptions& options = call_.options;
    x_.fill(0);
    probe_.fill(0);
    equations_.z.fill(0);
    // The columns have a norm of about one, so these variances explain all the levels.
    scale_ =
        misfit_.levels.power * misfit_.levels.count / static_cast<double>(equations_.size) + 1e-24;
    weight_ratio_ = kMostWeightRatio;
    effort_ = equations_.kClosely;
    last_degrees_of_freedom_ = 0;
    ridge_scale_ = scale_;
    ridge_exponent_ = exponent_ = 0;
    set_variances([&](Size) { return scale_; });
    Summary summary{Method::kFit, Status::kMaxIter};
    double last_error = 0;
    for (int round = 0; summary.iterations < options.max_iter && !worker_.stop_requested();
         ++round) {
      last_ = x_;
      const double degrees_of_freedom = find_posterior();
      summary.iterations += round >= kRidgeRounds;
      mix(1, x_, -1, last_, last_);
      const double error = sum(errors_);
      const double change = dot(last_, last_) / error;
      // While the limit on the weights binds, a falling error lifts it, and there is more to come.
      const bool falling = binds_ && 2 * error < last_error;
      last_error = error;
      const bool settled = round > kRidgeRounds + kFewestSparseRounds && !falling &&
                           change < std::pow(kUpdatesPerRound * options.tol, 2);
      if (options.tol > 0 && (settled || round >= kMostRounds) &&
          !raise_weight_limit(degrees_of_freedom)) {
        summary.status = Status::kTolerance;
        break;
      }
      equations_.predict(x_);
      const double discount = round + 1 < kRidgeRounds ? kDiscount : 1;
      misfit_.learn_noise(
          discount * misfit_.noise_shown(equations_.z,
                                         std::max(1 - degrees_of_freedom / misfit_.levels.count,
                                                  misfit_.kLeastFree)),
          kFastestFall, 1 / kFastestFall);
      const double error_of_z = sum_of(
          n_, [&](Size j) { return errors_[j] * std::pow(norms_[j] * equations_.factor, 2); });
      const double least = error_of_z / static_cast<double>(misfit_.levels.size()) / weight_ratio_;
      misfit_.reweigh(equations_.z, least);
      binds_ = least > misfit_.noise_variance + misfit_.levels.typical_variance();
      learn_scale();
      if (round + 1 < kRidgeRounds) {
        ridge_scale_ = scale_;
        ridge_exponent_ = exponent_;
        set_variances([&](Size j) { return scale_of(j); });
      } else {
        learn_variances();
      }
    }
    const double error = sum(errors_);
    allow_for_similar_columns();
    shrink_towards_ridge(error);
    write(signal);
    summary.noise_variance = misfit_.noise_variance;
    summary.offsets = misfit_.offsets;
    return summary;
  }

 private:
  // Rounds of ridge regression, which settle the noise and the scale.
  static constexpr int kRidgeRounds = 4;
  // Later rounds only move energy between similar columns.
  static constexpr int kMostRounds = 30;
  // Solves that find the ridge estimate again, each from where the last one stopped.
  static constexpr int kRidgeSolves = 3;
  // The variances of the entries take a few rounds to draw apart, and change x little until then.
  static constexpr int kFewestSparseRounds = 2;
  // A round gets as far as this many updates of message passing, which `tol` is meant for.
  static constexpr double kUpdatesPerRound = 2;
  // The limit on the factor c of `shrink_towards_ridge`, so that a sure step is still taken.
  static constexpr double kMostShortfall = 12;
  // The factor on the noise while all entries share one variance, since large ones then look like
  // noise.
  static constexpr double kDiscount = 0.3;
  // One round multiplies the noise variance by at least this, and by at most its inverse.
  static constexpr double kFastestFall = 0.01;
  // No measurement is over this many times as sure as the estimate, which keeps the steps few.
  static constexpr double kMostWeightRatio = 30;

  template <class VarianceOf>
  void set_variances(VarianceOf variance_of) {
    const std::vector<double>& odds = call_.problem.entries.odds;
    for (Size j = 0; j < n_; ++j)
      variances_[j] =
          static_cast<T>(std::max(odds.empty() || odds[j] > 0 ? variance_of(j) : 0, 1e-24));
  }

  // The limit on the weights hides the directions that the operator sees least. While it binds, and
  // raising it uncovers more of them, it is raised, and the steps with it. Tells if it was.
  bool raise_weight_limit(double degrees_of_freedom) {
    // The share of the dimensions that the last rise must have uncovered.
    constexpr double kWorthIt = 0.02;
    constexpr int kMostSteps = 1000;
    constexpr double kRise = 8;  // Of the limit. The steps that a solve needs go as its root.
    const double dimensions = std::min(misfit_.levels.count, static_cast<double>(equations_.size));
    const double uncovered =
        std::min(degrees_of_freedom - std::exchange(last_degrees_of_freedom_, degrees_of_freedom),
                 dimensions - degrees_of_freedom);
    if (!binds_ || uncovered < kWorthIt * dimensions || effort_.most_steps > kMostSteps)
      return false;
    weight_ratio_ *= kRise;
    effort_.most_steps *= 2;
    return true;
  }

  // Solves for the mean, estimates the variances, and returns the degrees of freedom.
  double find_posterior() {
    const double mean_weight = misfit_.row_weight / static_cast<double>(misfit_.levels.size());
    for (Size i = 0; i < equations_.size; ++i) {
      equations_.information[i] =
          static_cast<T>(mean_weight * std::pow(norms_[i % n_] * equations_.factor, 2));
      equations_.precisions[i] = 1 / variances_[i % n_];
    }
    equations_.gradient_at(x_);
    equations_.solve(x_, effort_);
    equations_.solve_probe(probe_, effort_);
    const double open = sum_of(
        equations_.size, [&, pull = equations_.probe()](Size i) { return probe_[i] * pull(i); });
    const double degrees_of_freedom =
        std::clamp(static_cast<double>(equations_.size) - open, 1e-3, misfit_.levels.count + 1e-3);
    const double share = share_of_information(degrees_of_freedom / parts_);
    for (Size j = 0; j < n_; ++j)
      errors_[j] =
          static_cast<T>(parts_ / (share * equations_.information[j] + equations_.precisions[j]));
    return degrees_of_freedom;
  }

  // The other entries take some of what the measurements say of each. With the share k left, entry
  // j has the variance 1 / (k s_j + 1 / v_j). This finds the k that gives these degrees of freedom.
  // Their sum is concave in k, so Newton's steps rise to it from zero.
  double share_of_information(double degrees_of_freedom) const {
    constexpr int kMostNewtonSteps = 40;  // Only a guard: a few steps are enough.
    double share = 0;
    for (int step = 0; step < kMostNewtonSteps; ++step) {
      Pack<T> total = 0;
      Pack<T> slope = 1e-30;
      for (Size at = 0; at < variances_.size(); at += Pack<T>::kSize) {
        const Pack<T> ratio = equations_.information.at(at) * variances_.at(at);
        const Pack<T> open = 1 / fma(ratio, share, 1);
        total += 1 - open;
        slope = fma(ratio * open, open, slope);
      }
      const double rise = (degrees_of_freedom - total.sum()) / slope.sum();
      share += rise;
      if (!(rise > 1e-3 * share && share < 1)) break;
    }
    return std::clamp(share, 1e-30, 1.0);
  }

  double energy(const Padded<T>& x, Size j) const {
    return x[j] * x[j] + (parts_ == 2 ? x[n_ + j] * x[n_ + j] : 0);
  }
  double degrees_of_freedom_at(Size j) const {
    return std::max(parts_ - errors_[j] / variances_[j], T{0});
  }
  double scale_of(Size j) const { return scale_ * std::exp(exponent_ * log_norms_[j]); }

  // The scale of entry j is scale * norm_j^exponent. The exponent is 0 if the entries are alike in
  // the user's units, and -2 if each column has units of its own. This takes a step towards where
  // the excess |x_j|^2 / v_j - d_j has no sum, and no trend with the norm.
  void learn_scale() {
    const auto seen = [&](Size j) { return energy(x_, j) / variances_[j]; };
    const double degrees_of_freedom =
        sum_of(n_, [&](Size j) { return degrees_of_freedom_at(j); }) + 1;
    const double ratio = (sum_of(n_, seen) + 1) / degrees_of_freedom;
    const double centre =
        sum_of(n_, [&](Size j) { return degrees_of_freedom_at(j) * log_norms_[j]; }) /
        degrees_of_freedom;
    double slope = -exponent_;
    double curvature = 1;
    for (Size j = 0; j < n_; ++j) {
      const double distance = log_norms_[j] - centre;
      slope += (seen(j) / ratio - degrees_of_freedom_at(j)) * distance;
      curvature += (seen(j) / ratio + degrees_of_freedom_at(j)) / 2 * distance * distance;
    }
    const double exponent =
        std::clamp(exponent_ + std::clamp(slope / curvature, -1.0, 1.0), -2.0, 0.0);
    scale_ *= ratio * std::exp((std::exchange(exponent_, exponent) - exponent) * centre);
  }

  void learn_variances() {
    // A negative entry that should not be loses variance in each round, and so goes to zero.
    constexpr double kNegativeShrink = 4.0;
    const Entries& entries = call_.problem.entries;
    set_variances([&](Size j) {
      if (entries.nonnegative && x_[j] < 0) return variances_[j] / kNegativeShrink;
      const double odds = entries.odds.empty() ? 1 : entries.odds[j];
      return (scale_of(j) * odds + energy(x_, j)) / (1 + degrees_of_freedom_at(j));
    });
  }

  // The fit has chosen among similar columns, and its variances do not show that. If another column
  // has the cosine c with column j, and a third makes up for most of the difference, the
  // measurements favour j by about SNR_j (1 - c^2)^2 / 2 nats. This adds the error of a wrong
  // choice, for the largest few entries. A weaker column would need a larger entry, so its cosine
  // is discounted.
  void allow_for_similar_columns() {
    // Each takes two products.
    constexpr Size kFew = 8;
    // A column of a blur or a grid has several, about equally near.
    constexpr double kSimilarColumns = 4;
    std::vector<Size> largest(n_);
    std::iota(largest.begin(), largest.end(), 0);
    const auto end = largest.begin() + std::min(kFew, n_);
    std::partial_sort(largest.begin(), end, largest.end(),
                      [&](Size a, Size b) { return std::isgreater(energy(x_, a), energy(x_, b)); });
    for (auto j = largest.begin(); j != end; ++j) {
      last_.fill(0);
      last_[*j] = 1;
      equations_.predict(last_);
      equations_.pull(last_);
      double alike = 0;  // c^2.
      const double own = last_[*j] / norms_[*j];
      for (Size l = 0; own > 0 && l < n_; ++l)
        alike = std::max(
            alike,
            l == *j ? 0 : energy(last_, l) / std::pow(std::max(norms_[l], norms_[*j]) * own, 2));
      alike = std::min(alike, 1.0);
      const double nats = energy(x_, *j) / errors_[*j] * std::pow(1 - alike, 2) / 2;
      errors_[*j] += static_cast<T>(2 * alike * energy(x_, *j) /
                                    (1 + std::exp(std::min(nats, 50.0)) / kSimilarColumns));
    }
  }

  // The entries' own variances follow the estimate, so it is too sure of its step d away from the
  // ridge estimate. It keeps the share |d|^2 / (|d|^2 + c error). If the entries are as alike as
  // the prior says, d is about as long as the ridge estimate's error. c is the factor by which it
  // is shorter: then the signal lies where the operator looks, and there is little to fill in.
  void shrink_towards_ridge(double error) {
    last_ = x_;
    const Padded<T> errors = errors_;
    set_variances([&](Size j) { return ridge_scale_ * std::exp(ridge_exponent_ * log_norms_[j]); });
    for (int round = 0; round < kRidgeSolves; ++round) {
      equations_.predict(x_);
      find_posterior();
    }
    Padded<T>& step = last_;
    mix(1, step, -1, x_, step);
    const double length = dot(step, step) + 1e-100;
    const double shortfall = std::clamp(sum(errors_) / length, 1.0, kMostShortfall);
    const double share = length / (length + shortfall * error);
    mix(1, x_, share, step, x_);
    for (Size j = 0; j < n_; ++j)
      errors_[j] = static_cast<T>(errors[j] + (1 - share) * energy(step, j));
  }

  void write(Size signal) {
    scale(equations_.factor, x_);
    to_interleaved(x_.data(), n_, parts_, call_.mean(signal));
    for (Size j = 0; j < n_; ++j)
      call_.std(signal)[j] = static_cast<T>(std::sqrt(errors_[j]) * equations_.factor);
  }

  const Call<T>& call_;
  Size n_;
  int parts_;
  Scales norms_;
  Misfit<T>& misfit_;
  NormalEquations<T>& equations_;
  Worker& worker_;
  Padded<T> x_;
  Padded<T> last_;
  Padded<T> probe_;
  Padded<T> variances_;  // Of each part of an entry, before the measurements...
  Padded<T> errors_;     // ...and of its parts together, after them.
  Padded<T> log_norms_;
  double weight_ratio_ = kMostWeightRatio;
  bool binds_ = false;
  typename NormalEquations<T>::Effort effort_{};
  double last_degrees_of_freedom_ = 0;  // When the limit was last raised.
  double scale_ = 1;
  double exponent_ = 0;
  double ridge_scale_ = 1;  // What those were for the ridge estimate.
  double ridge_exponent_ = 0;
};

}  // namespace qiht
