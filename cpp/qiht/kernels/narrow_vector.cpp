// The vector forms of the kernels in narrow.hpp. The AVX-512 module compiles this file twice, with
// and without QIHT_VNNI_KERNELS.
#include <cstring>

#include "qiht/kernels/narrow.hpp"
#include "qiht/kernels/simd.hpp"

namespace qiht::narrow {
namespace {

// So few lines are mostly those of the last product, and still in the cache.
constexpr Size kRecurring = 32;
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

// The weights of a pass over kLines lines, ready for its registers. `add` adds those lines to a
// tile, and `excess` more to each sum.
template <Size kLines, class Item>
struct Pass;

template <Size kLines>
struct Pass<kLines, std::int16_t> {
  static constexpr std::int32_t excess(const std::int16_t* /*weights*/) { return 0; }
  static constexpr bool fits(const std::int16_t* /*weights*/) { return true; }

  explicit Pass(const std::int16_t* weights) {
    for (Size t = 0; t < kLines; t += 2) pairs[t / 2] = splat_weights(weights + t);
  }

  void add(Tile& tile, const std::int16_t* const* lines, Size at) const {
    for (Size t = 0; t < kLines; t += 2) {
      const Ints p = load(lines[t] + at);
      const Ints q = load(lines[t + 1] + at);
      const Ints r = load(lines[t] + at + 2 * kWidth);
      const Ints s = load(lines[t + 1] + at + 2 * kWidth);
      tile.a = dot_words(tile.a, low_words(p, q), pairs[t / 2]);
      tile.b = dot_words(tile.b, high_words(p, q), pairs[t / 2]);
      tile.c = dot_words(tile.c, low_words(r, s), pairs[t / 2]);
      tile.d = dot_words(tile.d, high_words(r, s), pairs[t / 2]);
    }
  }

  Ints pairs[kLines / 2];
};

template <Size kLines>
std::int32_t of_offsets(const std::int8_t* weights) {
  std::int32_t total = 0;
  for (Size t = 0; t < kLines; ++t) total += kByteOffset * weights[t];
  return total;
}

#ifdef QIHT_VNNI_KERNELS

template <Size kLines>
struct Pass<kLines, std::uint8_t> {
  static std::int32_t excess(const std::int8_t* weights) { return of_offsets<kLines>(weights); }
  static constexpr bool fits(const std::int8_t* /*weights*/) { return true; }

  explicit Pass(const std::int8_t* weights) {
    for (Size t = 0; t < kLines; t += 4) fours[t / 4] = splat_weights(weights + t);
  }

  void add(Tile& tile, const std::uint8_t* const* lines, Size at) const {
    for (Size t = 0; t < kLines; t += 4) {
      const Ints p = load(lines[t] + at);
      const Ints q = load(lines[t + 1] + at);
      const Ints r = load(lines[t + 2] + at);
      const Ints s = load(lines[t + 3] + at);
      tile.a = dot_bytes(tile.a, low_words(low_bytes(p, q), low_bytes(r, s)), fours[t / 4]);
      tile.b = dot_bytes(tile.b, high_words(low_bytes(p, q), low_bytes(r, s)), fours[t / 4]);
      tile.c = dot_bytes(tile.c, low_words(high_bytes(p, q), high_bytes(r, s)), fours[t / 4]);
      tile.d = dot_bytes(tile.d, high_words(high_bytes(p, q), high_bytes(r, s)), fours[t / 4]);
    }
  }

  Ints fours[kLines / 4];
};

#else

// It sums in 16 bits, from a start at which the sums end up unsigned, and widens them once.
template <Size kLines>
struct Pass<kLines, std::uint8_t> {
  static constexpr std::int32_t excess(const std::int8_t* /*weights*/) { return 0x8000; }
  static bool fits(const std::int8_t* weights) {
    int total = 0;
    for (Size t = 0; t < kLines; ++t) total += weights[t] < 0 ? -weights[t] : weights[t];
    return total <= kWordBudget;
  }

