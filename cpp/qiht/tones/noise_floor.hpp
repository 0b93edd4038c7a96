// The spectrum of the noise, from the periodogram of what a fit leaves.
//
// It averages the logarithm of the periodogram, which tones that are yet to be found barely raise.
// The averages are over tiles of a few bins. If those agree, at every scale, the noise is white.
// Otherwise the floor at a tile is the greatest of the averages to each side of it, so that it
// holds at the edge of a filter too (greatest-of log-CFAR; Hansen and Sawyers, 1980).
#pragma once

#include "qiht/tones/periodogram.hpp"

namespace qiht {

class NoiseFloor {
 public:
  static constexpr Size kReach = 4;  // The tiles to a side that are averaged.

  struct Level {
    double power;     // The mean of the periodogram.
    double variance;  // Of the logarithm of that estimate.
    double hump = 1;  // How far the nearest tiles are above the sides, beyond chance.
  };

  NoiseFloor(const Scene& scene, const FrequencyGrid& grid)
      : scene_(scene), grid_(grid), logs_(grid.count()) {
    // Oversampled cells are correlated, which adds this to the variance of their average.
    constexpr double kCellOverlap = 0.35;
    // A power has a gamma distribution. These are the mean of its logarithm, less the logarithm of
    // its mean, and the variance for each bin of an average over the oversampled cells.
    const auto snapshots = static_cast<double>(scene.snapshots);
    const double shifted = snapshots + 1;
    bias_ = std::log(shifted / snapshots) - 1 / snapshots - (0.5 + 1 / (12 * shifted)) / shifted;
    variance_ = (1 + kCellOverlap / snapshots) / snapshots;
  }

  // For a scene whose periodogram of noise is correlated over so many bins.
  void lay_tiles(double correlation) {
    // Bins. A tone and its neighbourhood fit into one tile.
    constexpr double kNarrowestTile = 4.0;
    // A long line has this many tiles for each root of its bins.
    constexpr double kTilesPerRoot = 6;
    // Between two runs of samples, half of a peak's width is the gaps between its fringes.
    lobe_ = std::pow(2 * correlation - 1, 1.0 / scene_.axes);
    cells_per_bin_ = correlation;
    for (int axis = 0; axis < scene_.axes; ++axis) {
      const double per_bin = grid_.per_bin[axis];
      const double bins = static_cast<double>(grid_.sizes[axis]) / per_bin;
      const double shortest = scene_.axes == 1 ? kShortestLine : kShortestAxis;
      const bool smooth =
          static_cast<double>(scene_.sizes[axis]) >= shortest && bins > 0.75 * shortest * lobe_;
      cells_per_bin_ *= per_bin;
      // With more samples or more snapshots, the floor gets both finer and more exact.
      const double width = std::max(kNarrowestTile, std::sqrt(bins) / kTilesPerRoot) /
                           std::sqrt(static_cast<double>(scene_.snapshots));
      tiles_[axis] =
          smooth ? static_cast<Size>(
                       bins / std::max(width, lobe_ * std::max(1.0, std::min(width, 4.0))) + 1e-6)
                 : 1;
    }
    const int last = scene_.axes - 1;
    if (static_cast<Size>(bounds_.size()) == tiles_[last] + 1) return;
    bounds_.clear();
    for (Size tile = 0; tile <= tiles_[last]; ++tile) bounds_.push_back(first_cell(tile, last));
  }

  // The fit's tones have left holes, which are passed over. The periodogram has this
  // `mean`, and the floor is nowhere under `least`. Noise that is `known` is white.
  EIGEN_DONT_INLINE void measure(const Periodogram& periodogram, const ToneFit& fit, double mean,
                                 double least, bool known) {
    cell_variance_ = variance_ * cells_per_bin_;
    const double deepest = kDeepest * mean + 1e-30;
    for (Size at = 0; at < logs_.size(); at += Pack<float>::kSize)
      logs_.put(at, log(periodogram.powers().at(at) + deepest) - std::log(deepest) + 1);
    for (Size k = 0; k < fit.waves(); ++k) {
      blank_out(fit.wave(k).frequency, 1);
      if (scene_.parts == 1) blank_out(fit.wave(k).frequency, -1);
    }
    sum_tiles(periodogram.powers().data());
    Sum all;
    for (const Sum& sum : sums_) all += sum;
    unit_ = deepest * std::exp(-1 - bias_);
    overall_ = all.cells > 0 ? level_of(all.mean(), all.cells) : Level{mean, 0};
    overall_.variance *= 3 - scene_.parts;
    coloured_ = !known && all.cells > 0 && differs_from(all.mean());
    if (coloured_) average_sides(least);
  }

  bool coloured() const { return coloured_; }
  // Over all frequencies, as if it were white.
  const Level& overall() const { return overall_; }

  // The rest is for noise that is coloured.
  double lowest() const { return lowest_; }
  const std::vector<Level>& levels() const { return levels_; }
  const Level& at(const Frequency& frequency) const { return levels_[tile_at(frequency)]; }

