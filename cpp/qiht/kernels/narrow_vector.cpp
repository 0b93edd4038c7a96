// The vector forms of the kernels in narrow.hpp. The AVX-512 module compiles this file twice, with
// and without QIHT_VNNI_KERNELS.
#include <cstring>

#include "qiht/kernels/narrow.hpp"
#include "qiht/kernels/simd.hpp"

namespace qiht::narrow {
namespace {

constexpr Size kWidth = sizeof(Ints) / sizeof(std::int32_t);
// Hardware prefetchers follow about this many lines at once.
constexpr Size kLinesPerPass = 16;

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
void add_lines(Tile& tile, const std::uint8_t* const* lines, const std::int8_t* weights, Size at) {
  const Ints w = splat_weights(weights);
  const Ints p = load(lines[0] + at);
  const Ints q = load(lines[1] + at);
  const Ints r = load(lines[2] + at);
  const Ints s = load(lines[3] + at);
  tile.a = dot_bytes(tile.a, low_words(low_bytes(p, q), low_bytes(r, s)), w);
  tile.b = dot_bytes(tile.b, high_words(low_bytes(p, q), low_bytes(r, s)), w);
  tile.c = dot_bytes(tile.c, low_words(high_bytes(p, q), high_bytes(r, s)), w);
  tile.d = dot_bytes(tile.d, high_words(high_bytes(p, q), high_bytes(r, s)), w);
}

void add_lines(Tile& tile, const std::int16_t* const* lines, const std::int16_t* weights, Size at) {
  const Ints w = splat_weights(weights);
  const Ints p = load(lines[0] + at);
  const Ints q = load(lines[1] + at);
  const Ints r = load(lines[0] + at + 2 * kWidth);
  const Ints s = load(lines[1] + at + 2 * kWidth);
  tile.a = dot_words(tile.a, low_words(p, q), w);
  tile.b = dot_words(tile.b, high_words(p, q), w);
  tile.c = dot_words(tile.c, low_words(r, s), w);
  tile.d = dot_words(tile.d, high_words(r, s), w);
}

template <int kOffset, class Item, class Weight>
void combine(const Item* const* lines, const Weight* weights, Size count, Size length,
             std::int32_t* sums) {
  constexpr Size kAtOnce = sizeof(std::int32_t) / sizeof(Weight);
  std::int32_t offset = 0;
  for (Size t = 0; t < count; ++t) offset -= kOffset * weights[t];
  const Ints start = splat(offset);

  for (Size first = 0; first == 0 || first < count; first += kLinesPerPass) {
    const Size last = first + kLinesPerPass < count ? first + kLinesPerPass : count;
    for (Size at = 0; at < length; at += Tile::kLength) {
      std::int32_t* out = sums + at;
      Tile tile{start, start, start, start};
      if (first > 0) {
        tile = {load(out), load(out + kWidth), load(out + 2 * kWidth), load(out + 3 * kWidth)};
      }
      for (Size t = first; t < last; t += kAtOnce) add_lines(tile, lines + t, weights + t, at);
      store(out, tile.a);
      store(out + kWidth, tile.b);
      store(out + 2 * kWidth, tile.c);
      store(out + 3 * kWidth, tile.d);
    }
  }
}

// Writes the indices at which mask(at) has a bit set, with no branch on the data.
template <class Mask>
Size select(Size length, std::int32_t* out, Mask mask) {
  Size count = 0;
  for (Size at = 0; at < length; at += kWidth) {
    const unsigned bits = mask(at);
    store(out + count, add(set_bits(bits), splat(static_cast<std::int32_t>(at))));
    count += _mm_popcnt_u32(bits);
  }
  return count;
}

Size select_large(Sums sums, const float* scales, float floor, std::int32_t* out) {
  const auto bound = [=, error = splat(sums.error)](const std::int32_t* values, Size at) {
    return multiply(add(abs(to_floats(load(values + at))), error), load_floats(scales + at));
  };
  if (sums.parts == 1) {
    return select(sums.length, out, [=, least = splat(floor)](Size at) {
      return at_least(bound(sums.values, at), least);
    });
  }
  return select(sums.length, out, [=, least = splat(floor * floor)](Size at) {
    const Floats re = bound(sums.values, at);
    const Floats im = bound(sums.values + sums.length, at);
    return at_least(add(multiply(re, re), multiply(im, im)), least);
  });
}

Size select_outside(Sums sums, float scale, const float* lower, const float* upper,
                    std::int32_t* out) {
  const auto outside = [=, error = splat(sums.error), factor = splat(scale)](Size at) {
    const Floats value = to_floats(load(sums.values + at));
    return at_least(load_floats(lower + at), multiply(subtract(value, error), factor)) |
           at_least(multiply(add(value, error), factor), load_floats(upper + at));
  };
  if (sums.parts == 1) return select(sums.length, out, outside);
  return select(sums.length, out, [=](Size at) { return outside(at) | outside(sums.length + at); });
}

Kernels named(const char* name) {
  return {name, combine<kByteOffset>, combine<0>, select_large, select_outside};
}

}  // namespace

#ifdef QIHT_VNNI_KERNELS
Kernels vnni_kernels() { return named("vnni"); }
#else
Kernels vector_kernels() { return named("vector"); }
#endif

}  // namespace qiht::narrow
