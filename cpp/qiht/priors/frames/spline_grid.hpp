// The layout of a signal in padded rows for a spline frame, and the filtering along each axis, with
// mirrored edges. Threads share out the rows or, for a waveform, the ranges of its single row.
#pragma once

#include "qiht/priors/frames/frame.hpp"
#include "qiht/priors/frames/spline_bands.hpp"

namespace qiht {

template <class T, int kTaps>
class SplineGrid {
  using P = Pack<T, 2>;
  using Bands = SplineBands<kTaps>;
  using Taps = std::array<P, kTaps>;

 public:
  static constexpr int kReach = kTaps / 2;

  // Each thread gets `lines` lines of scratch.
  SplineGrid(const Bands& bands, int lines)
      : width(bands.sizes[2]),
        stride(round_up(width, P::kSize) + (width % 512 == 0 ? P::kSize : 0)),
        rows(bands.sizes[0] * bands.sizes[1]),
        plane(rows * stride),
        bands_(bands),
        margin_(bands.levels.empty() ? 0 : round_up(kReach * bands.levels.back().gap, P::kSize)),
        lines_each_(lines),
        lines_((rows > 1 ? ThreadPool::size() : 1) * lines * (stride + 2 * margin_)) {
    for (int k = 0; k < kTaps; ++k) {
      const typename Bands::Taps taps = Bands::filter(k);
      std::copy(taps.begin(), taps.end(), analysis[k].begin());
      std::copy(taps.rbegin(), taps.rend(), synthesis[k].begin());
    }
  }

  // One thread's scratch lines, each with a margin on both sides.
  struct Scratch {
    T* operator[](int which) const { return first + which * step; }
    T* first;
    Size step;
  };

  // Adds up visit(row, scratch) over the rows. A visit may add to the `reach` rows on each side.
  template <class Visit>
  auto sum_over_rows(Size reach, const Visit& visit) {
    return parallel_sum_in_turns(rows, stride, reach, [&](Size begin, Size end, Size thread) {
      const Size step = stride + 2 * margin_;
      const Scratch lines{lines_.data() + thread * lines_each_ * step + margin_, step};
      auto sum = visit(begin, lines);
      for (Size row = begin + 1; row < end; ++row) sum += visit(row, lines);
      return sum;
    });
  }

  // Calls visit(index in this grid, index in the signal) for each entry.
  template <class Visit>
  void each_entry(int parts, Visit visit) const {
    const Size step = bands_.strides[2];
    parallel_for(parts * rows, width, [&](Size begin, Size end, Size /*thread*/) {
      for (Size row = begin; row < end; ++row) {
        const Size own = row * stride;
        const Size first = row / rows * bands_.count() +
                           row % rows / bands_.sizes[1] * bands_.strides[0] +
                           row % bands_.sizes[1] * bands_.strides[1];
        step == 1 ? parallel_each(width, [=](Size i) { visit(own + i, first + i); })
                  : parallel_each(width, [=](Size i) { visit(own + i, first + i * step); });
      }
    });
  }

  static Size mirrored(Size i, Size size) {
    return i < 0 ? -1 - i : i < size ? i : 2 * size - 1 - i;
  }

  // Where the taps of a filter along one of the first two axes lie.
  using Places = std::array<Size, kTaps>;
  Places taps_at(Size at, int axis, Size gap) const {
    const Size step = axis == 0 ? bands_.sizes[1] * stride : stride;
    const Size i = at / step % bands_.sizes[axis];
    Places places{};
    for (int t = 0; t < kTaps; ++t)
      places[t] = at + (mirrored(i + (t - kReach) * gap, bands_.sizes[axis]) - i) * step;
    return places;
  }

  // Applies analysis filter k across the rows at `places`.
  EIGEN_DONT_INLINE void gather(const T* grid, const Places places, int k, Size length,
                                T* to) const {
    const Taps taps = analysis[k];
    for (Size at = 0; at < length; at += P::kSize) {
      P sum = 0;
      for (int t = 0; t < kTaps; ++t) sum = fma(P::load(grid + places[t] + at), taps[t], sum);
      sum.store(to + at);
    }
  }

  // Adds the adjoint of `gather` to the grid.
  EIGEN_DONT_INLINE void scatter(const T* from, const Places places, int k, Size length,
                                 T* grid) const {
    const Taps taps = analysis[k];
    for (Size at = 0; at < length; at += P::kSize) {
      const P value = P::load(from + at);
      for (int t = 0; t < kTaps; ++t) {
        T* to = grid + places[t] + at;
        fma(value, taps[t], P::load(to)).store(to);
      }
    }
  }

  const T* ahead(const Padded<T>& grid, Size row, Size steps) const {
    return grid.data() + std::min(row + steps, rows - 1) * stride;
  }

  // Mirrors a row into its margins, with a change of sign if it is `odd`.
  void extend(T* __restrict row, Size reach, bool odd) const {
    const T sign = odd ? -1 : 1;
    const Size end = width;
    for (Size i = 0; i < reach; ++i) row[-1 - i] = sign * row[i];
    for (Size i = 0; i < reach; ++i) row[end + i] = sign * row[end - 1 - i];
  }

  void filter_along(const T* row, Size gap, const Taps& taps, bool adds, T* to) const {
    parallel_ranges(stride, [&](Size begin, Size end) {
      filter(row + begin, end - begin, gap, taps, adds, to + begin);
    });
  }

  const Size width;
  const Size stride;  // Padded to keep long rows out of each other's cache sets.
  const Size rows;
  const Size plane;  // The length of the real part, after which any imaginary part follows.
  std::array<Taps, kTaps> analysis;
  std::array<Taps, kTaps> synthesis;

 private:
  static EIGEN_DONT_INLINE void filter(const T* row, Size length, Size gap, const Taps& own_taps,
                                       bool adds, T* to) {
    // NOLINTNEXTLINE(performance-unnecessary-copy-initialization): no store can alias a copy.
    const Taps taps = own_taps;
    for (Size at = 0; at < length; at += P::kSize) {
      P sum = adds ? P::load(to + at) : 0;
      for (int t = 0; t < kTaps; ++t)
        sum = fma(P::load(row + at + (t - kReach) * gap), taps[t], sum);
      sum.store(to + at);
    }
  }

  const Bands& bands_;
  Size margin_;
  int lines_each_;
  Padded<T> lines_;
};

}  // namespace qiht
