// The first stage of the fit for samples: the Wiener estimate, under a learned power spectrum.
#pragma once

#include "qiht/fit/normal_equations.hpp"
#include "qiht/fit/power_spectrum.hpp"

namespace qiht {

template <class T>
class LinearFit {
 public:
  LinearFit(const std::vector<Size>& grid, int parts, Misfit<T>& misfit, NormalEquations<T>& equations)
      : misfit_(misfit), equations_(equations), spectrum_(grid, parts) {}

  // Writes the DCT of the estimate into c, and returns the sum of its posterior variances. `probe`
  // is scratch space.
  EIGEN_DONT_INLINE double solve(Padded<T>& c, Padded<T>& probe) {
    c.fill(0);
    probe.fill(0);
    begin();
    equations_.z.fill(0);
    double error = 0;
    for (int round = 1; round <= kRounds; ++round) {
      for (Size j = 0; j < equations_.size; ++j)
        equations_.precisions[j] = static_cast<T>(1 / spectrum_.variances[spectrum_.band(j)]);
      equations_.gradient_at(c);
      equations_.solve(c, equations_.kClosely);
      equations_.solve_probe(probe);
      double freedom = 0;
      const std::vector<PowerSpectrum::Findings> found = findings(c, probe);
      error = 0;
      for (Size b = 0; b < spectrum_.size(); ++b) {
        freedom += found[b].freedom;
        error += open_[b] * spectrum_.variances[b];
      }
      if (round == kRounds) break;
      equations_.predict(c);
      spectrum_.learn(found);
      misfit_.learn_noise(kDiscount * misfit_.noise_shown_by_fit(equations_.z, freedom), kFastestFall,
                          round > kRoundsBeforeRise ? 1 / kFastestFall : 1);
      const double before = misfit_.row_weight;
      misfit_.reweigh(equations_.z, error / static_cast<double>(misfit_.levels.size()) / kStiffest);
      scale(misfit_.row_weight / before, equations_.information);
      if (round % kRoundsPerProbing != 0) continue;
      measure_information();
      equations_.predict(c);
    }
    return error;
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

  // The probes leave an error in each logarithm. It is shrunk towards the mean of its band as far as
  // that error explains the scatter.
  void measure_information() {
    // The mean and the variance of the log of a mean of eight squared Gaussians.
    constexpr double kBias = -0.13;
    constexpr double kChance = 0.284;
    equations_.measure_information();
    Padded<T>& logs = equations_.information;
    for (Size at = 0; at < logs.size(); at += Pack<T>::kSize) logs.put(at, log(max(logs.at(at), 1e-20)));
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
    open_.assign(spectrum_.size(), 0);
    for (Size j = 0; j < equations_.size; ++j) {
      found[spectrum_.band(j)].energy += c[j] * c[j];
      open_[spectrum_.band(j)] += probe[j] * equations_.probe(j);
    }
    for (Size b = 0; b < spectrum_.size(); ++b) {
      open_[b] = std::clamp(open_[b], 0.0, spectrum_.counts[b]);
      found[b].freedom = spectrum_.counts[b] - open_[b];
    }
    return found;
  }

  Misfit<T>& misfit_;
  NormalEquations<T>& equations_;
  PowerSpectrum spectrum_;
  std::vector<double> open_;  // The coefficients of each band that the measurements leave open.
};

}  // namespace qiht
