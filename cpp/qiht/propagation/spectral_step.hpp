// The linear step for many entries. With one precision for all entries and one for all
// measurements, it is the LMMSE step of message passing, and its variances follow from the spectrum
// of B.
#pragma once

#include "qiht/lmmse/fastest.hpp"
#include "qiht/propagation/linear_step.hpp"

namespace qiht {

template <class T>
class SpectralStep final : public LinearStep<double> {
 public:
  SpectralStep(const Spectrum<T>& spectrum, LinearMap<T>& map, const Shape& shape,
               const Balance& balance)
      : spectrum_(spectrum),
        shape_(shape),
        live_(spectrum.live, shape.n),
        unknowns_(live_.size() * shape.signal_parts),
        rows_(shape.m * shape.measurement_parts),
        x_(unknowns_),
        z_(rows_),
        scratch_(rows_),
        products_(map, shape, balance, live_, 1, scratch_.data()),
        lmmse_(spectrum, map, shape, balance, 1, scratch_.data()) {}

  bool pools_entries() const override { return true; }
  bool pools_rows() const override { return true; }

  void multiply(const Padded<double>& x, Padded<double>& z) override {
    each_entry([&](Size own, Size j) { x_[own] = static_cast<T>(x[j]); });
    products_.put_signal(0, x_);
    products_.forward(1);
    z_.fill(0);
    products_.add_measurements(0, 1, z_);
    std::copy_n(z_.data(), rows_, z.data());
  }

  // With d degrees of freedom, the cavity of the entries has the mean r + (x - r) n / d.
  void solve(const GaussianSites<double>& entries, const GaussianSites<double>& rows,
             Cavities<double>& of_entries) override {
    const double variance = 1 / entries.precisions[live_[0]];
    const double weight = rows.precisions[0];
    x_.fill(0);
    z_.fill(0);
    each_entry([&](Size own, Size j) { x_[own] = static_cast<T>(entries.pulls[j] * variance); });
    for (Size i = 0; i < rows_; ++i) z_[i] = static_cast<T>(rows.pulls[i] / weight);
    LmmseProblem<T> problem{x_, z_, regularisation_ = 1 / (variance * weight)};
    lmmse_.solve({&problem});
    const DegreesOfFreedom degrees(spectrum_, shape_.signal_parts, regularisation_);
    const auto count = static_cast<double>(unknowns_);
    const double decided = std::max(degrees.decided, count / kVaguest<double>);
    of_entries.means.fill(0);
    std::fill_n(of_entries.variances.data(), shape_.n * shape_.signal_parts,
                variance * kVaguest<double>);  // For those that are not measured.
    each_entry([&, own_variance = variance * std::max(degrees.undecided(count) / decided,
                                                      1 / kVaguest<double>)](Size own, Size j) {
      of_entries.means[j] = entries.pulls[j] * variance + x_[own] * count / decided;
      of_entries.variances[j] = own_variance;
    });
  }

  // And that of the measurements has the mean q - (q - B x) m / (m - d).
  void predict(const GaussianSites<double>& rows, Cavities<double>& of_rows) override {
    const DegreesOfFreedom degrees(spectrum_, shape_.signal_parts, regularisation_);
    const auto count = static_cast<double>(rows_);
    const double open = std::max(degrees.undecided(count), count / kVaguest<double>);
    const double variance = 1 / rows.precisions[0];
    for (Size i = 0; i < rows_; ++i)
      of_rows.means[i] = rows.pulls[i] * variance - z_[i] * count / open;
    of_rows.variances.fill(variance * degrees.decided / open);
  }

 private:
  // Calls visit(its place among the live entries, its place among all).
  template <class Visit>
  void each_entry(Visit visit) const {
    for (int part = 0; part < shape_.signal_parts; ++part) {
      for (Size j = 0; j < live_.size(); ++j)
        visit(part * live_.size() + j, part * shape_.n + live_[j]);
    }
  }

  const Spectrum<T>& spectrum_;
  Shape shape_;
  LiveColumns live_;
  Size unknowns_;
  Size rows_;
  Padded<T> x_;
  Padded<T> z_;
  Padded<T> scratch_;
  BalancedMap<T> products_;
  AnyLmmse<T> lmmse_;
  double regularisation_ = 1;
};

}  // namespace qiht
