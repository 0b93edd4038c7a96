// Whether what a fit leaves of a line is Gaussian noise of a smooth spectrum. A sweep or a
// modulated station that is wider than a few bins would otherwise pass for the noise's floor.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/tones/search.hpp"

namespace qiht {

// For the fit that the detector has just surveyed. All tests fail on a block. Those of the spectrum
// pass over what lies within `kSkirtBins` of the frequencies that are `excused`.
class LineResidual {
 public:
  explicit LineResidual(ToneSearch& search, std::vector<Frequency> excused = {})
      : search_(search),
        excused_(std::move(excused)),
        scene_(search.scene),
        detector_(search.detector),
        grid_(detector_.grid()),
        floor_(detector_.floor()) {}

  // This ends the survey.
  bool holds_signal(const ToneFit& fit) {
    // Where the bins keep less of the information, the slopes are mostly the quantizer's doing.
    constexpr double kLeastKept = 0.2;
    if (scene_.axes > 1 || search_.likelihood.kept_share(fit) < kLeastKept) return false;
    if (is_smooth()) return true;
    return floor_.coloured() &&
           (has_narrow_hump() || (find_hump() && (has_carrier(fit) || envelope_is_not_gaussian())));
  }

  // Whether it is mostly a continuum, and comes in pulses. Gaussian noise has the kurtosis 3, give
  // or take 5 over the root of the samples.
  bool is_pulsed(const ToneFit& fit) const {
    // The bins must keep this share of the information, or they raise the kurtosis themselves.
    constexpr double kMostlyNoise = 0.5;
    constexpr double kPulsed = 4;  // A kurtosis, to which ten standard errors are added.
    constexpr double kTenErrors = 50;
    constexpr double kContinuum = 4;  // The floor must be above the mean power over this.
    const ToneLikelihood& likelihood = search_.likelihood;
    return scene_.axes == 1 && !search_.is_small_array() &&
           likelihood.kept_share(fit) > kMostlyNoise &&
           likelihood.kurtosis > kPulsed + kTenErrors / std::sqrt(likelihood.seen) &&
           floor_.overall().power > detector_.mean_power() / kContinuum;
  }

  // Whether it may be a comb of tones.
  bool is_rough() const {
    // The log-ratio must exceed this, and the next number over the root of the bins, for chance.
    constexpr double kRough = 0.2;
    constexpr double kRoughByChance = 1.2;
    if (scene_.axes > 1 || !detector_.window().even()) return false;
    const auto [log_ratio, bins] = roughness();
    return log_ratio > std::max(kRough, kRoughByChance / std::sqrt(bins));
  }

  // The periodogram within two bins of some peaks, in the squared units of the samples.
  double power_around(const std::vector<Peak>& peaks, const ToneFit& fit) const {
    const auto reach = static_cast<Size>(2 * grid_.per_bin[0]);
    double total = 0;
    for (const Peak& peak : peaks) {
      for (Size i = -reach; i <= reach; ++i)
        total += detector_.periodogram()
                     .powers()[grid_.wrapped(grid_.nearest(peak.frequency, 0) + i, 0)];
    }
    return total * std::pow(fit.noise / detector_.white_power(), 2);
  }

