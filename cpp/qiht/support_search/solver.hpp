// The posterior of a sparse signal behind any operator, by a search for its support.
//
// Gaussian sites stand in for the bins, with the weights W and the targets t. A support S, whose
// entries have the prior variances V, then has the evidence
//   p(t | S) = N(t; 0, W^-1 + A_S V A_S^H)        (Tipping and Faul, 2003).
//
// In each round, entries are added, dropped and swapped while p(t | S) p(S) rises (`moves.hpp`, on
// the updates of `regression.hpp`). Then the sites are fitted to the new posterior (`sites.hpp`).
// At the end, a Gibbs sampler averages over the supports around the best one (`averaging.hpp`).
//
// The method assumes nothing of the operator. It assumes that a few entries stand clear of the
// noise and the rest are zero, and its answer stands only if they do.
#pragma once

#include "qiht/posterior/finish.hpp"
#include "qiht/support_search/averaging.hpp"
#include "qiht/support_search/sites.hpp"

namespace qiht {

// The part of the search that does not depend on the operator's precision. It runs in double
// precision.
template <int kParts>
class SupportSearch {
 public:
  SupportSearch(const ChannelModel& model, const Shape& shape, const PooledColumns& pool,
                bool nonnegative, const std::vector<double>& log_odds)
      : sites(model, shape),
        residual(sites.z.size()),
        pool_(pool),
        regression_(shape, model.offset, pool, sites.weights),
        moves_(regression_, pool, shape.n, nonnegative, log_odds),
        last_z_(sites.z.size()) {}

  // After the sites have begun, for columns with a norm of about one.
  void begin() {
    // The first guess at the number of entries. The first round revises it.
    constexpr double kFewEntries = 8;
    moves_.slab = sites.levels.variance * sites.levels.count / (kFewEntries * kParts) + 1e-100;
    support.clear();
    places_.clear();
    variances_.clear();
    sites.standardise(residual);
  }

  // Takes a round on the pool, and returns the squared change of the estimate, in units of its
  // variance. That is infinite while the noise is discounted.
  EIGEN_DONT_INLINE double round(Size capacity) {
    std::iota(places_.begin(), places_.end(), 0);  // The pool starts with the support.
    regression_.begin(sites.targets, places_, variances_);
    moves_.improve(capacity);
    support.clear();
    places_.clear();
    variances_.clear();
    for (Size a = 0; a < regression_.size(); ++a) {
      places_.push_back(regression_.entries[a].place);
      support.push_back(pool_.columns[regression_.entries[a].place]);
      variances_.push_back(moves_.own_choice(a).variance);
    }
    last_z_ = sites.z;
    regression_.predict(sites.z, sites.z_variances);
    const bool was_discounted = sites.discounts_noise;
    const double last_noise =
        sites.noise_variance + kVisibleNoise * sites.levels.typical_variance();
    sites.update(regression_.size() < capacity);
    sites.standardise(residual);
    if (was_discounted) return std::numeric_limits<double>::infinity();
    const double of_z = sum_of(sites.levels.size(), [&](Size i) {
      return sites.weights[i] * std::pow(sites.z[i] - last_z_[i], 2);
    });
    const double new_noise = sites.noise_variance + kVisibleNoise * sites.levels.typical_variance();
    return of_z / static_cast<double>(kParts * std::max<Size>(regression_.size(), 1)) +
           std::pow(std::log(new_noise / last_noise), 2);
  }

  SupportAverage<kParts> average() { return {regression_, moves_, pool_.size()}; }

  // Refits the sites without their pull to the levels, now that the support is chosen. Only an
  // outer bin keeps some of that pull.
  void polish() {
    for (int step = 0; step < kPolishes; ++step) {
      sites.on_levels = false;
      sites.update(false);
      regression_.begin(sites.targets, places_, variances_);
      regression_.predict(sites.z, sites.z_variances);
    }
  }

  // The share of the entries that are within twice the size at which they would be seen at all.
  double marginal_share() const {
    // The log-evidence goes as the square of the size.
    constexpr double kMarginal = 4;
    const Size count = regression_.size();
    const double least = kMarginal * moves_.cost(count - 1);
    return sum_of(count,
                  [&](Size a) { return moves_.own_choice(a).log_evidence < least ? 1.0 : 0.0; }) /
           static_cast<double>(count);
  }

