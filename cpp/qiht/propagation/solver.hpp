// Expectation propagation (Minka, 2001) for signals that are not sparse: their entries are
// Gaussian, or symbols.
//
// The posterior is a product of one factor for each entry and one for each measurement. A Gaussian
// site stands in for each factor. A round has three steps:
//
// 1. Each bin gets a site with the precision w_i (`bin_factors.hpp`).
// 2. The sites give a Gaussian posterior, with the covariance C = (B^T diag(w) B + diag(l))^-1, and
//    so a cavity for each factor (`linear_step.hpp`).
// 3. Each entry gets a site with the precision l_j (`entry_factors.hpp`, `symbol_factors.hpp`).
//
// Its answer always stands.
#pragma once

#include "qiht/posterior/finish.hpp"
#include "qiht/propagation/bin_factors.hpp"
#include "qiht/propagation/symbol_factors.hpp"

namespace qiht {

// One thread's solver. It works in the precision Real. `alphabets` is empty under the Gaussian
// prior.
template <class T, class Real>
class PropagationSolver {
 public:
  PropagationSolver(const Call<T>& call, const std::vector<Alphabet>& alphabets, LinearMap<T>& map,
                    Worker& worker)
      : call_(call),
        shape_(call.problem.shape),
        worker_(worker),
        bins_(call.problem.channel, call.instrument.balance, shape_),
        last_(shape_.n * shape_.signal_parts),
        z_(shape_.m * shape_.measurement_parts),
        finish_(call, map, z_.data(), worker) {
    if (!alphabets.empty()) {
      entries_ = &symbols_.emplace(alphabets, shape_, call.instrument.balance.columns);
    } else if constexpr (std::is_same_v<Real, double>) {
      entries_ =
          &gaussian_.emplace(shape_.n * shape_.signal_parts, !call.problem.channel.signs_only);
    }
  }

  void solve(Size signal, LinearStep<Real>& step) {
    begin(signal, step);
    Summary summary{Method::kPropagation, Status::kMaxIter};
    while (!worker_.stop_requested()) {
      const std::int64_t round = ++summary.iterations;
      // Most signals need no damping. For the others it grows, until no cycle survives.
      const double share = std::min(kUndampedRounds / static_cast<double>(round), 1.0);
      bins_.refit(step.pools_rows(), round, share);
      step.solve(entries_->sites, bins_.sites, entries_->cavities);
      entries_->weigh(bins_.excess);
      const double change = movement();
      if (round > 1 && std::isnan(change)) summary.status = Status::kDiverged;
      if (round > 1 && change < std::pow(kReach * call_.options.tol, 2))
        summary.status = Status::kTolerance;
      if (summary.status != Status::kMaxIter || round >= call_.options.max_iter)
        return write(signal, summary);
      step.predict(bins_.sites, bins_.cavities);
      entries_->refit(share, step.pools_entries());
    }
  }

 private:
  // Most signals have ended by then.
  static constexpr double kUndampedRounds = 6;
  // A round gets as far as this many updates of message passing, which `tol` is meant for.
  static constexpr double kReach = 10;
  // Where a noise that is learned starts, as a share of the power. Under the Gaussian prior, noise
  // and signal may look just alike, so there it starts at zero and rises only on clear evidence.
  static constexpr double kFirstNoise = 0.04;

  void begin(Size signal, LinearStep<Real>& step) {
    const double rows = bins_.channel.count();
    const double power = bins_.observe(call_.observed(signal));
    entries_->begin(power * rows, call_.entry_unit(signal), step.pools_entries());
    step.multiply(entries_->means, bins_.cavities.means);
    // The columns have norms of one.
    const double variance = sum(entries_->variances) / rows;
    bins_.cavities.variances.fill(static_cast<Real>(variance));
    bins_.begin(variance, symbols_ ? kFirstNoise : 0);
  }

  // How far the cavities of the entries have moved since the last call: the mean of twice their
  // Kullback-Leibler divergence, to second order.
  double movement() {
    using P = Pack<Real, 2>;
    constexpr double kRounding = 30 * std::numeric_limits<T>::epsilon();
    const double total = sum_of_packs<P>(0, padded(entries_->count), [&](Size at) {
      const P mean = entries_->cavities.means.template at<2>(at);
      const P variance = entries_->cavities.variances.template at<2>(at);
      const P last_variance = last_.variances.template at<2>(at);
      const P moved = mean - last_.means.template at<2>(at);
      const P widened = (variance - last_variance) / (variance + last_variance);
      last_.means.put(at, mean);
      last_.variances.put(at, variance);
      return moved * moved / fma(mean * mean, kRounding * kRounding, variance) +
             2 * widened * widened;
    });
    return total / static_cast<double>(entries_->count);
  }

  void write(Size signal, Summary summary) {
    const Size n = shape_.n;
    const int parts = shape_.signal_parts;
    T* mean = call_.mean(signal);
    T* deviations = call_.std(signal);
    for (Size j = 0; j < n; ++j) {
      const double inverse = 1 / call_.instrument.balance.columns[j];
      double variance = 0;
      for (int part = 0; part < parts; ++part) {
        mean[j * parts + part] = static_cast<T>(entries_->means[part * n + j] * inverse);
        variance += entries_->variances[part * n + j];
      }
      deviations[j] = static_cast<T>(std::sqrt(variance) * inverse);
    }
    summary.noise_variance = bins_.noise;
    summary.flips = bins_.flips;
    summary.offsets = bins_.channel.offsets();
    if (symbols_) {
      const int bits = call_.problem.entries.bits();
      symbols_->decide(bits, call_.results.symbols + signal * n,
                       call_.results.llr + signal * n * bits);
      if (symbols_->misfit > most_chi_squared(static_cast<double>(entries_->count)))
        summary.doubt = Doubt::kOffPoints;
    } else {
      summary.resolution = sum(entries_->variances) / bins_.channel.count();
      summary.amplitude_variance = bins_.amplitude_variance();
      summary.cause_of_variance = Doubt::kUndetermined;
    }
    finish_(signal, summary);
  }

  const Call<T>& call_;
  const Shape& shape_;
  Worker& worker_;
  BinFactors<Real> bins_;
  std::optional<GaussianFactors> gaussian_;
  std::optional<SymbolFactors<Real>> symbols_;
  EntryFactors<Real>* entries_ = nullptr;
  Cavities<Real> last_;
  Padded<T> z_;
  Finish<T> finish_;
};

}  // namespace qiht
