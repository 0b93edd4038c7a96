// Finds the few predictions that have left their bins.
#pragma once

#include "qiht/kernels/mask_bits.hpp"
#include "qiht/kernels/select.hpp"

namespace qiht {

// Writes the index of each entry of a planar vector that has a part outside [lower, upper), or a
// NaN. `out` has room for `length` indices. Returns their number.
template <int kParts, class T>
Size select_outside(const T* z, const T* lower, const T* upper, Size length, Index* out) {
  const Size last = (kParts - 1) * length;
  Size count = 0;
  Size start = 0;
#ifdef QIHT_MASK_BITS
  const auto inside = [=](Size at) { return detail::inside_bits(z + at, lower + at, upper + at); };
  while (start + 32 <= length) {
    // The masks of up to 512 entries first. Few of their bytes have a bit set.
    std::array<std::uint32_t, 16> words{};
    const Size size = std::min<Size>((length - start) / 32, 16);
    for (Size i = 0; i < size; ++i)
      words[i] = ~(inside(start + 32 * i) & inside(last + start + 32 * i));
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(words.data());
    for (std::uint64_t left = detail::nonzero_bytes(bytes) | detail::nonzero_bytes(bytes + 32)
                                                                 << 32;
         left != 0; left &= left - 1) {
      const Size at = __builtin_ctzll(left);
      count += detail::append(out + count, start + 8 * at, bytes[at]);
    }
    start += 32 * size;
  }
#endif
  const auto within = [=](Size i) {
    return static_cast<int>(z[i] >= lower[i]) & static_cast<int>(z[i] < upper[i]);
  };
  const Size rest = select_where(length - start, out + count, [=](Size i) {
    return (within(start + i) & within(last + start + i)) == 0;
  });
  for (Size i = 0; start > 0 && i < rest; ++i) out[count + i] += static_cast<Index>(start);
  return count + rest;
}

}  // namespace qiht
