// The inner step of a sum of lines: a few lines, times their weights, are added to a tile of sums.
// Each family of processors has its own best way. Only narrow_vector.cpp includes this.
#pragma once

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

inline Ints splat_weights(const void* weights) {
  std::int32_t packed = 0;
  std::memcpy(&packed, weights, sizeof packed);
  return splat(packed);
}

// The weights of a pass over kLines lines, ready for the registers. `add` adds the weighted lines
// to a tile. It also adds the constant `excess` to each sum, which the caller subtracts. `fits`
// tells whether these weights are small enough for a pass of this size.
template <Size kLines, class Item>
struct Pass;

#ifdef __aarch64__

// NEON widens as it multiplies, so the lines need no interleaving.
template <Size kLines>
struct Pass<kLines, std::int16_t> {
  static constexpr std::int32_t excess(const std::int16_t* /*weights*/) { return 0; }
  static constexpr bool fits(const std::int16_t* /*weights*/) { return true; }

  explicit Pass(const std::int16_t* weights) {
    for (Size t = 0; t < kLines; ++t) each[t] = splat_words(weights[t]);
  }

  void add(Tile& tile, const std::int16_t* const* lines, Size at) const {
    Halves first{tile.a, tile.b};
    Halves second{tile.c, tile.d};
    for (Size t = 0; t < kLines; ++t) {
      first = add_word_products(first, load(lines[t] + at), each[t]);
      second = add_word_products(second, load(lines[t] + at + 2 * kWidth), each[t]);
    }
    tile = {first.low, first.high, second.low, second.high};
  }

  Ints each[kLines];
};

#else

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

#endif

template <Size kLines>
bool sums_fit_words(const std::int8_t* weights) {
  int total = 0;
  for (Size t = 0; t < kLines; ++t) total += weights[t] < 0 ? -weights[t] : weights[t];
  return total <= kWordBudget;
}

template <Size kLines>
std::int32_t of_offsets(const std::int8_t* weights) {
  std::int32_t total = 0;
  for (Size t = 0; t < kLines; ++t) total += kByteOffset * weights[t];
  return total;
}

#ifdef QIHT_DOT_KERNELS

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

#elif defined(__aarch64__)

// It sums in 16 bits, and widens the sums once.
template <Size kLines>
struct Pass<kLines, std::uint8_t> {
  static constexpr std::int32_t excess(const std::int8_t* /*weights*/) { return 0; }
  static bool fits(const std::int8_t* weights) { return sums_fit_words<kLines>(weights); }

  explicit Pass(const std::int8_t* weights) {
    for (Size t = 0; t < kLines; ++t) each[t] = splat_bytes(weights[t]);
  }

  void add(Tile& tile, const std::uint8_t* const* lines, Size at) const {
    Halves words{splat(0), splat(0)};
    for (Size t = 0; t < kLines; ++t)
      words = add_byte_products(words, load(lines[t] + at), each[t]);
    const Halves first = add_words({tile.a, tile.b}, words.low);
    const Halves second = add_words({tile.c, tile.d}, words.high);
    tile = {first.low, first.high, second.low, second.high};
  }

  Ints each[kLines];
};

#else

// It sums in 16 bits, starting from an offset that makes the sums unsigned, and widens them once.
template <Size kLines>
struct Pass<kLines, std::uint8_t> {
  static constexpr std::int32_t excess(const std::int8_t* /*weights*/) { return 0x8000; }
  static bool fits(const std::int8_t* weights) { return sums_fit_words<kLines>(weights); }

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

}  // namespace
}  // namespace qiht::narrow
