// The vector forms of the kernels in narrow.hpp. The AVX-512 module compiles this file twice, with
// and without QIHT_VNNI_KERNELS.
#include <cstring>

#include "qiht/kernels/narrow.hpp"
#include "qiht/kernels/simd.hpp"

namespace qiht::narrow {
namespace {

constexpr Size kWidth = sizeof(Ints) / sizeof(std::int32_t);

// Four vectors of sums, kept in registers while the lines of a pass go by.
struct Tile {
  static constexpr Size kLength = 4 * kWidth;
  Ints a, b, c, d;
};

Ints splat_weights(const void* weights) {
  std::int32_t packed = 0;
  std::memcpy(&packed, weights, sizeof packed);
  return splat(packed);
}

// Each form of add_lines adds as many lines as it has weights in 32 bits.
void add_lines(Tile& tile, const std::uint8_t* const* lines, Ints w, Size at) {
  const Ints p = load(lines[0] + at);
  const Ints q = load(lines[1] + at);
  const Ints r = load(lines[2] + at);
  const Ints s = load(lines[3] + at);
  tile.a = dot_bytes(tile.a, low_words(low_bytes(p, q), low_bytes(r, s)), w);
  tile.b = dot_bytes(tile.b, high_words(low_bytes(p, q), low_bytes(r, s)), w);
  tile.c = dot_bytes(tile.c, low_words(high_bytes(p, q), high_bytes(r, s)), w);
  tile.d = dot_bytes(tile.d, high_words(high_bytes(p, q), high_bytes(r, s)), w);
}

void add_lines(Tile& tile, const std::int16_t* const* lines, Ints w, Size at) {
  const Ints p = load(lines[0] + at);
  const Ints q = load(lines[1] + at);
  const Ints r = load(lines[0] + at + 2 * kWidth);
  const Ints s = load(lines[1] + at + 2 * kWidth);
  tile.a = dot_words(tile.a, low_words(p, q), w);
  tile.b = dot_words(tile.b, high_words(p, q), w);
  tile.c = dot_words(tile.c, low_words(r, s), w);
  tile.d = dot_words(tile.d, high_words(r, s), w);
}

// Adds kLines lines to the sums, or to `start` if that is given. With a fixed number of lines,
// their addresses and weights stay in registers, and each load walks one line, as prefetchers
// expect.
template <Size kLines, class Item, class Weight>
void add_pass(const Item* const* lines, const Weight* weights, Size length, const Ints* start,
              std::int32_t* sums) {
  constexpr Size kAtOnce = sizeof(std::int32_t) / sizeof(Weight);
  const Item* own_lines[kLines];
  Ints own_weights[kLines / kAtOnce];
  for (Size t = 0; t < kLines; ++t) own_lines[t] = lines[t];
  for (Size t = 0; t < kLines; t += kAtOnce) own_weights[t / kAtOnce] = splat_weights(weights + t);
  for (Size at = 0; at < length; at += Tile::kLength) {
    std::int32_t* out = sums + at;
    Tile tile = start != nullptr ? Tile{*start, *start, *start, *start}
                                 : Tile{load(out), load(out + kWidth), load(out + 2 * kWidth),
                                        load(out + 3 * kWidth)};
    for (Size t = 0; t < kLines; t += kAtOnce) {
      add_lines(tile, own_lines + t, own_weights[t / kAtOnce], at);
    }
    store(out, tile.a);
    store(out + kWidth, tile.b);
    store(out + 2 * kWidth, tile.c);
    store(out + 3 * kWidth, tile.d);
  }
}

template <int kOffset, class Item, class Weight>
void combine(const Item* const* lines, const Weight* weights, Size count, Size length,
             std::int32_t* sums) {
  std::int32_t offset = 0;
  for (Size t = 0; t < count; ++t) offset -= kOffset * weights[t];
  const Ints start = splat(offset);
  Size t = 0;
  for (; t + 8 <= count; t += 8) {
    add_pass<8>(lines + t, weights + t, length, t == 0 ? &start : nullptr, sums);
  }
  if (t < count) add_pass<4>(lines + t, weights + t, length, t == 0 ? &start : nullptr, sums);
  if (count == 0) std::memset(sums, 0, length * sizeof *sums);
}

void group_maxima(Sums sums, const float* scales, float* maxima) {
  const auto scaled = [=](const std::int32_t* values, Size at) {
    return multiply(to_floats(load(values + at)), load_floats(scales + at));
  };
  const auto real = [=](Size at) { return scaled(sums.values, at); };
  const auto squared_modulus = [=](Size at) {
    const Floats re = scaled(sums.values, at);
    const Floats im = scaled(sums.values + sums.length, at);
    return add(multiply(re, re), multiply(im, im));
  };
  // Taking four vectors at a time shortens the chain of dependent instructions.
  const auto largest = [=](Size group, auto of) {
    Floats best = splat(0.0F);
    for (Size at = group; at < sums.length; at += 4 * kGroups) {
      const Floats first = max_abs(of(at), of(at + kGroups));
      best = max(best, max(first, max_abs(of(at + 2 * kGroups), of(at + 3 * kGroups))));
    }
    return best;
  };
  for (Size group = 0; group < kGroups; group += kWidth) {
    store_floats(maxima + group,
                 sums.parts == 1 ? largest(group, real) : sqrt(largest(group, squared_modulus)));
  }
}

// Writes the indices from `at` on whose bits are set, with no branch, and returns the new end.
std::int32_t* append(std::int32_t* out, Size at, unsigned bits) {
  store(out, add(set_bits(bits), splat(static_cast<std::int32_t>(at))));
  return out + _mm_popcnt_u32(bits);
}

// Very few entries reach the floor, so one comparison dismisses four vectors.
template <class Bound>
Size select_reaching(Size length, Floats floor, std::int32_t* out, Bound bound) {
  std::int32_t* end = out;
  for (Size at = 0; at < length; at += 4 * kWidth) {
    const Floats a = bound(at);
    const Floats b = bound(at + kWidth);
    const Floats c = bound(at + 2 * kWidth);
    const Floats d = bound(at + 3 * kWidth);
    if (at_least(max(max(a, b), max(c, d)), floor) == 0) continue;
    end = append(end, at, at_least(a, floor));
    end = append(end, at + kWidth, at_least(b, floor));
    end = append(end, at + 2 * kWidth, at_least(c, floor));
    end = append(end, at + 3 * kWidth, at_least(d, floor));
  }
  return end - out;
}

Size select_large(Sums sums, const float* scales, float floor, std::int32_t* out) {
  const auto bound = [=, error = splat(sums.error)](const std::int32_t* values, Size at) {
    return multiply(add(abs(to_floats(load(values + at))), error), load_floats(scales + at));
  };
  if (sums.parts == 1) {
    return select_reaching(sums.length, splat(floor), out,
                           [=](Size at) { return bound(sums.values, at); });
  }
  return select_reaching(sums.length, splat(floor * floor), out, [=](Size at) {
    const Floats re = bound(sums.values, at);
    const Floats im = bound(sums.values + sums.length, at);
    return add(multiply(re, re), multiply(im, im));
  });
}

Size select_outside(Sums sums, float scale, const float* lower, const float* upper,
                    std::int32_t* out) {
  const auto outside = [=, error = splat(sums.error), factor = splat(scale)](Size at) {
    const Floats value = to_floats(load(sums.values + at));
    return at_least(load_floats(lower + at), multiply(subtract(value, error), factor)) |
           at_least(multiply(add(value, error), factor), load_floats(upper + at));
  };
  std::int32_t* end = out;
  for (Size at = 0; at < sums.length; at += kWidth) {
    end = append(end, at, sums.parts == 1 ? outside(at) : outside(at) | outside(sums.length + at));
  }
  return end - out;
}

Kernels named(const char* name) {
  return {name,       position<std::uint8_t>, position<std::int16_t>, combine<kByteOffset>,
          combine<0>, group_maxima,           select_large,           select_outside};
}

}  // namespace

#ifdef QIHT_VNNI_KERNELS
Kernels vnni_kernels() { return named("vnni"); }
#else
Kernels vector_kernels() { return named("vector"); }
#endif

}  // namespace qiht::narrow
