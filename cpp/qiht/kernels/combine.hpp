// Weighted sums of lines in full precision.
//
// Both kernels add the terms one by one, in order, with no fused multiply-add. So an entry has the
// same bits whichever of them computes it, on every instruction set.
#pragma once

#include <algorithm>
#include <array>

#include "qiht/kernels/terms.hpp"

namespace qiht {

// All `length` entries of the sum. The lines must be contiguous.
template <class T>
void combine(const Lines<T>& lines, const Terms<T>& terms, Size length, T* out) {
  auto sum = view(out, length);
  sum.setZero();
  for (const TermRun<T>& run : terms) {
    const auto term = [&](Size t) {
      return run.sign * run.values[t] * view(lines.line(run.index[t], run.plane), length);
    };
    Size t = 0;
    for (; t + 4 <= run.size; t += 4) sum = sum + term(t) + term(t + 1) + term(t + 2) + term(t + 3);
    for (; t < run.size; ++t) sum += term(t);
  }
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
      const Size offset = lines.offset(run.index[t], run.plane);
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
