// Weighted sums of lines in full precision.
//
// Both kernels add the terms one by one, in order, with no fused multiply-add. So an entry has the
// same bits whichever of them computes it, on every instruction set.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "qiht/kernels/pack.hpp"
#include "qiht/kernels/terms.hpp"

namespace qiht {

namespace detail {

// Adds the terms from `first` on. With a fixed number of lines, their addresses and weights stay in
// registers, and each load walks one line, as prefetchers expect.
template <Size kLines, class T>
void add_lines(const Lines<T>& lines, const TermRun<T>& run, Size first, Size length, bool starts,
               T* __restrict out) {
  std::array<const T*, kLines> from;
  std::array<T, kLines> weights;
  for (Size t = 0; t < kLines; ++t) {
    from[t] = lines.line(run.index[first + t], run.plane);
    weights[t] = run.sign * run.values[first + t];
  }
  using P = Pack<T, 4>;
  Size at = 0;
  for (; at + P::kSize <= length; at += P::kSize) {
    P sum = starts ? 0 : P::load(out + at);
    for (Size t = 0; t < kLines; ++t) sum += P::load(from[t] + at) * weights[t];
    sum.store(out + at);
  }
  for (; at < length; ++at) {
    T sum = starts ? 0 : out[at];
    for (Size t = 0; t < kLines; ++t) sum += from[t][at] * weights[t];
    out[at] = sum;
  }
}

}  // namespace detail

// All `length` entries of the sum. The lines must be contiguous.
template <class T>
void combine(const Lines<T>& lines, const Terms<T>& terms, Size length, T* out) {
  bool starts = true;
  for (const TermRun<T>& run : terms) {
    Size t = 0;
    for (; t + 8 <= run.size; t += 8)
      detail::add_lines<8>(lines, run, t, length, std::exchange(starts, false), out);
    for (; t + 4 <= run.size; t += 4)
      detail::add_lines<4>(lines, run, t, length, std::exchange(starts, false), out);
    for (; t < run.size; ++t)
      detail::add_lines<1>(lines, run, t, length, std::exchange(starts, false), out);
  }
  if (starts) std::fill_n(out, length, T{0});
}

namespace detail {

// Up to kChains entries at once: their additions are independent, and hide each other's latency.
template <Size kChains, class T>
void combine_chains(const Lines<T>& lines, const Terms<T>& terms, const Index* entries, Size count,
                    T* out) {
  std::array<const T*, kChains> starts{};
  std::array<T, kChains> sums{};
  for (Size c = 0; c < kChains; ++c) {
    starts[c] = lines.data + entries[std::min(c, count - 1)] * lines.entry_stride;
  }
  for (const TermRun<T>& run : terms) {
    for (Size t = 0; t < run.size; ++t) {
      Size offset = lines.offset(run.index[t], run.plane);
#ifdef __GNUC__  // Or GCC vectorises across the terms, and spends its time on transposes.
      asm("" : "+r"(offset));
#endif
      const T weight = run.sign * run.values[t];
      for (Size c = 0; c < kChains; ++c) sums[c] += weight * starts[c][offset];
    }
  }
  if (count >= kChains) {
    std::copy(sums.begin(), sums.end(), out);
  } else {
    for (Size c = 0; c < kChains; ++c) out[std::min(c, count - 1)] = sums[c];
  }
}

}  // namespace detail

// Only the `count` entries of the sum that `entries` names.
template <class T>
void combine_at(const Lines<T>& lines, const Terms<T>& terms, const Index* entries, Size count,
                T* out) {
  Size done = 0;
  for (; count - done > 4; done += 8) {
    detail::combine_chains<8>(lines, terms, entries + done, count - done, out + done);
  }
  if (done < count) {
    detail::combine_chains<4>(lines, terms, entries + done, count - done, out + done);
  }
}

}  // namespace qiht
