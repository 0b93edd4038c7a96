// The factors of the entries in expectation propagation: what the solver asks of a prior under
// which they are independent and alike. The entries are those of the balanced operator.
#pragma once

#include "qiht/propagation/linear_step.hpp"

namespace qiht {

template <class Real>
class EntryFactors : public Interface {
 public:
  explicit EntryFactors(Size own_count)
      : count(own_count), cavities(count), sites(count), means(count), variances(count) {}

  // Sets the sites to the prior's own moments. The levels have the `energy` sum(y^2), and an entry
  // of one is `unit` to the user. If they are `pooled`, all sites get the same precision.
  virtual void begin(double energy, double unit, bool pooled) = 0;
  // Finds the posterior of each entry from its cavity. The bins have shown this `excess` of misfit.
  virtual void weigh(const ChiSquared& excess) = 0;
  // Moves each site a `share` of the way to the one that matches that posterior.
  virtual void refit(double share, bool pooled) = 0;

  Size count;
  Cavities<Real> cavities;
  GaussianSites<Real> sites;
  Padded<Real> means;
  Padded<Real> variances;
};

// All entries are N(0, s). With d_j the share of entry j's precision that the measurements give,
// the likeliest s is sum(mean^2) / sum(d) (MacKay, 1992). The prior is its own site.
class GaussianFactors final : public EntryFactors<double> {
 public:
  // Signs carry no amplitude, so behind them s stays as it starts.
  GaussianFactors(Size own_count, bool learns) : EntryFactors(own_count), learns_(learns) {}

  void begin(double energy, double /*unit*/, bool /*pooled*/) override {
    first_ = variance_ = energy / static_cast<double>(count);
    sites.precisions.fill(1 / variance_);
    means.fill(0);
    std::fill_n(variances.data(), count, variance_);
  }

  void weigh(const ChiSquared& /*excess*/) override {
    for (Size j = 0; j < count; ++j) {
      const double share = variance_ / (variance_ + cavities.variances[j]);
      means[j] = share * cavities.means[j];
      variances[j] = share * cavities.variances[j];
    }
  }

  void refit(double share, bool /*pooled*/) override {
    if (!learns_) return;
    const double degrees_of_freedom =
        sum_of(count, [&](Size j) { return variances[j] / cavities.variances[j]; });
    const double likeliest = std::max(dot(means, means) / degrees_of_freedom, 1e-12 * first_);
    variance_ *= std::pow(likeliest / variance_, share);
    sites.precisions.fill(1 / variance_);
  }

 private:
  bool learns_;
  double first_ = 1;
  double variance_ = 1;
};

}  // namespace qiht
