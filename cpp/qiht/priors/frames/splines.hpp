// Shrinkage in a frame of spline framelets. A coefficient's energy is averaged with its
// neighbours', and the threshold is lower in a band that holds more signal.
//
// Each level filters the grid along each axis in turn. Along the last two axes it works a row at a
// time, first for analysis and then for shrinkage and synthesis, so that only the bands are written
// to memory. The lowpass band is handled last, so that deeper levels can reuse the scratch space.
#pragma once

#include "qiht/priors/frames/frame.hpp"
#include "qiht/priors/frames/spline_grid.hpp"

namespace qiht {

template <class T, int kTaps>
class SplineFrame final : public Frame<T> {
  using P = Pack<T, 2>;
  using Bands = SplineBands<kTaps>;
  using Level = typename Bands::Level;
  using Grid = SplineGrid<T, kTaps>;
  using Scratch = typename Grid::Scratch;

 public:
  SplineFrame(const Bands& bands, int parts)
      : bands_(bands),
        parts_(parts),
        grid_(bands, kLines),
        low_(parts * grid_.plane),
        lower_(low_.size()),
        kept_(grid_.plane),
        present_(grid_.stride),
        totals_(bands.levels.size()) {
    std::fill_n(present_.data(), grid_.width, T{1});
    for (int k = 0; k < kTaps; ++k) {
      if (k > 0 || grid_.rows > 1) details_[k] = Padded<T>(low_.size());
    }
    for (std::size_t l = 0; l < totals_.size(); ++l) {
      for (int axis = std::min(bands.levels[l].first_axis, 1); axis < 2; ++axis)
        totals_[l][axis] = Padded<T>(low_.size());
    }
    if (bands.sizes[0] > 1) layers_ = Padded<T>(low_.size());
  }

  void denoise(const Belief<T>& in, Belief<T>& out) override {
    const Message<T>& noisy = in.noisy;
    const auto deviation = static_cast<T>(std::sqrt(noisy.variance));
    grid_.each_entry(parts_, [to = low_.data(), from = noisy.mean.data(), inverse = 1 / deviation](
                                 Size own, Size j) { to[own] = from[j] * inverse; });
    kept_.fill(static_cast<T>(bands_.residue));
    divergence_ = kept_share_ = bands_.residue;
    const Padded<T>& clean = level(0);
    grid_.each_entry(parts_, [=, to = out.mean.data(), from = clean.data()](Size own, Size j) {
      to[j] = from[own] * deviation;
    });
    out.divergence = std::max(divergence_, 1e-4);
    // Half of the expected error is placed where coefficients were kept. The other half is spread
    // evenly, since the signal that was removed may have been anywhere.
    const auto half = static_cast<T>(out.divergence * noisy.variance * parts_ / 2);
    grid_.each_entry(1, [half, to = out.variance.data(), kept = kept_.data(),
                         weight = static_cast<T>(half / kept_share_)](Size own, Size j) {
      to[j] = half + weight * kept[own];
    });
  }

 private:
  static constexpr int kReach = Grid::kReach;
  enum Line : std::uint8_t {
    kEnergy,
    kPull,
    kShrunk = kPull + 2,
    kSum = kShrunk + 2,
    kLines = kSum + 2
  };

  // Denoises `low_` with the levels from l on, and overwrites it.
  const Padded<T>& level(std::size_t l) {
    if (l == bands_.levels.size()) return low_;
    const Level& own = bands_.levels[l];
    if (own.first_axis > 0) return split(l, 0, low_);
    Padded<T>& total = totals_[l][0];
    const Size layer = bands_.sizes[1] * grid_.stride;
    total.fill(0);
    for (int k = kTaps - 1; k >= 0; --k) {
      for (Size at = 0; at < parts_ * grid_.plane; at += layer)
        grid_.gather(low_.data(), grid_.taps_at(at, 0, own.gap), k, layer, layers_.data() + at);
      const Padded<T>& clean = split(l, k, layers_);
      for (Size at = 0; at < parts_ * grid_.plane; at += layer)
        grid_.scatter(clean.data() + at, grid_.taps_at(at, 0, own.gap), k, layer, total.data());
    }
    return total;
  }