  // How far the crests of the floor may be above it. Where it ripples, as in a filter's stop band,
  // its plain mean is above the mean of its logarithm, and the crests are as far above that. Those
  // of a squared sine are four times as high.
  double ripple(const Frequency& frequency) const {
    const Size tile = tile_at(frequency);
    double total = excesses_[tile];
    double count = 1;
    for (int axis = 0; axis < scene_.axes; ++axis) {
      for (const Size side : {-1, 1}) {
        walk(tile, axis, side, 3 * kReach, [&](Size other) {
          total += excesses_[other];
          ++count;
        });
      }
    }
    const double own = excesses_[tile] / (1 + std::sqrt(levels_[tile].variance) / 2);
    return std::pow(std::clamp(std::max(own, total / count), 1.0, 2.0), 2);
  }

  // Of a line: each tile's own level, and the first cell of a tile.
  double tile_power(Size tile) const {
    return sums_[tile].cells > 0 ? unit_ * std::exp(sums_[tile].mean()) : levels_[tile].power;
  }
  Size first_cell(Size tile, int axis = 0) const {
    return (tile * grid_.sizes[axis] + tiles_[axis] - 1) / tiles_[axis];
  }

 private:
  // On fewer bins than these, a smooth spectrum cannot be told from a few tones.
  static constexpr double kShortestLine = 64;
  static constexpr double kShortestAxis = 32;
  static constexpr double kDeepest = 1e-12;  // Under its mean, a periodogram in floats is rounding.

  struct Sum {
    void operator+=(const Sum& other) {
      logs += other.logs;
      powers += other.powers;
      cells += other.cells;
    }
    double mean() const { return logs / cells; }

    double logs = 0;
    double powers = 0;
    double cells = 0;
  };

  Level level_of(double mean, double cells) const {
    return {unit_ * std::exp(mean), cell_variance_ / cells};
  }
  Size tile_of(Size cell, int axis) const { return cell * tiles_[axis] / grid_.sizes[axis]; }

  Size tile_at(const Frequency& frequency) const {
    Size tile = 0;
    for (int axis = 0; axis < scene_.axes; ++axis)
      tile = tile * tiles_[axis] + tile_of(grid_.nearest(frequency, axis), axis);
    return tile;
  }

  // The logarithms are at least one, so zero marks the cells within a bin of a tone.
  void blank_out(const Frequency& frequency, double sign) {
    Cell first{};
    Cell last{};
    for (int axis = 0; axis < scene_.axes; ++axis) {
      const double place = (sign * frequency[axis] - grid_.origin) / grid_.steps[axis];
      const double reach = (tiles_[axis] > 1 ? lobe_ : 1) * grid_.per_bin[axis];
      first[axis] = static_cast<Size>(std::ceil(place - reach));
      last[axis] = static_cast<Size>(std::floor(place + reach));
    }
    if (scene_.positions != nullptr && (last[0] < 0 || first[0] >= grid_.sizes[0])) return;
    for (Size i = first[0]; i <= last[0]; ++i) {
      for (Size j = first[1]; j <= last[1]; ++j) {
        const Size line = grid_.wrapped(i, 0) * grid_.sizes[1] + grid_.wrapped(j, 1);
        for (Size k = first[2]; k <= last[2]; ++k)
          logs_[line * grid_.sizes[2] + grid_.wrapped(k, 2)] = 0;
      }
    }
  }

  void sum_tiles(const float* powers) {
    const int last = scene_.axes - 1;
    const Size length = grid_.sizes[last];
    sums_.assign(tiles_[0] * tiles_[1] * tiles_[2], {});
    for (Size line = 0; line * length < grid_.count(); ++line) {
      const Size row = last == 0   ? 0
                       : last == 1 ? tile_of(line, 0)
                                   : tile_of(line / grid_.sizes[1], 0) * tiles_[1] +
                                         tile_of(line % grid_.sizes[1], 1);
      const float* logs = logs_.data() + line * length;
      for (Size tile = 0; tile < tiles_[last]; ++tile) {
        double total = 0;
        double power = 0;
        int cells = 0;
        for (Size c = bounds_[tile]; c < bounds_[tile + 1]; ++c) {
          total += logs[c];
          power += logs[c] > 0 ? powers[line * length + c] : 0;
          cells += static_cast<int>(logs[c] > 0);
        }
        sums_[row * tiles_[last] + tile] += {total, power, static_cast<double>(cells)};
      }
    }
  }

