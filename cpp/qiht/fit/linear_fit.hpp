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
    const int kRounds = tune("ROUNDS", 10);
    constexpr int kMostSteps = 30;
    const double kDiscount = tune("DF", 0.3);
    const double tolerance = tune("TOL", 5e-4) * std::min(misfit_.levels.count, static_cast<double>(equations_.size));
    c.fill(0);
    probe.fill(0);
    begin();
    equations_.z.fill(0);
    double error = 0;
    for (int round = 1; round <= kRounds; ++round) {
      for (Size j = 0; j < equations_.size; ++j)
        equations_.precisions[j] = static_cast<T>(1 / spectrum_.variances[spectrum_.band(j)]);
      equations_.gradient_at(c);
      equations_.solve(c, tolerance, kMostSteps);
      equations_.solve_probe(probe, tolerance, kMostSteps);
      double freedom = 0;
      const std::vector<PowerSpectrum::Findings> found = findings(c, probe);
      error = 0;
      for (Size b = 0; b < spectrum_.size(); ++b) {
        freedom += found[b].freedom;
        error += open_[b] * spectrum_.variances[b];
      }
      equations_.predict(c);
      if (tune("QF", 0)) std::printf("  round %d steps %ld noise/q %.3g dof %.1f err %.3g\n", round, equations_.steps, misfit_.noise / misfit_.levels.typical_variance(), freedom, error / dot(c, c));
      if (round == kRounds) break;
      spectrum_.learn(found);
      // Noise has to earn its place: it is discounted until the spectrum has had its chance.
      const double free = std::max(1 - freedom / misfit_.levels.count, tune("FREE", 0.05));
      misfit_.learn_noise(equations_.z, free, round < tune("DISC", 0) ? kDiscount : 1, round > tune("CAP", 3));
      const double before = misfit_.row_weight;
      misfit_.reweigh(equations_.z, error / static_cast<double>(misfit_.levels.size()) / tune("STIFF1", 300));
      scale(misfit_.row_weight / before, equations_.information);
      if (round % 4 != 0) continue;
      measure_information();
      equations_.predict(c);
    }
    return error;
  }

 private:
  void begin() {
    const double kFirstShare = tune("FIRST", 0.1);  // Of the levels' variance, which the first guess explains.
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