 private:
  // In Gaussian noise of any smooth spectrum, powers p and q that are a bin apart are independent,
  // so E (p - q)^2 / E (p + q)^2 = 1 / (2 snapshots + 1). Returns the log of the ratio over that,
  // and the number of bins that it rests on.
  std::pair<double, double> roughness() const {
    using P = Pack<float>;
    const float* powers = detector_.periodogram().powers().data();
    const auto lag =
        static_cast<Size>(std::ceil(detector_.window().width * grid_.per_bin[0] - 0.25));
    const std::array<Size, 2> band = cells_in_band();
    const Size count = std::max<Size>(band[1] - band[0] - lag, 0);
    const P scale = 1 / detector_.mean_power();
    Sums<3> sums{};
    for (Size at = 0; at < count; at += P::kSize) {
      if (is_excused(band[0] + at, band[0] + at + P::kSize + lag)) continue;
      const P p = P::load_first(powers + band[0] + at, std::min(P::kSize, count - at)) * scale;
      const P q =
          P::load_first(powers + band[0] + at + lag, std::min(P::kSize, count - at)) * scale;
      const P difference = max(abs(p - q), 1e-9);
      const P both = max(p + q, 1e-9) * max(p + q, 1e-9);
      sums += Sums<3>{(difference * difference).sum(), both.sum(), (both * both).sum()};
    }
    if (sums[1] == 0) return {0, 1};
    return {std::log(sums[0] / sums[1] * (2 * search_.snapshots + 1)),
            sums[1] * sums[1] / sums[2] / static_cast<double>(lag)};
  }

  // Whether any of the cells from `first` to `end` is.
  bool is_excused(Size first, Size end) const {
    const Frequency middle{grid_.origin + grid_.steps[0] * static_cast<double>(first + end) / 2};
    const double reach = kSkirtBins + static_cast<double>(end - first) / 2 / grid_.per_bin[0];
    return std::any_of(excused_.begin(), excused_.end(), [&](const Frequency& centre) {
      return distance(scene_, middle, centre) < reach;
    });
  }

  // If the band goes around the end of the grid, these are its longer part.
  std::array<Size, 2> cells_in_band() const {
    const Size count = grid_.count();
    const auto& band = search_.options.band[0];
    if (!band) return {0, count / (3 - scene_.parts)};
    const Size first = grid_.nearest({(*band)[0]}, 0);
    const Size last =
        first + std::min(static_cast<Size>(((*band)[1] - (*band)[0]) / grid_.steps[0]), count);
    return last - count > count - first ? std::array<Size, 2>{0, last - count}
                                        : std::array{first, std::min(last, count)};
  }

  // A sweep or a pulse has nearly the same power in neighbouring bins.
  bool is_smooth() const {
    // The ratio must be halved, and beyond the next number over the root of the bins, for chance.
    constexpr double kSmooth = 0.7;
    constexpr double kSmoothByChance = 8;
    if (scene_.snapshots > 1 || detector_.window().width > 2) return false;
    const auto [log_ratio, bins] = roughness();
    return -log_ratio > std::max(kSmooth, kSmoothByChance / std::sqrt(bins));
  }

  Frequency start_of(Size tile) const {
    return {grid_.origin + grid_.steps[0] * static_cast<double>(floor_.first_cell(tile))};
  }
  bool in_band(Size tile) const {
    return beyond_band(scene_, search_.options, start_of(tile)) == 0 &&
           !is_excused(floor_.first_cell(tile), floor_.first_cell(tile + 1));
  }
  Size tiles() const { return static_cast<Size>(floor_.levels().size()); }

  // A hump that is narrower than the floor's resolution is not smooth. One at zero is only a drift.
  bool has_narrow_hump() const {
    constexpr double kTilesNearZero = 2.5;
    // A smooth spectrum does not rise this far within a few tiles.
    constexpr double kNarrowHump = 3;
    const double near_zero =
        kTilesNearZero * static_cast<double>(floor_.first_cell(1)) / grid_.per_bin[0];
    for (Size tile = 0; tile < tiles(); ++tile) {
      if (floor_.levels()[tile].hump > kNarrowHump && in_band(tile) &&
          distance(scene_, start_of(tile), {}) > near_zero)
        return true;
    }
    return false;
  }