  // The prior odds of one more entry.
  double odds() const { return std::exp(-moves_.cost(regression_.size())); }

  // The variance of an entry outside the pool, over `odds()`: its variance if it is present, times
  // the evidence for that when the residual does not pull on it. `precision` is its column's.
  double variance_outside(double precision) const {
    const double widening = 1 + moves_.slab * precision;
    return kParts * moves_.slab / (widening * (kParts == 1 ? std::sqrt(widening) : widening));
  }

  AnchoredSites sites;
  Padded<double> residual;
  std::vector<Index> support;

 private:
  // The sites are damped, so they take a few steps to leave the levels.
  static constexpr int kPolishes = 3;
  // A change of the noise matters only beside this share of the variance of a level.
  static constexpr double kVisibleNoise = 0.3;

  const PooledColumns& pool_;
  Regression<kParts> regression_;
  SupportMoves<kParts> moves_;
  std::vector<Size> places_;       // Of the support in the pool...
  std::vector<double> variances_;  // ...and of its priors.
  Padded<double> last_z_;
};

// One thread's solver.
template <class T, int kParts>
class SupportSearchSolver {
 public:
  SupportSearchSolver(const Call<T>& call, const Scales& norms, Worker& worker)
      : call_(call),
        shape_(call.problem.shape),
        worker_(worker),
        norms_(norms),
        factor_(1 / call.column_norm()),
        capacity_(capacity_for(*call.instrument.op, shape_)),
        map_(call.instrument.op->linear_map(shape_)),
        pool_(*map_, shape_, call.instrument.op->block(), norms, factor_),
        search_(call.problem.channel, shape_, pool_, call.problem.entries.nonnegative, log_odds_),
        z_(shape_.m * shape_.measurement_parts),
        finish_(call, *map_, z_.data(), worker) {}

  // The most entries that it looks for. A round costs about m k^2, and a column of a fast transform
  // costs a whole product.
  static Size capacity_for(const Operator<T>& op, const Shape& shape) {
    const auto n = static_cast<double>(shape.n);
    // These are more than the working set's, as the methods that come next do worse on such
    // columns.
    constexpr double kOfMatrix = 4;
    constexpr double kOfTransform = 6;
    const auto cheap =
        static_cast<Size>(op.is_matrix() ? kOfMatrix * std::sqrt(n) : kOfTransform * std::log2(n));
    const Size determined = shape.m * shape.measurement_parts / (Size{2} * shape.signal_parts);
    return std::min({cheap, determined, Pool<T>::room(shape)});
  }

  // Solves signals that share a support, and tells whether their answers stand.
  bool solve(Size first, Size count) {
    const std::vector<double>& odds = call_.problem.entries.odds;
    log_odds_.resize(odds.size());
    for (std::size_t j = 0; j < odds.size(); ++j)
      log_odds_[j] = odds[j] > 0 ? std::log(odds[j]) : -1e100;
    std::vector<Summary> summaries(count);
    std::vector<std::vector<Index>> supports;
    for (Size i = 0; count > 1 && i < count; ++i) {
      search(first + i, summaries[i]);
      supports.push_back(search_.support);
    }
    Size accepted = 0;
    for (Size i = 0; i < count; ++i) {
      if (count > 1) take_odds_from_others(supports, i);
      accepted += search(first + i, summaries[i]);
    }
    if (2 * accepted <= count) return false;
    for (Size i = 0; i < count; ++i) finish_(first + i, summaries[i]);
    return true;
  }

 private:
  // By then, two supports of nearly equal evidence are taking turns.
  static constexpr std::int64_t kMostRounds = 30;
  // The entries of a compressible signal go on down into the noise, so many are marginal.
  static constexpr double kMostMarginal = 0.4;
  // The more entries there are for each measurement, the more supports fit by chance, most of which
  // no sampler finds. So that load is limited, and so is its product with norm(std) / norm(x) on
  // the support.
  static constexpr double kMostEntriesPerMeasurement = 1.0 / 3;
  static constexpr double kMostLoadTimesError = 0.012;
  // A round gets as far as several updates of message passing, which `tol` is meant for.
  static constexpr double kUpdatesPerRound = 10;