  // Denoises one band of the first axis.
  const Padded<T>& split(std::size_t l, int band, const Padded<T>& in) {
    const Level& own = bands_.levels[l];
    Padded<T>& total = totals_[l][1];
    if (own.tall()) total.fill(0);
    for (int k = own.tall() ? kTaps - 1 : 0; k >= 0; --k)
      shrink_rows(own, {band, k}, analyse_rows(own, {band, k}, in), total);
    if (band > 0) return total;
    std::swap(low_, lower_);
    const Padded<T>& clean = level(l + 1);
    const Size reach = own.tall() ? kReach * own.gap : 0;
    grid_.sum_over_rows(reach, [&](Size row, const Scratch& lines) {
      for (Size at = row * grid_.stride; at < parts_ * grid_.plane; at += grid_.plane) {
        copy_values(clean.data() + at, grid_.width, lines[kShrunk]);
        grid_.extend(lines[kShrunk], kReach * own.gap, false);
        grid_.filter_along(lines[kShrunk], own.gap, grid_.synthesis[0], !own.tall(),
                           own.tall() ? lines[kSum] : total.data() + at);
        if (own.tall())
          grid_.scatter(lines[kSum], grid_.taps_at(at, 1, own.gap), 0, grid_.stride, total.data());
      }
      return 0.0;
    });
    return total;
  }

  struct Band {
    double noise = 0;  // Zero for the lowpass band.
    // The band's clipped mean energy relative to that of pure noise, and at least one.
    double activity = 0;
  };

  // Writes the bands into `details_`, but the lowpass one into `lower_`.
  std::array<Band, kTaps> analyse_rows(const Level& level, const std::array<int, 2>& chosen,
                                       const Padded<T>& in) {
    // The mean of min(t^2, 4) for a standard normal t.
    constexpr double kLimitedMean = 0.92;
    const int first = chosen[0] == 0 && chosen[1] == 0 ? 1 : 0;
    std::array<Band, kTaps> bands;
    for (int k = first; k < kTaps; ++k) {
      bands[k].noise = level.responses[0][chosen[0]].noise * level.responses[1][chosen[1]].noise *
                       level.responses[2][k].noise;
    }
    const auto energies = grid_.sum_over_rows(0, [&](Size row, const Scratch& lines) {
      for (Size at = row * grid_.stride; at < parts_ * grid_.plane; at += grid_.plane) {
        T* line = lines[kShrunk];
        if (level.tall()) {
          grid_.gather(in.data(), grid_.taps_at(at, 1, level.gap), chosen[1], grid_.stride, line);
        } else {
          copy_values(in.data() + at, grid_.width, line);
        }
        grid_.extend(line, kReach * level.gap, false);
        for (int k = 0; k < kTaps; ++k)
          grid_.filter_along(line, level.gap, grid_.analysis[k], false,
                             (k < first ? lower_ : details_[k]).data() + at);
      }
      Sums<kTaps> own{};
      for (int k = first; k < kTaps; ++k) {
        const Coming coming{grid_.ahead(details_[k], row, 1),
                            grid_.ahead(in, row, kReach * level.gap + 1)};
        own[k] = parallel_sum(grid_.stride, [&](Size begin, Size end) {
          return limited_energy(details_[k].data() + row * grid_.stride,
                                4 * parts_ * bands[k].noise, coming, begin, end);
        });
      }
      return own;
    });
    for (int k = first; k < kTaps; ++k) {  // It is one for pure noise.
      bands[k].activity = std::max(energies[k] / (kLimitedMean * parts_ * bands[k].noise *
                                                  static_cast<double>(bands_.count())),
                                   1.0);
    }
    return bands;
  }

  // Rows to prefetch. A large grid does not fit in the cache, so its loads must overlap the work.
  using Coming = std::array<const T*, 2>;

