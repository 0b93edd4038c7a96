// The first stage of the fit for samples: the Wiener estimate, under a learned power spectrum.
#pragma once

#include "qiht/fit/normal_equations.hpp"
#include "qiht/fit/power_spectrum.hpp"

namespace qiht {

template <class T>
class LinearFit {
 public:
  LinearFit(const std::vector<Size>& grid, int parts, Misfit<T>& misfit,
            NormalEquations<T>& equations)
      : misfit_(misfit), equations_(equations), spectrum_(grid, parts), errors_(spectrum_.size()) {}

  // Writes the DCT of the estimate into c, and returns the sum of its posterior variances. `probe`
  // is scratch space.
  EIGEN_DONT_INLINE double solve(Padded<T>& c, Padded<T>& probe) {
    c.fill(0);
    probe.fill(0);
    begin();
    equations_.z.fill(0);
    for (int round = 1;; ++round) {
      set_precisions();
      equations_.gradient_at(c);
      equations_.solve(c, equations_.kClosely);
      equations_.solve_probe(probe);
      const std::vector<PowerSpectrum::Findings> found = findings(c, probe);
      if (round == kRounds) return sum_of(spectrum_.size(), [&](Size b) { return errors_[b]; });
      equations_.predict(c);
      spectrum_.learn(found);
      const double freedom = sum_of(spectrum_.size(), [&](Size b) { return found[b].freedom; });
      misfit_.learn_noise(kDiscount * misfit_.noise_shown_by_fit(equations_.z, freedom),
                          kFastestFall, round > kRoundsBeforeRise ? 1 / kFastestFall : 1);
      equations_.reweigh(error_of_z() / kStiffest);
      if (round % kRoundsPerProbing != 0) continue;
      measure_information();
      equations_.predict(c);
    }
  }

  // The sum of the posterior variances again, under the weights as they are now.
  double error(Padded<T>& probe) {
    set_precisions();
    probe.fill(0);
    equations_.solve_probe(probe);
    findings(probe, probe);
    return sum_of(spectrum_.size(), [&](Size b) { return errors_[b]; });
  }

 private:
  static constexpr int kRounds = 10;
  static constexpr int kRoundsPerProbing = 4;
  // White noise and a flat spectrum explain the same levels, so noise has to earn its place. It is
  // discounted, and may not rise until the spectrum has had its chance.
  static constexpr double kDiscount = 0.7;
  static constexpr int kRoundsBeforeRise = 3;
  static constexpr double kFastestFall = 0.05;
  // No measurement is over this many times as sure as the estimate, which keeps the steps few.
  static constexpr double kStiffest = 300;

  void set_precisions() {
    for (Size j = 0; j < equations_.size; ++j)
      equations_.precisions[j] = static_cast<T>(1 / spectrum_.variances[spectrum_.band(j)]);
  }

  // The mean variance that the errors give a measurement, as far as the preconditioner knows.
  double error_of_z() const {
    const double weighted = sum_of(equations_.size, [&](Size j) {
      return equations_.information[j] * errors_[spectrum_.band(j)] /
             spectrum_.counts[spectrum_.band(j)];
    });
    return weighted / misfit_.row_weight;
  }

  void begin() {
    constexpr double kFirstShare = 0.1;  // Of the levels' variance, which the first guess explains.
    measure_information();
    std::vector<double> sums(spectrum_.size());
    for (Size j = 0; j < equations_.size; ++j) sums[spectrum_.band(j)] += equations_.information[j];
    const double weight = sum(misfit_.weights);
    // A column has a norm of about one, so this is the mean's energy if it is all that is measured.
    spectrum_.begin(sums, kFirstShare * weight * misfit_.levels.spread,
                    misfit_.levels.power * misfit_.levels.count);
  }

  // The probes leave an error in each logarithm. It is shrunk towards the mean of its band as far
  // as that error explains the scatter.
  void measure_information() {
    // The mean and the variance of the log of a mean of eight squared Gaussians.
    constexpr double kBias = -0.13;
    constexpr double kChance = 0.284;
    equations_.measure_information();
    Padded<T>& logs = equations_.information;
    for (Size at = 0; at < logs.size(); at += Pack<T>::kSize)
      logs.put(at, log(max(logs.at(at), 1e-20)));
    std::vector<double> means(spectrum_.size());
    std::vector<double> kept(spectrum_.size());
    for (Size j = 0; j < equations_.size; ++j) {
      means[spectrum_.band(j)] += logs[j];
      kept[spectrum_.band(j)] += logs[j] * logs[j];
    }
    for (Size b = 0; b < spectrum_.size(); ++b) {
      const double count = std::max(spectrum_.counts[b], 1.0);
      means[b] /= count;
      kept[b] = 1 - kChance / std::max(kept[b] / count - means[b] * means[b], kChance);
    }
    for (Size j = 0; j < equations_.size; ++j) {
      const int b = spectrum_.band(j);
      logs[j] = static_cast<T>(means[b] + kept[b] * (logs[j] - means[b]) - kBias);
    }
    for (Size at = 0; at < logs.size(); at += Pack<T>::kSize) logs.put(at, exp(logs.at(at)));
  }

  std::vector<PowerSpectrum::Findings> findings(const Padded<T>& c, const Padded<T>& probe) {
    std::vector<PowerSpectrum::Findings> found(spectrum_.size());
    std::vector<double> open(
        spectrum_.size());  // The coefficients that the measurements leave open.
    for (Size j = 0; j < equations_.size; ++j) {
      found[spectrum_.band(j)].energy += c[j] * c[j];
      open[spectrum_.band(j)] += probe[j] * equations_.probe(j);
    }
    for (Size b = 0; b < spectrum_.size(); ++b) {
      open[b] = std::clamp(open[b], 0.0, spectrum_.counts[b]);
      found[b].freedom = spectrum_.counts[b] - open[b];
      errors_[b] = open[b] * spectrum_.variances[b];
    }
    return found;
  }

  Misfit<T>& misfit_;
  NormalEquations<T>& equations_;
  PowerSpectrum spectrum_;
  std::vector<double> errors_;  // The sum of the posterior variances in each band.
};

}  // namespace qiht