  // The other signals of a group vote for the entries that they found alone, and set the odds.
  void take_odds_from_others(const std::vector<std::vector<Index>>& supports, Size own) {
    constexpr double kUnvoted = 0.03;  // The share of the odds that is spread evenly.
    std::vector<double> votes(shape_.n);
    for (Size i = 0; i < static_cast<Size>(supports.size()); ++i) {
      for (const Index column : supports[i]) votes[column] += i != own;
    }
    const double mean = sum_of(shape_.n, [&](Size j) { return votes[j] * votes[j]; }) /
                        static_cast<double>(shape_.n);
    log_odds_.clear();
    for (Size j = 0; mean > 0 && j < shape_.n; ++j)
      log_odds_.push_back(std::log((1 - kUnvoted) * votes[j] * votes[j] / mean + kUnvoted));
  }

  bool search(Size signal, Summary& summary) {
    const RecoverOptions& options = call_.options;
    search_.sites.begin(call_.observed(signal), 4 * std::numeric_limits<float>::epsilon());
    search_.begin();
    pool_.clear();
    summary = {Method::kSupportSearch, Status::kMaxIter};
    const double reach = kUpdatesPerRound * options.tol;
    bool crowded = false;
    while (summary.iterations < options.max_iter && !crowded && !worker_.stop_requested()) {
      pool_.choose(search_.support, search_.residual, log_odds_);
      const bool was_discounted = search_.sites.discounts_noise;
      const double change = search_.round(capacity_);
      ++summary.iterations;
      crowded = !was_discounted && static_cast<Size>(search_.support.size()) >= capacity_ &&
                capacity_ < shape_.n;
      if (options.tol > 0 && (change < reach * reach || summary.iterations == kMostRounds)) {
        summary.status = Status::kTolerance;
        break;
      }
    }
    if (summary.iterations == 0) return false;
    const bool small_and_clear = !crowded && entries_per_measurement() > 0 &&
                                 entries_per_measurement() < kMostEntriesPerMeasurement &&
                                 search_.marginal_share() <= kMostMarginal;
    if (!small_and_clear && call_.problem.entries.group == 1) return false;
    odds_ = search_.odds();
    search_.polish();
    write(signal, search_.average(), summary);
    return small_and_clear && chance_fit_is_unlikely(signal);
  }

  double entries_per_measurement() const {
    return static_cast<double>(search_.support.size() * kParts) / search_.sites.levels.count;
  }

  bool chance_fit_is_unlikely(Size signal) const {
    double variance = 0;
    double energy = 0;
    for (const Index j : search_.support) {
      variance += std::pow(call_.std(signal)[j], 2);
      for (int part = 0; part < kParts; ++part)
        energy += std::pow(call_.mean(signal)[j * kParts + part], 2);
    }
    return entries_per_measurement() * std::sqrt(variance / energy) < kMostLoadTimesError;
  }

  void write(Size signal, const SupportAverage<kParts>& average, Summary& summary) {
    const AnchoredSites& sites = search_.sites;
    T* mean = call_.mean(signal);
    T* deviations = call_.std(signal);
    std::fill_n(mean, shape_.n * kParts, T{0});
    const double mean_weight = sum(sites.weights) / static_cast<double>(sites.levels.size());
    for (Size j = 0; j < shape_.n; ++j) {
      const double variance =
          odds_ * search_.variance_outside(std::pow(norms_[j] * factor_, 2) * mean_weight);
      deviations[j] = static_cast<T>(std::sqrt(variance) * factor_);
    }
    for (Size place = 0; place < pool_.size(); ++place) {
      const Index j = pool_.columns[place];
      for (int part = 0; part < kParts; ++part)
        mean[j * kParts + part] = static_cast<T>(average.means[place].parts[part] * factor_);
      deviations[j] =
          std::max(deviations[j], static_cast<T>(std::sqrt(average.variances[place]) * factor_));
    }
    summary.noise_variance = sites.noise_variance;
    summary.resolution = sum(sites.z_variances) / std::max(sites.levels.count, 1.0);
    summary.flips = sites.flips;
    summary.offsets = sites.offsets;
    summary.amplitude_variance = sites.amplitude_variance();
  }

  const Call<T>& call_;
  const Shape& shape_;
  Worker& worker_;
  Scales norms_;
  double factor_;  // It gives a typical column a norm of one.
  Size capacity_;
  double odds_ = 0;
  std::vector<double> log_odds_;
  std::unique_ptr<LinearMap<T>> map_;
  Pool<T> pool_;
  SupportSearch<kParts> search_;
  Padded<T> z_;
  Finish<T> finish_;
};

}  // namespace qiht