  // The sum of a row's energies, each capped at `most`.
  EIGEN_DONT_INLINE double limited_energy(const T* row, double most, const Coming coming,
                                          Size begin, Size end) const {
    const P limit = most;
    P sum = 0;
    for (Size at = begin; at < end; at += P::kSize) {
      for (const T* next : coming) Eigen::internal::prefetch(next + at);
      P energy = P::load(row + at) * P::load(row + at);
      if (parts_ == 2) energy += P::load(row + grid_.plane + at) * P::load(row + grid_.plane + at);
      sum += where(0 < present_.template at<2>(at), min(energy, limit), 0);
    }
    return sum.sum();
  }

  void shrink_rows(const Level& level, const std::array<int, 2>& chosen,
                   const std::array<Band, kTaps>& bands, Padded<T>& total) {
    const Size reach = level.tall() ? kReach * level.gap : 0;
    const auto [factors, derivatives] =
        std::array<double, 2>(grid_.sum_over_rows(reach, [&](Size row, const Scratch& lines) {
          return shrink_row(level, chosen[1], bands, row, lines, total);
        }));
    kept_share_ += factors / static_cast<double>(bands_.count());
    divergence_ += derivatives / static_cast<double>(bands_.count());
  }

  // Shrinks one row of each band that came from filter `middle` of the middle axis, and adds it to
  // `total`. Returns the sums of the shrinkage factors and of the derivatives, weighted by their
  // noise.
  Sums<2> shrink_row(const Level& level, int middle, const std::array<Band, kTaps>& bands, Size row,
                     const Scratch& lines, Padded<T>& total) {
    const Size gap = level.gap;
    const Size height = bands_.sizes[1];
    const bool tall = level.tall();
    Sums<2> sums{};
    for (int k = kTaps - 1; k >= 0 && bands[k].noise > 0; --k) {
      const T* values = details_[k].data() + row * grid_.stride;
      Neighbours neighbours{};
      for (int side = 0; tall && side < 2; ++side) {
        const Size i = row % height + (2 * side - 1) * gap;
        const double sign = middle % 2 == 1 && Grid::mirrored(i, height) != i ? -1 : 1;
        neighbours.rows[side] = values + (Grid::mirrored(i, height) - row % height) * grid_.stride;
        neighbours.alike[side] = sign * level.responses[1][middle].alike;
      }
      for (int part = 0; part < parts_; ++part) {
        parallel_ranges(grid_.stride, [&](Size begin, Size end) {
          pool(values, neighbours, part, lines, begin, end);
        });
        grid_.extend(lines[kPull + part], gap, k % 2 == 1);
      }
      grid_.extend(lines[kEnergy], gap, false);
      const double scale =
          bands[k].activity / (Bands::kThreshold * bands[k].noise * parts_ * (tall ? 9 : 3));
      const Shrinkage shrinkage{
          gap,
          level.responses[2][k].alike,
          scale,
          bands[k].noise,
          {grid_.ahead(details_[k], row, tall ? gap + 1 : 1),
           k == kTaps - 1 ? grid_.ahead(total, row, kReach * gap) : grid_.ahead(kept_, row, 1)}};
      sums += parallel_sum(grid_.stride, [&](Size begin, Size end) {
        return parts_ == 1 ? shrink<1>(values, shrinkage, row, lines, begin, end)
                           : shrink<2>(values, shrinkage, row, lines, begin, end);
      });
      for (int part = 0; part < parts_; ++part) {
        grid_.extend(lines[kShrunk + part], kReach * gap, k % 2 == 1);
        grid_.filter_along(
            lines[kShrunk + part], gap, grid_.synthesis[k], k < kTaps - 1,
            tall ? lines[kSum + part] : total.data() + part * grid_.plane + row * grid_.stride);
      }
    }
    for (int part = 0; tall && part < parts_; ++part)
      grid_.scatter(lines[kSum + part],
                    grid_.taps_at(part * grid_.plane + row * grid_.stride, 1, gap), middle,
                    grid_.stride, total.data());
    return sums;
  }

