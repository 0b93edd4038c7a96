// Shrinkage among spline framelets. A coefficient's energy is averaged with its neighbours', and
// the threshold is lower in a band that has more signal.
//
// A level splits the grid along each axis in turn. Along the last two, it takes a row at a time
// through analysis, and then through shrinkage and synthesis, so that only the bands go to memory.
// The lowpass band comes last, so deeper levels reuse the scratch. Threads share the rows, or else
// the one row of a waveform.
#pragma once

#include "qiht/frames/frame.hpp"
#include "qiht/frames/spline_bands.hpp"

namespace qiht {

template <class T, int kTaps>
class SplineFrame final : public Frame<T> {
  using P = Pack<T, 2>;
  using Bands = SplineBands<kTaps>;
  using Level = typename Bands::Level;
  using Taps = std::array<P, kTaps>;

 public:
  SplineFrame(const Bands& bands, int parts)
      : bands_(bands),
        parts_(parts),
        width_(bands.sizes[2]),
        stride_(round_up(width_, P::kSize) + (width_ % 512 == 0 ? P::kSize : 0)),
        rows_(bands.sizes[0] * bands.sizes[1]),
        plane_(rows_ * stride_),
        margin_(bands.levels.empty() ? 0 : round_up(kReach * bands.levels.back().gap, P::kSize)),
        low_(parts * plane_),
        lower_(low_.size()),
        kept_(plane_),
        present_(stride_),
        lines_((rows_ > 1 ? ThreadPool::size() : 1) * kLines * (stride_ + 2 * margin_)),
        totals_(bands.levels.size()) {
    std::fill_n(present_.data(), width_, T{1});
    for (int k = 0; k < kTaps; ++k) {
      const typename Bands::Taps taps = Bands::filter(k);
      std::copy(taps.begin(), taps.end(), analysis_[k].begin());
      std::copy(taps.rbegin(), taps.rend(), synthesis_[k].begin());
      if (k > 0 || rows_ > 1) details_[k] = Padded<T>(low_.size());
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
    each_entry(parts_, [to = low_.data(), from = noisy.mean.data(), inverse = 1 / deviation](
                           Size own, Size j) { to[own] = from[j] * inverse; });
    kept_.fill(static_cast<T>(bands_.residue));
    divergence_ = kept_share_ = bands_.residue;
    const Padded<T>& clean = level(0);
    each_entry(parts_, [=, to = out.mean.data(), from = clean.data()](Size own, Size j) {
      to[j] = from[own] * deviation;
    });
    out.divergence = std::max(divergence_, 1e-4);
    // Half of the error is where coefficients were kept; what was removed may have been anywhere.
    const auto half = static_cast<T>(out.divergence * noisy.variance * parts_ / 2);
    each_entry(1, [half, to = out.variance.data(), kept = kept_.data(),
                   weight = static_cast<T>(half / kept_share_)](Size own, Size j) {
      to[j] = half + weight * kept[own];
    });
  }

 private:
  static constexpr int kReach = kTaps / 2;
  enum Line : std::uint8_t {
    kEnergy,
    kPull,
    kShrunk = kPull + 2,
    kSum = kShrunk + 2,
    kLines = kSum + 2
  };

  // One thread's scratch lines, each with a margin on both sides.
  struct Scratch {
    T* operator[](int which) const { return first + which * step; }
    T* first;
    Size step;
  };

  // Adds up visit(row, scratch) over the rows. A visit may add to the `reach` rows on each side.
  template <class Visit>
  auto sum_over_rows(Size reach, const Visit& visit) {
    return parallel_sum_in_turns(rows_, stride_, reach, [&](Size begin, Size end, Size thread) {
      const Size step = stride_ + 2 * margin_;
      const Scratch lines{lines_.data() + thread * kLines * step + margin_, step};
      auto sum = visit(begin, lines);
      for (Size row = begin + 1; row < end; ++row) sum += visit(row, lines);
      return sum;
    });
  }

  // Calls visit(place here, place in the signal).
  template <class Visit>
  void each_entry(int parts, Visit visit) const {
    const Size step = bands_.strides[2];
    parallel_for(parts * rows_, width_, [&](Size begin, Size end, Size /*thread*/) {
      for (Size row = begin; row < end; ++row) {
        const Size own = row * stride_;
        const Size first = row / rows_ * bands_.count() +
                           row % rows_ / bands_.sizes[1] * bands_.strides[0] +
                           row % bands_.sizes[1] * bands_.strides[1];
        step == 1 ? parallel_each(width_, [=](Size i) { visit(own + i, first + i); })
                  : parallel_each(width_, [=](Size i) { visit(own + i, first + i * step); });
      }
    });
  }

  // Denoises `low_`, which it spoils.
  const Padded<T>& level(std::size_t l) {
    if (l == bands_.levels.size()) return low_;
    const Level& own = bands_.levels[l];
    if (own.first_axis > 0) return split(l, 0, low_);
    Padded<T>& total = totals_[l][0];
    const Size layer = bands_.sizes[1] * stride_;
    total.fill(0);
    for (int k = kTaps - 1; k >= 0; --k) {
      for (Size at = 0; at < parts_ * plane_; at += layer)
        gather(low_.data(), taps_at(at, 0, own.gap), k, layer, layers_.data() + at);
      const Padded<T>& clean = split(l, k, layers_);
      for (Size at = 0; at < parts_ * plane_; at += layer)
        scatter(clean.data() + at, taps_at(at, 0, own.gap), k, layer, total.data());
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
    sum_over_rows(reach, [&](Size row, const Scratch& lines) {
      for (Size at = row * stride_; at < parts_ * plane_; at += plane_) {
        copy_values(clean.data() + at, width_, lines[kShrunk]);
        extend(lines[kShrunk], kReach * own.gap, false);
        filter_along(lines[kShrunk], own.gap, synthesis_[0], !own.tall(),
                     own.tall() ? lines[kSum] : total.data() + at);
        if (own.tall()) scatter(lines[kSum], taps_at(at, 1, own.gap), 0, stride_, total.data());
      }
      return 0.0;
    });
    return total;
  }

  static Size mirrored(Size i, Size size) {
    return i < 0 ? -1 - i : i < size ? i : 2 * size - 1 - i;
  }

  // Where the taps of a filter along one of the first two axes lie.
  using Places = std::array<Size, kTaps>;
  Places taps_at(Size at, int axis, Size gap) const {
    const Size step = axis == 0 ? bands_.sizes[1] * stride_ : stride_;
    const Size i = at / step % bands_.sizes[axis];
    Places places{};
    for (int t = 0; t < kTaps; ++t)
      places[t] = at + (mirrored(i + (t - kReach) * gap, bands_.sizes[axis]) - i) * step;
    return places;
  }

  EIGEN_DONT_INLINE void gather(const T* grid, const Places places, int k, Size length,
                                T* to) const {
    const Taps taps = analysis_[k];
    for (Size at = 0; at < length; at += P::kSize) {
      P sum = 0;
      for (int t = 0; t < kTaps; ++t) sum = fma(P::load(grid + places[t] + at), taps[t], sum);
      sum.store(to + at);
    }
  }

  // Adds the adjoint of that.
  EIGEN_DONT_INLINE void scatter(const T* from, const Places places, int k, Size length,
                                 T* grid) const {
    const Taps taps = analysis_[k];
    for (Size at = 0; at < length; at += P::kSize) {
      const P value = P::load(from + at);
      for (int t = 0; t < kTaps; ++t) {
        T* to = grid + places[t] + at;
        fma(value, taps[t], P::load(to)).store(to);
      }
    }
  }

  const T* ahead(const Padded<T>& grid, Size row, Size steps) const {
    return grid.data() + std::min(row + steps, rows_ - 1) * stride_;
  }

  void extend(T* __restrict row, Size reach, bool odd) const {
    const T sign = odd ? -1 : 1;
    const Size width = width_;
    for (Size i = 0; i < reach; ++i) row[-1 - i] = sign * row[i];
    for (Size i = 0; i < reach; ++i) row[width + i] = sign * row[width - 1 - i];
  }

  void filter_along(const T* row, Size gap, const Taps& taps, bool adds, T* to) const {
    parallel_ranges(stride_, [&](Size begin, Size end) {
      filter(row + begin, end - begin, gap, taps, adds, to + begin);
    });
  }

  static EIGEN_DONT_INLINE void filter(const T* row, Size length, Size gap, const Taps& own_taps,
                                       bool adds, T* to) {
    const Taps taps = own_taps;
    for (Size at = 0; at < length; at += P::kSize) {
      P sum = adds ? P::load(to + at) : 0;
      for (int t = 0; t < kTaps; ++t)
        sum = fma(P::load(row + at + (t - kReach) * gap), taps[t], sum);
      sum.store(to + at);
    }
  }

  struct Band {
    double noise = 0;  // Zero for the lowpass band.
    double activity = 0;
  };

  // Writes the bands into `details_`, but the lowpass one into `lower_`.
  std::array<Band, kTaps> analyse_rows(const Level& level, const std::array<int, 2>& chosen,
                                       const Padded<T>& in) {
    const int first = chosen[0] == 0 && chosen[1] == 0 ? 1 : 0;
    std::array<Band, kTaps> bands;
    for (int k = first; k < kTaps; ++k) {
      bands[k].noise = level.responses[0][chosen[0]].noise * level.responses[1][chosen[1]].noise *
                       level.responses[2][k].noise;
    }
    const auto energies = sum_over_rows(0, [&](Size row, const Scratch& lines) {
      for (Size at = row * stride_; at < parts_ * plane_; at += plane_) {
        T* line = lines[kShrunk];
        if (level.tall()) {
          gather(in.data(), taps_at(at, 1, level.gap), chosen[1], stride_, line);
        } else {
          copy_values(in.data() + at, width_, line);
        }
        extend(line, kReach * level.gap, false);
        for (int k = 0; k < kTaps; ++k)
          filter_along(line, level.gap, analysis_[k], false,
                       (k < first ? lower_ : details_[k]).data() + at);
      }
      Sums<kTaps> own{};
      for (int k = first; k < kTaps; ++k) {
        const Coming coming{ahead(details_[k], row, 1), ahead(in, row, kReach * level.gap + 1)};
        own[k] = parallel_sum(stride_, [&](Size begin, Size end) {
          return limited_energy(details_[k].data() + row * stride_, 4 * parts_ * bands[k].noise,
                                coming, begin, end);
        });
      }
      return own;
    });
    for (int k = first; k < kTaps; ++k) {  // It is one for pure noise.
      bands[k].activity = std::max(
          energies[k] / (0.92 * parts_ * bands[k].noise * static_cast<double>(bands_.count())),
          1.0);
    }
    return bands;
  }

  // Rows that are needed next. A large grid comes from memory, which would idle meanwhile.
  using Coming = std::array<const T*, 2>;

  // The sum of a row's energies, of which none counts for more than `most`.
  EIGEN_DONT_INLINE double limited_energy(const T* row, double most, const Coming coming,
                                          Size begin, Size end) const {
    const P limit = most;
    P sum = 0;
    for (Size at = begin; at < end; at += P::kSize) {
      for (const T* next : coming) Eigen::internal::prefetch(next + at);
      P energy = P::load(row + at) * P::load(row + at);
      if (parts_ == 2) energy += P::load(row + plane_ + at) * P::load(row + plane_ + at);
      sum += where(0 < present_.template at<2>(at), min(energy, limit), 0);
    }
    return sum.sum();
  }

  void shrink_rows(const Level& level, const std::array<int, 2>& chosen,
                   const std::array<Band, kTaps>& bands, Padded<T>& total) {
    const Size reach = level.tall() ? kReach * level.gap : 0;
    const auto [gains, slopes] =
        std::array<double, 2>(sum_over_rows(reach, [&](Size row, const Scratch& lines) {
          return shrink_row(level, chosen[1], bands, row, lines, total);
        }));
    kept_share_ += gains / static_cast<double>(bands_.count());
    divergence_ += slopes / static_cast<double>(bands_.count());
  }

  // Shrinks one row of each band that came from filter `middle` of the middle axis, and adds it to
  // `total`. Returns the sums of the gains and of the slopes, weighted by their noise.
  Sums<2> shrink_row(const Level& level, int middle, const std::array<Band, kTaps>& bands, Size row,
                     const Scratch& lines, Padded<T>& total) {
    const Size gap = level.gap;
    const Size height = bands_.sizes[1];
    const bool tall = level.tall();
    Sums<2> sums{};
    for (int k = kTaps - 1; k >= 0 && bands[k].noise > 0; --k) {
      const T* values = details_[k].data() + row * stride_;
      Neighbours neighbours{};
      for (int side = 0; tall && side < 2; ++side) {
        const Size i = row % height + (2 * side - 1) * gap;
        const double sign = middle % 2 == 1 && mirrored(i, height) != i ? -1 : 1;
        neighbours.rows[side] = values + (mirrored(i, height) - row % height) * stride_;
        neighbours.alike[side] = sign * level.responses[1][middle].alike;
      }
      for (int part = 0; part < parts_; ++part) {
        parallel_ranges(stride_, [&](Size begin, Size end) {
          pool(values, neighbours, part, lines, begin, end);
        });
        extend(lines[kPull + part], gap, k % 2 == 1);
      }
      extend(lines[kEnergy], gap, false);
      const double scale =
          bands[k].activity / (Bands::kThreshold * bands[k].noise * parts_ * (tall ? 9 : 3));
      const Shrinkage shrinkage{
          gap,
          level.responses[2][k].alike,
          scale,
          bands[k].noise,
          {ahead(details_[k], row, tall ? gap + 1 : 1),
           k == kTaps - 1 ? ahead(total, row, kReach * gap) : ahead(kept_, row, 1)}};
      sums += parallel_sum(stride_, [&](Size begin, Size end) {
        return parts_ == 1 ? shrink<1>(values, shrinkage, row, lines, begin, end)
                           : shrink<2>(values, shrinkage, row, lines, begin, end);
      });
      for (int part = 0; part < parts_; ++part) {
        extend(lines[kShrunk + part], kReach * gap, k % 2 == 1);
        filter_along(lines[kShrunk + part], gap, synthesis_[k], k < kTaps - 1,
                     tall ? lines[kSum + part] : total.data() + part * plane_ + row * stride_);
      }
    }
    for (int part = 0; tall && part < parts_; ++part)
      scatter(lines[kSum + part], taps_at(part * plane_ + row * stride_, 1, gap), middle, stride_,
              total.data());
    return sums;
  }

  struct Neighbours {
    std::array<const T*, 2> rows;  // Above and below, or null.
    std::array<double, 2> alike;
  };

  // Sums the energy over three rows. The pull is half its derivative along a coefficient's own
  // atom.
  EIGEN_DONT_INLINE void pool(const T* values, const Neighbours& neighbours, int part,
                              const Scratch& lines, Size begin, Size end) const {
    const Size first = part * plane_;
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
    double scale;  // Gives a sum of energies over the threshold.
    double noise;
    Coming coming;
  };

  template <int kParts>
  EIGEN_DONT_INLINE Sums<2> shrink(const T* values, const Shrinkage& shrinkage, Size row,
                                   const Scratch& lines, Size begin, Size end) {
    const Size gap = shrinkage.gap;
    const Size plane = plane_;
    const P alike = shrinkage.alike;
    const P scale = shrinkage.scale;
    const P noise = shrinkage.noise;
    const T* energies = lines[kEnergy];
    const T* present = present_.data();
    const std::array<const T*, 2> pulls{lines[kPull], lines[kPull + 1]};
    const std::array<T*, 2> shrunk{lines[kShrunk], lines[kShrunk + 1]};
    T* kept = kept_.data() + row * stride_;
    const Coming coming = shrinkage.coming;
    P gains = 0;
    P steepness = 0;
    for (Size at = begin, whole = width_ - P::kSize; at < end; at += P::kSize) {
      const P energy =
          P::load(energies + at - gap) + P::load(energies + at) + P::load(energies + at + gap);
      for (const T* next : coming) Eigen::internal::prefetch(next + at);
      const auto [gain, steep] = FrameGain<P>(energy * scale);
      P own = 0;
      for (int part = 0; part < kParts; ++part) {
        const P value = P::load(values + part * plane + at);
        const T* pull = pulls[part] + at;
        own = fma(value, fma(P::load(pull - gap) + P::load(pull + gap), alike, P::load(pull)), own);
        (value * gain).store(shrunk[part] + at);
      }
      const P slope = steep * min(own * scale, FrameGain<P>::kMost);
      gains += at <= whole ? gain : where(0 < P::load(present + at), gain, 0);
      steepness += at <= whole ? slope : where(0 < P::load(present + at), slope, 0);
      fma(gain, noise, P::load(kept + at)).store(kept + at);
    }
    return {{shrinkage.noise * gains.sum(),
             shrinkage.noise * (gains.sum() + 8.0 / kParts * steepness.sum())}};
  }

  const Bands& bands_;
  int parts_;
  Size width_;
  Size stride_;  // It keeps long rows out of each other's cache sets.
  Size rows_;
  Size plane_;
  Size margin_;
  std::array<Taps, kTaps> analysis_;
  std::array<Taps, kTaps> synthesis_;
  Padded<T> low_;
  Padded<T> lower_;  // The next level's `low_`.
  Padded<T> kept_;   // The gains at each entry, weighted by their noise.
  Padded<T> present_;
  Padded<T> lines_;
  Padded<T> layers_;  // Filtered along the first axis.
  std::array<Padded<T>, kTaps> details_;
  std::vector<std::array<Padded<T>, 2>> totals_;  // Each level's sums, along three axes and two.
  double divergence_ = 0;
  double kept_share_ = 0;
};

}  // namespace qiht
