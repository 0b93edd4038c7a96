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
  const auto term = [&](Size t) {
    return terms.weight(t) * view(lines.line(terms.index(t), terms.plane(t)), length);
  };
  sum.setZero();
  Size t = 0;
  for (; t + 4 <= terms.size(); t += 4) {
    sum = sum + term(t) + term(t + 1) + term(t + 2) + term(t + 3);
  }
  for (; t < terms.size(); ++t) sum += term(t);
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
  for (Size t = 0; t < terms.size(); ++t) {
    const Size offset = lines.offset(terms.index(t), terms.plane(t));
    const T weight = terms.weight(t);
    for (Size c = 0; c < kChains; ++c) sums[c] += weight * starts[c][offset];
  }
  for (Size c = 0; c < kChains; ++c) out[std::min(c, count - 1)] = sums[c];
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
