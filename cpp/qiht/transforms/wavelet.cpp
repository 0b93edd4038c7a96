#include "qiht/transforms/wavelet.hpp"

#include "qiht/transforms/filter.hpp"
#include "qiht/transforms/rearrange.hpp"

namespace qiht {
namespace {

// Along the last axis, this many pairs of samples go through the filters at a time. Their even and
// odd samples are first set apart, so that every sum is of contiguous lines.
constexpr Size kPiece = 512;

// Covers `count` pairs of a periodic line of n samples, from sample `start` on. It calls
// run(pair, sample, pairs) where they are contiguous, and split(pair) for one across the line's
// end.
template <class Run, class Split>
void each_run_of_pairs(Size n, Size start, Size count, Run run, Split split) {
  for (Size done = 0, at = wrapped(start, n); done < count;) {
    const Size pairs = std::min((n - at) / 2, count - done);
    pairs > 0 ? run(done, at, pairs) : split(done);
    done += std::max<Size>(pairs, 1);
    at += 2 * std::max<Size>(pairs, 1);
    if (at >= n) at -= n;
  }
}

}  // namespace

template <class T>
WaveletTransform<T>::WaveletTransform(std::vector<Size> grid, int levels,
                                      const std::vector<double>& lowpass,
                                      const std::vector<double>& highpass)
    : grid_(std::move(grid)),
      strides_(grid_.size()),
      levels_(levels),
      taps_(static_cast<Size>(lowpass.size())),
      line_room_(padded(kPiece + taps_)) {
  for (std::size_t axis = grid_.size(); axis-- > 0; size_ *= grid_[axis]) strides_[axis] = size_;
  for (Size u = 0; u < taps_; ++u) {
    analysis_.insert(analysis_.end(), {static_cast<T>(lowpass[u]), static_cast<T>(highpass[u])});
    analysis_offsets_.push_back(u % 2 * line_room_ + u / 2);
    // Pair p of the samples takes the coefficients p - u / 2, of each band in turn.
    const double* taps = (u % 2 == 0 ? lowpass : highpass).data() + (u - u % 2);
    synthesis_.insert(synthesis_.end(), {static_cast<T>(taps[0]), static_cast<T>(taps[1])});
    synthesis_offsets_.push_back(u % 2 * line_room_ + taps_ / 2 - 1 - u / 2);
  }
}

template <class T>
auto WaveletTransform<T>::workspace() const -> Workspace {
  const Size threads = ThreadPool::size();
  return {Buffer<T>(size_), Buffer<T>(threads * 4 * line_room_),
          std::vector<Size>(threads * padded(taps_))};
}

// With one axis, each level needs only the lowpass half of the level before. That half alternates
// between two parts of the workspace, so nothing is copied.
template <class T>
void WaveletTransform<T>::analyse(const T* samples, T* coefficients, Workspace& work) const {
  if (levels_ == 0) std::copy_n(samples, size_, coefficients);
  for (int number = 0; number < levels_; ++number) {
    if (grid_.size() > 1) {
      level(false, number, number == 0 ? samples : coefficients, coefficients, work);
      continue;
    }
    const Size half = size_ >> (number + 1);
    T* low = number + 1 == levels_ ? coefficients : work.grid.data() + number % 2 * (size_ / 2);
    each_piece(1, half, work, [&](Size /*line*/, Size first, T* lines) {
      analyse_piece(samples, half, first, low, coefficients + half, lines);
    });
    samples = low;
  }
}

template <class T>
void WaveletTransform<T>::synthesise(const T* coefficients, T* samples, Workspace& work) const {
  if (levels_ == 0 || grid_.size() > 1)
    parallel_each(size_, [=](Size i) { samples[i] = coefficients[i]; });
  const T* low = coefficients;
  for (int number = levels_ - 1; number >= 0; --number) {
    if (grid_.size() > 1) {
      level(true, number, samples, samples, work);
      continue;
    }
    const Size half = size_ >> (number + 1);
    T* out = number == 0 ? samples : work.grid.data() + (number - 1) % 2 * (size_ / 2);
    each_piece(1, half, work, [&](Size /*line*/, Size first, T* lines) {
      synthesise_piece(low, coefficients + half, half, first, out, lines);
    });
    low = out;
  }
}

// One level on a grid. Its steps write to the workspace and to `out` in turn. `in` may be `out`.
template <class T>
void WaveletTransform<T>::level(bool inverse, int number, const T* in, T* out,
                                Workspace& work) const {
  T* other = work.grid.data();
  for (std::size_t axis = 0; axis < grid_.size(); ++axis) {
    T* to = axis % 2 == 0 ? other : out;
    step(inverse, number, axis, in, to, work);
    in = to;
  }
  const Size width = grid_.back() >> number;
  const Size rows = (size_ >> (number * grid_.size())) / width;
  for (Size row = 0; in != out && row < rows; ++row) {
    const Size start = corner_start(number, grid_.size(), row);
    std::copy_n(in + start, width, out + start);
  }
}

template <class T>
void WaveletTransform<T>::step(bool inverse, int number, std::size_t axis, const T* in, T* out,
                               Workspace& work) const {
  const Size width = grid_.back() >> number;
  const Size rows = (size_ >> (number * grid_.size())) / width;
  const Size half = grid_[axis] >> (number + 1);
  if (axis + 1 == grid_.size()) {
    each_piece(rows, half, work, [&](Size row, Size first, T* lines) {
      const Size at = corner_start(number, axis, row);
      inverse ? synthesise_piece(in + at, in + at + half, half, first, out + at, lines)
              : analyse_piece(in + at, half, first, out + at, out + at + half, lines);
    });
    return;
  }
  parallel_for(rows / 2, 2 * width, [&](Size begin, Size end, Size thread) {
    for (Size i = begin; i < end; ++i) {
      const Size at = corner_start(number, axis, i / half);
      step_across(inverse, 2 * half, strides_[axis], width, i % half, in + at, out + at,
                  work.offsets.data() + thread * padded(taps_));
    }
  });
}

// Writes one pair of rows, along an axis that is not the last.
template <class T>
void WaveletTransform<T>::step_across(bool inverse, Size length, Size stride, Size width, Size pair,
                                      const T* in, T* out, Size* offsets) const {
  const Size half = length / 2;
  const auto sample = [&](Size u) {
    return wrapped(2 * pair + u + 1 - taps_ / 2, length) * stride;
  };
  for (Size u = 0; u < taps_; ++u)
    offsets[u] = inverse ? (u % 2 * half + wrapped(pair - u / 2, half)) * stride : sample(u);
  const ShiftedSum<2, T> sum{in, offsets, (inverse ? synthesis_ : analysis_).data(), taps_};
  inverse ? sum(width, {out + sample(0), out + sample(1)})
          : sum(width, {out + pair * stride, out + (half + pair) * stride});
}

template <class T>
void WaveletTransform<T>::analyse_piece(const T* samples, Size half, Size first, T* low, T* high,
                                        T* lines) const {
  const Size count = std::min(kPiece, half - first);
  T* even = lines;
  T* odd = lines + line_room_;
  each_run_of_pairs(
      2 * half, 2 * first + 1 - taps_ / 2, count + taps_ / 2 - 1,
      [&](Size i, Size at, Size pairs) { split_pairs(samples + at, pairs, even + i, odd + i); },
      [&](Size i) {
        even[i] = samples[2 * half - 1];
        odd[i] = samples[0];
      });
  ShiftedSum<2, T>{lines, analysis_offsets_.data(), analysis_.data(), taps_}(
      count, {low + first, high + first});
}

template <class T>
void WaveletTransform<T>::synthesise_piece(const T* low, const T* high, Size half, Size first,
                                           T* samples, T* lines) const {
  const Size count = std::min(kPiece, half - first);
  const Size reach = taps_ / 2 - 1;
  T* even = lines + 2 * line_room_;
  T* odd = lines + 3 * line_room_;
  copy_periodic(low, half, first - reach, count + reach, lines);
  copy_periodic(high, half, first - reach, count + reach, lines + line_room_);
  ShiftedSum<2, T>{lines, synthesis_offsets_.data(), synthesis_.data(), taps_}(count, {even, odd});
  each_run_of_pairs(
      2 * half, 2 * first - reach, count,
      [&](Size i, Size at, Size pairs) { join_pairs(even + i, odd + i, pairs, samples + at); },
      [&](Size i) {
        samples[2 * half - 1] = even[i];
        samples[0] = odd[i];
      });
}

// Calls visit(line, first pair, scratch lines) for each piece of some lines of `half` pairs.
template <class T>
template <class Visit>
void WaveletTransform<T>::each_piece(Size lines, Size half, Workspace& work,
                                     const Visit& visit) const {
  const Size pieces = (half + kPiece - 1) / kPiece;
  parallel_for(lines * pieces, 2 * half / pieces, [&](Size begin, Size end, Size thread) {
    for (Size i = begin; i < end; ++i)
      visit(i / pieces, i % pieces * kPiece, work.lines.data() + thread * 4 * line_room_);
  });
}

// The offset of a row in a level's lowpass corner. `index` runs over all axes except the last one
// and `skipped_axis`.
template <class T>
Size WaveletTransform<T>::corner_start(int number, std::size_t skipped_axis, Size index) const {
  Size start = 0;
  for (std::size_t axis = grid_.size() - 1; axis-- > 0;) {
    if (axis == skipped_axis) continue;
    start += index % (grid_[axis] >> number) * strides_[axis];
    index /= grid_[axis] >> number;
  }
  return start;
}

template class WaveletTransform<float>;
template class WaveletTransform<double>;

}  // namespace qiht
