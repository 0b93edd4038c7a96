// The vector forms of the kernels in narrow.hpp. A module whose processors may have instructions
// for dot products of bytes compiles this file twice: with and without QIHT_DOT_KERNELS.
#include "qiht/kernels/narrow.hpp"

#ifdef QIHT_VECTOR_KERNELS

#include "qiht/kernels/narrow_passes.hpp"

namespace qiht::narrow {
namespace {

// Up to this many lines are not prefetched: most were in the last product, and are still cached.
constexpr Size kRecurring = 32;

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
      for (Size t = 0; t < 8; ++t) prefetch(next[t] + at);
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

// Writes the indices from `at` on whose lanes are set, with no branch, and returns the new end.
std::int32_t* append(std::int32_t* out, Size at, Mask mask) {
  const unsigned bits = bits_of(mask);
  store(out, add(set_bits(bits), splat(static_cast<std::int32_t>(at))));
  return out + count_bits(bits);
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
    if (bits_of(at_least(max(max(a, b), max(c, d)), floor)) == 0) continue;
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

#ifndef QIHT_DOT_KERNELS
Kernels vector_kernels() { return named("vector"); }
#elif defined(__aarch64__)
Kernels dot_kernels() { return named("dotprod"); }
#else
Kernels dot_kernels() { return named("vnni"); }
#endif

}  // namespace qiht::narrow

#endif
