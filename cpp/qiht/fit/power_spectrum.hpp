// A Gaussian prior for samples: the DCT coefficients in each half octave share one variance.
//
// The variances are learned by MacKay's rule, energy / degrees of freedom. A band that the
// measurements hardly see leans on a power law through the others. And the spectrum falls at least
// as 1 / frequency, so that nothing can grow where the instrument does not look.
#pragma once

#include <vector>

#include "qiht/recover/call.hpp"

namespace qiht {

class PowerSpectrum {
 public:
  // What a fit has found in one band.
  struct Findings {
    double energy = 0;
    double freedom = 0;  // How many of its coefficients the measurements decide.
  };

  PowerSpectrum(const std::vector<Size>& grid, int parts) {
    constexpr Size kChannels = 4;  // An axis this short holds colours, which are not far apart.
    const auto longest = static_cast<double>(*std::max_element(grid.begin(), grid.end()));
    std::vector<float> squares{0};  // Of each coefficient's frequency.
    for (const Size length : grid) {
      const double step = length <= kChannels ? 1 : longest / static_cast<double>(length);
      std::vector<float> longer;
      longer.reserve(squares.size() * length);
      for (const float square : squares) {
        for (Size k = 0; k < length; ++k)
          longer.push_back(square + static_cast<float>(std::pow(static_cast<double>(k) * step, 2)));
      }
      squares = std::move(longer);
    }
    bands_.reserve(squares.size() * parts);
    for (int part = 0; part < parts; ++part) {
      for (const float square : squares) {
        const int band = square == 0 ? 0 : 1 + std::ilogb(square);
        bands_.push_back(static_cast<std::uint8_t>(band));
        if (band >= static_cast<int>(counts.size())) counts.resize(band + 1);
        counts[band] += 1;
      }
    }
    variances.resize(counts.size());
  }

  Size size() const { return static_cast<Size>(counts.size()); }
  int band(Size j) const { return bands_[j]; }

  // The first guess falls as slowly as it may. `information` has the
  // sum over each band, and the variances give A x the weighted energy `energy`.
  void begin(const std::vector<double>& information, double energy, double mean_energy) {
    double total = 1e-300;
    for (Size b = 1; b < size(); ++b) total += information[b] * (variances[b] = 1 / frequency(b));
    for (Size b = 1; b < size(); ++b) variances[b] *= energy / total;
    set_mean_variance(mean_energy);
  }

  void learn(const std::vector<Findings>& found) {
    constexpr double kLean = 2;  // The power law counts for this many coefficients in each band.
    const auto [level, slope] = power_law(found);
    std::vector<Block> blocks;
    for (Size b = 1; b < size(); ++b) {
      if (counts[b] == 0) continue;
      const double law = std::exp(level + slope * static_cast<double>(b));
      blocks.push_back(
          {b, (found[b].energy + kLean * law) * frequency(b), found[b].freedom + kLean});
      // Bands in which variance * frequency would rise are pooled.
      while (blocks.size() > 1 && blocks.back().variance() > blocks[blocks.size() - 2].variance()) {
        const Block last = blocks.back();
        blocks.pop_back();
        blocks.back().energy += last.energy;
        blocks.back().freedom += last.freedom;
      }
    }
    for (const Block& block : blocks) {
      for (Size b = block.first; b < size(); ++b) variances[b] = block.variance() / frequency(b);
    }
    set_mean_variance(found[0].energy / counts[0]);
  }

  std::vector<double> counts;
  std::vector<double> variances;

 private:
  static double frequency(Size b) { return std::exp2(static_cast<double>(b) / 2); }

  struct Block {
    double variance() const { return energy / freedom; }
    Size first;
    double energy;
    double freedom;
  };

  // The mean may be as large as all that varies, and as large as it was found to be.
  void set_mean_variance(double found) {
    double varying = 0;
    for (Size b = 1; b < size(); ++b) varying += counts[b] * variances[b];
    variances[0] = std::max(varying / counts[0], found);
    for (double& variance : variances) variance = std::max(variance, 1e-14 * variances[0] + 1e-24);
  }

  // The line log(variance) = level + slope * band that fits best, among those that do not rise.
  std::array<double, 2> power_law(const std::vector<Findings>& found) const {
    constexpr double kWellMeasured = 10;  // Degrees of freedom.
    std::array<double, 5> sums{1e-300};   // Of 1, b, b^2, y and b y.
    for (Size b = 1; b < size(); ++b) {
      // A band that is well measured counts for no more than any other such band.
      const double weight =
          counts[b] > 0 ? found[b].freedom / (found[b].freedom + kWellMeasured) + 1e-6 : 0;
      const double y =
          std::log((found[b].energy + 1e-3 * variances[b]) / (found[b].freedom + 1e-3));
      const auto x = static_cast<double>(b);
      const std::array<double, 5> terms{1, x, x * x, y, x * y};
      for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += weight * terms[i];
    }
    const double centre = sums[1] / sums[0];
    const double slope =
        std::min((sums[4] - centre * sums[3]) / std::max(sums[2] - centre * sums[1], 1e-9), 0.0);
    return {sums[3] / sums[0] - slope * centre, slope};
  }

  std::vector<std::uint8_t> bands_;
};

}  // namespace qiht