  struct Neighbours {
    std::array<const T*, 2> rows;  // Above and below, or null.
    std::array<double, 2> alike;
  };

  // Sums the energy over three rows. The `pull` is half the derivative of that sum as the signal
  // moves along the coefficient's own atom. The divergence needs it.
  EIGEN_DONT_INLINE void pool(const T* values, const Neighbours& neighbours, int part,
                              const Scratch& lines, Size begin, Size end) const {
    const Size first = part * grid_.plane;
    const std::array<const T*, 2> rows = neighbours.rows;
    const std::array<P, 2> alike{neighbours.alike[0], neighbours.alike[1]};
    T* energies = lines[kEnergy];
    T* pulls = lines[kPull + part];
    for (Size at = begin; at < end; at += P::kSize) {
      P pull = P::load(values + first + at);
      P energy = part == 0 ? pull * pull : fma(pull, pull, P::load(energies + at));
      for (int side = 0; rows[0] != nullptr && side < 2; ++side) {
        const P other = P::load(rows[side] + first + at);
        energy = fma(other, other, energy);
        pull = fma(other, alike[side], pull);
      }
      energy.store(energies + at);
      pull.store(pulls + at);
    }
  }

  struct Shrinkage {
    Size gap;
    double alike;
    double scale;  // Converts a sum of energies to its ratio to the threshold.
    double noise;
    Coming coming;
  };

  template <int kParts>
  EIGEN_DONT_INLINE Sums<2> shrink(const T* values, const Shrinkage& shrinkage, Size row,
                                   const Scratch& lines, Size begin, Size end) {
    const Size gap = shrinkage.gap;
    const Size plane = grid_.plane;
    const P alike = shrinkage.alike;
    const P scale = shrinkage.scale;
    const P noise = shrinkage.noise;
    const T* energies = lines[kEnergy];
    const T* present = present_.data();
    const std::array<const T*, 2> pulls{lines[kPull], lines[kPull + 1]};
    const std::array<T*, 2> shrunk{lines[kShrunk], lines[kShrunk + 1]};
    T* kept = kept_.data() + row * grid_.stride;
    const Coming coming = shrinkage.coming;
    P factors = 0;
    P steepness = 0;
    for (Size at = begin, whole = grid_.width - P::kSize; at < end; at += P::kSize) {
      const P energy =
          P::load(energies + at - gap) + P::load(energies + at) + P::load(energies + at + gap);
      for (const T* next : coming) Eigen::internal::prefetch(next + at);
      const auto [factor, steep] = FrameShrinkage<P>(energy * scale);
      P own = 0;
      for (int part = 0; part < kParts; ++part) {
        const P value = P::load(values + part * plane + at);
        const T* pull = pulls[part] + at;
        own = fma(value, fma(P::load(pull - gap) + P::load(pull + gap), alike, P::load(pull)), own);
        (value * factor).store(shrunk[part] + at);
      }
      const P slope = steep * min(own * scale, FrameShrinkage<P>::kMost);
      factors += at <= whole ? factor : where(0 < P::load(present + at), factor, 0);
      steepness += at <= whole ? slope : where(0 < P::load(present + at), slope, 0);
      fma(factor, noise, P::load(kept + at)).store(kept + at);
    }
    return {{shrinkage.noise * factors.sum(),
             shrinkage.noise * (factors.sum() + 8.0 / kParts * steepness.sum())}};
  }

  const Bands& bands_;
  int parts_;
  Grid grid_;
  Padded<T> low_;
  Padded<T> lower_;  // The next level's `low_`.
  Padded<T> kept_;   // The shrinkage factors at each entry, weighted by their noise.
  Padded<T> present_;
  Padded<T> layers_;  // Filtered along the first axis.
  std::array<Padded<T>, kTaps> details_;
  std::vector<std::array<Padded<T>, 2>> totals_;  // Each level's sums, along three axes and two.
  double divergence_ = 0;
  double kept_share_ = 0;
};

}  // namespace qiht