  explicit Pass(const std::int8_t* weights)
      : start(splat_words(static_cast<std::uint16_t>(0x8000 - of_offsets<kLines>(weights)))) {
    for (Size t = 0; t < kLines; t += 2) {
      std::uint16_t pair = 0;
      std::memcpy(&pair, weights + t, sizeof pair);
      pairs[t / 2] = splat_words(pair);
    }
  }

  void add(Tile& tile, const std::uint8_t* const* lines, Size at) const {
    Ints low = start;
    Ints high = start;
    for (Size t = 0; t < kLines; t += 2) {
      const Ints p = load(lines[t] + at);
      const Ints q = load(lines[t + 1] + at);
      low = dot_byte_pairs(low, low_bytes(p, q), pairs[t / 2]);
      high = dot_byte_pairs(high, high_bytes(p, q), pairs[t / 2]);
    }
    const Ints zeros = splat(0);
    tile.a = narrow::add(tile.a, low_words(low, zeros));
    tile.b = narrow::add(tile.b, high_words(low, zeros));
    tile.c = narrow::add(tile.c, low_words(high, zeros));
    tile.d = narrow::add(tile.d, high_words(high, zeros));
  }

  Ints start;
  Ints pairs[kLines / 2];
};

#endif

// Adds kLines lines to the sums or, if it is the first pass, to `start`. With a fixed number of
// lines, their addresses and weights stay in registers, and each load walks one line, as
// prefetchers expect.
template <Size kLines, bool kFirst, class Item, class Weight>
void add_pass(const Item* const* lines, const Weight* weights, Size length, Ints start,
              const Item* const* next, std::int32_t* sums) {
  const Pass<kLines, Item> pass(weights);
  const Item* own_lines[kLines];
  for (Size t = 0; t < kLines; ++t) own_lines[t] = lines[t];
  for (Size at = 0; at < length; at += Tile::kLength) {
    std::int32_t* out = sums + at;
    Tile tile = kFirst ? Tile{start, start, start, start}
                       : Tile{load(out), load(out + kWidth), load(out + 2 * kWidth),
                              load(out + 3 * kWidth)};
    // The lines are too short for the processor to learn that they are streams.
    if (next != nullptr && at * sizeof(Item) % 64 == 0) {
      for (Size t = 0; t < 8; ++t)
        _mm_prefetch(reinterpret_cast<const char*>(next[t] + at), _MM_HINT_T0);
    }
    pass.add(tile, own_lines, at);
    store(out, tile.a);
    store(out + kWidth, tile.b);
    store(out + 2 * kWidth, tile.c);
    store(out + 3 * kWidth, tile.d);
  }
}

template <class Item, class Weight>
void combine(const Item* const* lines, const Weight* weights, Size count, Size length,
             std::int32_t* sums) {
  if (count == 0) {
    std::memset(sums, 0, length * sizeof *sums);
    return;
  }
  const auto lines_at = [=](Size t) {
    return t + 8 <= count && Pass<8, Item>::fits(weights + t) ? 8 : 4;
  };
  std::uint32_t excess = 0;  // This may wrap around, as the sums then do.
  for (Size t = 0, size = 0; t < count; t += size) {
    size = lines_at(t);
    excess += size == 8 ? Pass<8, Item>::excess(weights + t) : Pass<4, Item>::excess(weights + t);
  }
  const Ints start = splat(static_cast<std::int32_t>(0 - excess));
  for (Size t = 0, size = 0; t < count; t += size) {
    size = lines_at(t);
    const auto add =
        size == 8 ? (t == 0 ? add_pass<8, true, Item, Weight> : add_pass<8, false, Item, Weight>)
                  : (t == 0 ? add_pass<4, true, Item, Weight> : add_pass<4, false, Item, Weight>);
    const bool prefetches = sizeof(Item) == 1 && count > kRecurring && t + size + 8 <= count;
    add(lines + t, weights + t, length, start, prefetches ? lines + t + size : nullptr, sums);
  }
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
  return {name,    position<std::uint8_t>, position<std::int16_t>, combine,
          combine, group_maxima,           select_large,           select_outside};
}

}  // namespace

#ifdef QIHT_VNNI_KERNELS
Kernels vnni_kernels() { return named("vnni"); }
#else
Kernels vector_kernels() { return named("vector"); }
#endif

}  // namespace qiht::narrow