  // A chi-square test of the tiles, merged in pairs again and again.
  bool differs_from(double mean) {
    constexpr double kSignificant = 2.3;  // Standard deviations; one percent at each scale.
    merged_ = sums_;
    for (Cell sizes = tiles_; merged_.size() > 3;) {
      coarser_.clear();
      const Cell halves{(sizes[0] + 1) / 2, (sizes[1] + 1) / 2, (sizes[2] + 1) / 2};
      coarser_.resize(halves[0] * halves[1] * halves[2]);
      for (Size i = 0, at = 0; i < sizes[0]; ++i) {
        for (Size j = 0; j < sizes[1]; ++j) {
          for (Size k = 0; k < sizes[2]; ++k)
            coarser_[(i / 2 * halves[1] + j / 2) * halves[2] + k / 2] += merged_[at++];
        }
      }
      std::swap(merged_, coarser_);
      sizes = halves;
      double squares = 0;
      double count = -1;
      for (const Sum& sum : merged_) {
        if (sum.cells == 0) continue;
        squares += std::pow(sum.mean() - mean, 2) * sum.cells / cell_variance_;
        ++count;
      }
      // Wilson and Hilferty's cube root is nearly normal. Real samples show each tile twice.
      const double variance = 2.0 * (3 - scene_.parts) / (9 * count);
      if (count > 0 &&
          std::cbrt(squares / count) > 1 - variance + kSignificant * std::sqrt(variance))
        return true;
    }
    return false;
  }

  // Calls visit(tile) for those on one side of a tile along an axis, the nearest first.
  template <class Visit>
  void walk(Size tile, int axis, Size side, Size reach, const Visit& visit) const {
    const Size size = tiles_[axis];
    const Size stride = axis == 0 ? tiles_[1] * tiles_[2] : axis == 1 ? tiles_[2] : 1;
    const Size own = scene_.axes == 1 ? tile : tile / stride % size;
    for (Size i = 0, at = own; i < std::min(reach, (size - 1) / 2); ++i) {
      at += side;
      at = at < 0 ? size - 1 : at == size ? 0 : at;
      visit(tile + (at - own) * stride);
    }
  }

  void average_sides(double least) {
    constexpr double kMostExcess = 2.5;    // A larger excess is a missing tone, and no ripple.
    constexpr double kStandardErrors = 2;  // Of the nearest tiles.
    const auto count = static_cast<Size>(sums_.size());
    levels_.assign(count, overall_);
    excesses_.assign(count, 1);
    lowest_ = std::numeric_limits<double>::infinity();
    for (Size tile = 0; tile < count; ++tile) {
      Sum greatest;
      Sum greatest_pair;
      Sum near = sums_[tile];
      const auto keep_greater = [&](const Sum& sum, Sum& kept) {
        if (sum.cells >= 2 * cells_per_bin_ && sum.logs * kept.cells >= kept.logs * sum.cells)
          kept = sum;
      };
      for (int axis = 0; axis < scene_.axes; ++axis) {
        for (Size side = -1; side <= 1 && tiles_[axis] > 1; side += 2) {
          Sum sum = sums_[tile];
          Size steps = 0;
          walk(tile, axis, side, kReach, [&](Size other) {
            sum += sums_[other];
            if (++steps > 1) return;
            near += sums_[other];
            keep_greater(sum, greatest_pair);
          });
          keep_greater(sum, greatest);
        }
      }
      Level& level = levels_[tile];
      if (greatest.cells > 0) {
        level = level_of(greatest.mean(), greatest.cells);
        excesses_[tile] =
            std::min(greatest.powers / greatest.cells / std::max(level.power, least), kMostExcess);
      }
      // On a steep slope the upper side is too high, and on top of a narrow hump both sides are too
      // low. The nearest tiles show either, if it is beyond their own chance.
      const auto error = [&](const Sum& sum) { return std::sqrt(cell_variance_ / sum.cells); };
      if (greatest_pair.cells > 0 && greatest.cells > 0) {
        const double ceiling = greatest_pair.mean() + kStandardErrors * error(greatest_pair);
        if (ceiling < greatest.mean()) level.power = unit_ * std::exp(ceiling);
      }
      level.power = std::max(level.power, least);
      if (near.cells > 0 && greatest.cells > 0 && near.mean() > greatest.mean())
        level.hump = std::max(unit_ * std::exp(near.mean() - error(near) / 2) / level.power, 1.0);
      lowest_ = std::min(lowest_, level.power);
    }
  }

  Scene scene_;
  const FrequencyGrid& grid_;
  Cell tiles_{1, 1, 1};
  double lobe_ = 1;           // The half-width of a tone's peak, in bins.
  double cells_per_bin_ = 1;  // For each independent power.
  double bias_;
  double variance_;
  double cell_variance_ = 0;  // That of an average of logarithms, times its cells.
  double unit_ = 1;           // The power for which that average is zero.
  Padded<float> logs_;
  std::vector<Size> bounds_;  // Of the tiles along the last axis.
  std::vector<Sum> sums_, merged_, coarser_;
  bool coloured_ = false;
  Level overall_{};
  double lowest_ = 0;
  std::vector<double> excesses_;  // The plain mean of each tile's greatest side, over its level.
  std::vector<Level> levels_;
};

}  // namespace qiht