  // The tiles around the highest floor that are within 10 dB of it, if most tiles are not.
  bool find_hump() {
    constexpr double kHumpDepth = 10;
    const std::vector<NoiseFloor::Level>& levels = floor_.levels();
    const auto power = [&](Size tile) { return floor_.tile_power((tile + 2 * tiles()) % tiles()); };
    const auto smoothed = [&](Size tile) {
      return power(tile - 1) * power(tile) * power(tile + 1);
    };
    Size top = 0;
    for (Size tile = 1; tile < tiles(); ++tile) {
      if (in_band(tile) && (levels[tile].power > levels[top].power || !in_band(top))) top = tile;
    }
    const double edge = levels[top].power / kHumpDepth;
    const auto low = [&](const NoiseFloor::Level& level) { return level.power < edge; };
    if (2 * std::count_if(levels.begin(), levels.end(), low) < tiles()) return false;
    // That floor is an average to one side, so the hump's own top may be a few tiles away.
    for (Size tile = top - NoiseFloor::kReach, end = top + NoiseFloor::kReach; tile <= end;
         ++tile) {
      if (smoothed(tile) > smoothed(top)) top = (tile + tiles()) % tiles();
    }
    if (!in_band(top)) return false;
    Size first = top;
    Size last = top;
    while (top - first < tiles() / 2 && std::max(power(first - 1), power(first - 2)) > edge)
      --first;
    while (last - top < tiles() / 2 && std::max(power(last + 1), power(last + 2)) > edge) ++last;
    first_ = floor_.first_cell((first + tiles()) % tiles());
    cells_ = grid_.wrapped(floor_.first_cell((last + 1) % tiles()) - first_, 0);
    return cells_ > 0;
  }

  double hump_bins() const { return static_cast<double>(cells_) / grid_.per_bin[0]; }

  // A tone in the middle of a hump is a carrier with its sidebands, unless it is an offset.
  bool has_carrier(const ToneFit& fit) const {
    constexpr double kMiddle = 8;  // The middle quarter of the hump.
    const Frequency middle{grid_.origin +
                           grid_.steps[0] * static_cast<double>(2 * first_ + cells_) / 2};
    const auto central = [&](const Tone& tone) {
      return distance(scene_, tone.frequency, middle) < hump_bins() / kMiddle;
    };
    return distance(scene_, middle, {}) > hump_bins() / 4 &&
           std::any_of(fit.tones.begin(), fit.tones.end(), central);
  }

  // The envelope of Gaussian noise has the kurtosis 2, give or take 2 over the root of its bins.
  // That of a sweep or of a station that is modulated in angle has 1, and that of a burst far more.
  bool envelope_is_not_gaussian() {
    // Kurtoses that are too flat. Signs flatten the envelope of narrow noise too.
    constexpr double kFlatInSigns = 1.1;
    constexpr double kFlat = 1.4;
    constexpr double kBursts = 4.0;  // That of noise which is on for half of the time.
    // The allowances for chance, on the logarithm. The distribution has a long upper tail.
    constexpr double kErrorsBelow = 1.25;
    constexpr double kErrorsAbove = 2.5;
    if (scene_.positions != nullptr || detector_.window().width > 1.25) return false;
    // Real samples around zero or half the rate have no envelope apart from themselves.
    const bool straddles =
        first_ == 0 || 2 * first_ / grid_.count() != 2 * (first_ + cells_) / grid_.count();
    if (scene_.parts == 1 && straddles) return false;
    const double kurtosis = detector_.periodogram().envelope_kurtosis(first_, cells_);
    const double error = 2 / std::sqrt(hump_bins());
    const double flat = search_.problem.channel.bins.size() == 2 ? kFlatInSigns : kFlat;
    return kurtosis < std::min(flat, 2 * std::exp(-kErrorsBelow * error)) ||
           kurtosis > std::max(kBursts, 2 * std::exp(kErrorsAbove * error));
  }

  const ToneSearch& search_;
  std::vector<Frequency> excused_;
  const Scene& scene_;
  ToneDetector& detector_;
  const FrequencyGrid& grid_;
  const NoiseFloor& floor_;
  Size first_ = 0;  // The hump's cells.
  Size cells_ = 0;
};

}  // namespace qiht
