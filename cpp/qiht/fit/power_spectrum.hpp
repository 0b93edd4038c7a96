// A Gaussian prior for samples: the coefficients in each half octave share one variance.
//
// The variances are learned by MacKay's rule, energy / degrees of freedom. A band that the
// measurements hardly see leans on a power law through the others. And the spectrum falls at least
// as 1 / frequency, so that nothing can grow where the instrument does not look.
#pragma once

#include <cstring>
#include <vector>

#include "qiht/kernels/arrays.hpp"
#include "qiht/posterior/call.hpp"

namespace qiht {

class PowerSpectrum {
 public:
  // What a fit has found in one band.
  struct Findings {
    double energy = 0;
    double degrees_of_freedom = 0;  // How many of its coefficients the measurements decide.
  };

  PowerSpectrum(const std::vector<Size>& grid, int parts, bool periodic) {
    constexpr Size kChannels = 4;  // An axis this short holds colours, which are not far apart.
    const auto longest = static_cast<double>(*std::max_element(grid.begin(), grid.end()));
    std::vector<float> squares{0};  // Of each coefficient's frequency.
    for (const Size length : grid) {
      const double step = length <= kChannels ? 1 : longest / static_cast<double>(length);
      std::vector<float> longer;
      longer.reserve(squares.size() * length);
      for (const float square : squares) {
        for (Size i = 0; i < length; ++i) {
          const Size k = periodic ? 2 * std::min(i, length - i) : i;  // In half periods.
          longer.push_back(square + static_cast<float>(static_cast<double>(k * k) * step * step));
        }
      }
      squares = std::move(longer);
    }
    const auto band_of = [](float square) { return square == 0 ? 0 : 1 + exponent_of(square); };
    const auto length = static_cast<Size>(squares.size());
    for (int part = 0; part < parts; ++part) {
      for (Size begin = 0, end = 0; begin < length; begin = end) {
        const int band = band_of(squares[begin]);
        while (end < std::min(begin + kLongestRun, length) && band_of(squares[end]) == band) ++end;
        runs_.push_back({part * length + begin, part * length + end, band});
        if (band >= size()) counts.resize(band + 1);
        counts[band] += static_cast<double>(end - begin);
      }
    }
    variances.resize(counts.size());
  }

  Size size() const { return static_cast<Size>(counts.size()); }

  // Calls visit(j, value) for each coefficient, with the value that `of_band` has for its band.
  template <class T, class Visit>
  void each(const std::vector<T>& of_band, const Visit& visit) const {
    parallel_for(static_cast<Size>(runs_.size()), run_size(), [&](Size begin, Size end, Size) {
      const Visit own = visit;
      for (Size i = begin; i < end; ++i) {
        const T value = of_band[runs_[i].band];
        for (Size j = runs_[i].begin, last = runs_[i].end; j < last; ++j) own(j, value);
      }
    });
  }

  // The sum of term(j) over each band.
  template <class Term>
  std::vector<double> sums(const Term& term) const {
    const auto of_runs = [&](Size begin, Size end) {
      Sums<kMostBands> own{};
      for (Size i = begin; i < end; ++i) {
        const Run run = runs_[i];
        own[run.band] += sum_of(run.end - run.begin, [=](Size j) { return term(run.begin + j); });
      }
      return own;
    };
    const Sums<kMostBands> all = parallel_sum(static_cast<Size>(runs_.size()), of_runs, run_size());
    return {all.begin(), all.begin() + size()};
  }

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
          {b, (found[b].energy + kLean * law) * frequency(b), found[b].degrees_of_freedom + kLean});
      // Bands in which variance * frequency would rise are pooled.
      while (blocks.size() > 1 && blocks.back().variance() > blocks[blocks.size() - 2].variance()) {
        const Block last = blocks.back();
        blocks.pop_back();
        blocks.back().energy += last.energy;
        blocks.back().degrees_of_freedom += last.degrees_of_freedom;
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
  static constexpr std::size_t kMostBands = 64;
  static constexpr Size kLongestRun = 1024;  // So that threads can share the runs evenly.

  // Neighbouring coefficients of one band.
  struct Run {
    Size begin;
    Size end;
    int band;
  };

  Size run_size() const { return runs_.back().end / static_cast<Size>(runs_.size()); }

  // As std::ilogb, for a normal number, but far faster.
  static int exponent_of(float value) {
    std::uint32_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    return static_cast<int>(bits >> 23) - 127;
  }

  static double frequency(Size b) { return std::exp2(static_cast<double>(b) / 2); }

  struct Block {
    double variance() const { return energy / degrees_of_freedom; }
    Size first;
    double energy;
    double degrees_of_freedom;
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
    // The degrees of freedom at which a band gets half of the full weight.
    constexpr double kWellMeasured = 10;
    std::array<double, 5> sums{1e-300};  // Of 1, b, b^2, y and b y.
    for (Size b = 1; b < size(); ++b) {
      // A band that is well measured counts for no more than any other such band.
      const double weight =
          counts[b] > 0
              ? found[b].degrees_of_freedom / (found[b].degrees_of_freedom + kWellMeasured) + 1e-6
              : 0;
      const double y =
          std::log((found[b].energy + 1e-3 * variances[b]) / (found[b].degrees_of_freedom + 1e-3));
      const auto x = static_cast<double>(b);
      const std::array<double, 5> terms{1, x, x * x, y, x * y};
      for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += weight * terms[i];
    }
    const double centre = sums[1] / sums[0];
    const double slope =
        std::min((sums[4] - centre * sums[3]) / std::max(sums[2] - centre * sums[1], 1e-9), 0.0);
    return {sums[3] / sums[0] - slope * centre, slope};
  }

  std::vector<Run> runs_;
};

}  // namespace qiht
