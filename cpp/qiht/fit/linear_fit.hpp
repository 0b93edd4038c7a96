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
      : grid_(grid),
        parts_(parts),
        misfit_(misfit),
        equations_(equations),
        spectrum_(grid, parts, false) {}

  // Writes the coefficients of the estimate into c, and returns the sum of its posterior variances.
  // `probe` is scratch space.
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
      const double degrees_of_freedom =
          sum_of(spectrum_.size(), [&](Size b) { return found[b].degrees_of_freedom; });
      misfit_.learn_noise(kDiscount * misfit_.noise_shown_by_fit(equations_.z, degrees_of_freedom),
                          kFastestFall, round > kRoundsBeforeRise ? 1 / kFastestFall : 1);
      equations_.reweigh(error_of_z() / kMostWeightRatio);
      if (round % kRoundsPerProbing != 0) continue;
      diagonal_ = diagonal_ && equations_.measure_diagonal();
      if (!diagonal_) measure_information();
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
  // The spectrum and the noise change little after these rounds.
  static constexpr int kRounds = 10;
  // The preconditioner takes eight products, and the weights change slowly.
  static constexpr int kRoundsPerProbing = 4;
  // White noise and a flat spectrum explain the same levels, and the spectrum gets the benefit of
  // the doubt: the noise is discounted, and may not rise in the first rounds.
  static constexpr double kDiscount = 0.7;
  static constexpr int kRoundsBeforeRise = 3;
  // One round multiplies the noise variance by at least this, and by at most its inverse.
  static constexpr double kFastestFall = 0.05;
  // No measurement is over this many times as sure as the estimate, which keeps the steps few.
  static constexpr double kMostWeightRatio = 300;

  void set_precisions() {
    std::vector<T> inverses;
    inverses.reserve(spectrum_.variances.size());
    for (const double variance : spectrum_.variances)
      inverses.push_back(static_cast<T>(1 / variance));
    spectrum_.each(inverses,
                   [to = equations_.precisions.data()](Size j, T value) { to[j] = value; });
  }

  std::vector<double> information_by_band() const {
    return spectrum_.sums([from = equations_.information.data()](Size j) { return from[j]; });
  }

  // The mean variance that the errors give a measurement, as far as the preconditioner knows.
  double error_of_z() const {
    const std::vector<double> information = information_by_band();
    const double weighted = sum_of(spectrum_.size(), [&](Size b) {
      return information[b] * errors_[b] / std::max(spectrum_.counts[b], 1.0);
    });
    return weighted / misfit_.row_weight;
  }

  // Periodic waves are taken only where they make the equations diagonal, and cosines do not.
  void choose_basis() {
    Basis<T>& basis = equations_.basis;
    const bool was_periodic = basis.periodic();
    for (const bool periodic : {false, true}) {
      basis.set_periodic(periodic);
      diagonal_ = equations_.measure_diagonal();
      if (diagonal_) break;
    }
    if (!diagonal_) basis.set_periodic(false);
    if (basis.periodic() != was_periodic) spectrum_ = {grid_, parts_, basis.periodic()};
  }

  void begin() {
    constexpr double kFirstShare = 0.1;  // Of the levels' variance, which the first guess explains.
    choose_basis();
    errors_.resize(spectrum_.size());
    if (!diagonal_) measure_information();
    const double weight = sum(misfit_.weights);
    // A column has a norm of about one, so this is the mean's energy if it is all that is measured.
    spectrum_.begin(information_by_band(), kFirstShare * weight * misfit_.levels.variance,
                    misfit_.levels.power * misfit_.levels.count);
  }

  // The probes leave an error in each logarithm. It is shrunk towards the mean of its band as far
  // as that error explains the scatter.
  void measure_information() {
    // The mean and the variance of the log of a mean of eight squared Gaussians.
    constexpr double kBias = -0.13;
    constexpr double kChance = 0.284;
    equations_.measure_information();
    using P = Pack<T>;
    T* logs = equations_.information.data();
    const Size size = equations_.information.size();
    parallel_packs<P>(size, [=](Size at) { log(max(P::load(logs + at), 1e-20)).store(logs + at); });
    const std::vector<double> sums = information_by_band();
    const std::vector<double> squares = spectrum_.sums([=](Size j) { return logs[j] * logs[j]; });
    std::vector<std::array<T, 2>> shrinkages;  // A slope and an intercept for each band.
    for (Size b = 0; b < spectrum_.size(); ++b) {
      const double count = std::max(spectrum_.counts[b], 1.0);
      const double mean = sums[b] / count;
      const double kept = 1 - kChance / std::max(squares[b] / count - mean * mean, kChance);
      shrinkages.push_back({static_cast<T>(kept), static_cast<T>((1 - kept) * mean - kBias)});
    }
    spectrum_.each(shrinkages, [=](Size j, const std::array<T, 2>& line) {
      logs[j] = line[0] * logs[j] + line[1];
    });
    parallel_packs<P>(size, [=](Size at) { exp(P::load(logs + at)).store(logs + at); });
  }

  std::vector<PowerSpectrum::Findings> findings(const Padded<T>& c, const Padded<T>& probe) {
    std::vector<PowerSpectrum::Findings> found(spectrum_.size());
    const std::vector<double> energies =
        spectrum_.sums([own = c.data()](Size j) { return own[j] * own[j]; });
    // How many of each band's coefficients the measurements leave open.
    std::vector<double> open = spectrum_.sums(
        [own = probe.data(), pull = equations_.probe()](Size j) { return own[j] * pull(j); });
    for (Size b = 0; b < spectrum_.size(); ++b) {
      open[b] = std::clamp(open[b], 0.0, spectrum_.counts[b]);
      found[b] = {energies[b], spectrum_.counts[b] - open[b]};
      errors_[b] = open[b] * spectrum_.variances[b];
    }
    return found;
  }

  const std::vector<Size>& grid_;
  int parts_;
  Misfit<T>& misfit_;
  NormalEquations<T>& equations_;
  PowerSpectrum spectrum_;
  std::vector<double> errors_;  // The sum of the posterior variances in each band.
  bool diagonal_ = false;
};

}  // namespace qiht
