#include "qiht/kernels/scan.hpp"

#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "qiht/kernels/pack.hpp"

namespace qiht {
namespace {

// The extremes of a tile, and whether it is irregular.
template <class Value>
struct TileExtremes {
  Value low;
  Value high;
  bool irregular;
};

// GCC vectorises the loop only if its results are stored apart, and not returned in one struct.
template <class Integer>
EIGEN_DONT_INLINE Integer changing_bits_and_ends(const Integer* values, Size count, Integer& lowest,
                                                 Integer& highest) {
  Integer low = std::numeric_limits<Integer>::max();
  Integer high = std::numeric_limits<Integer>::min();
  Integer changing_bits = 0;
  for (Size i = 0; i < count; ++i) {
    const Integer value = values[i];
    low = value < low ? value : low;
    high = value > high ? value : high;
    changing_bits |= value ^ values[0];
  }
  lowest = low;
  highest = high;
  return changing_bits;
}

template <class Integer>
TileExtremes<Integer> scan_integers(const Integer* values, Size count, const Lattice& lattice) {
  Integer low = 0;
  Integer high = 0;
  const Integer changing_bits = changing_bits_and_ends(values, count, low, high);
  const auto is_off = [&](Integer value) {
    const double index = (value - lattice.origin) / lattice.step;
    return std::abs(index - std::nearbyint(index)) > lattice.tolerance;
  };
  if (lattice.step <= 1) return {low, high, false};
  // If the step is a power of two, all values are on the lattice of the first unless low bits
  // change.
  int exponent = 0;
  if (std::frexp(lattice.step, &exponent) == 0.5 && exponent < 32)
    return {low, high, is_off(values[0]) || (changing_bits & ((1 << (exponent - 1)) - 1)) != 0};
  return {low, high, std::any_of(values, values + count, is_off)};
}

template <bool kOnLattice, class T>
TileExtremes<T> scan_floats(const T* values, Size count, const Lattice& lattice) {
  using P = Pack<T, kOnLattice ? 2 : 4>;
  const P shift = kOnLattice ? -lattice.origin / lattice.step : 0;
  const P scale = kOnLattice ? 1 / lattice.step : 0;
  const P rounder = 1.5 / std::numeric_limits<T>::epsilon();  // Adding it rounds to an integer.
  P low = values[0];
  P high = low;
  P zero_if_finite = 0;
  P farthest = 0;
  const auto take = [&](const P& value) {
    low = min(low, value);
    high = max(high, value);
    zero_if_finite = fma(value, 0, zero_if_finite);
    if constexpr (kOnLattice) {
      const P index = fma(value, scale, shift);
      farthest = max(farthest, abs(index - ((index + rounder) - rounder)));
    }
  };
  Size at = 0;
  for (; at + P::kSize <= count; at += P::kSize) take(P::load(values + at));
  for (; at < count; ++at) take(values[at]);
  return {-(-low).largest(), high.largest(),
          !(zero_if_finite.sum() == 0 && farthest.largest() <= lattice.tolerance)};
}

template <class Value>
TileExtremes<Value> scan_tile(const Value* values, Size count, const Lattice& lattice) {
  if constexpr (std::is_integral_v<Value>) {
    return scan_integers(values, count, lattice);
  } else {
    return lattice.step > 0 ? scan_floats<true>(values, count, lattice)
                            : scan_floats<false>(values, count, lattice);
  }
}

// Counts the entries that equal `value`. Each lane has a counter as narrow as a value, so that
// nothing is widened in the loop. A tile is too short to overflow those counters.
template <class Value>
Size occurrences(const Value* values, Size count, Value value) {
  using Counter =
      std::conditional_t<sizeof(Value) == 1, std::uint8_t,
                         std::conditional_t<sizeof(Value) == 2, std::uint16_t, std::uint32_t>>;
  constexpr Size kLanes = 64 / sizeof(Value);
  std::array<Counter, kLanes> counters{};
  Size at = 0;
  for (; at + kLanes <= count; at += kLanes) {
    for (Size lane = 0; lane < kLanes; ++lane) counters[lane] += values[at + lane] == value ? 1 : 0;
  }
  return std::accumulate(counters.begin(), counters.end(),
                         Size{std::count(values + at, values + count, value)});
}

}  // namespace

// Finds the extremes of each tile first. Only tiles that hold an overall extreme are counted.
template <class Value>
Scanned scan(const Value* values, Size count, const Lattice& lattice) {
  constexpr Size kTile = 8192 / sizeof(Value);
  std::vector<TileExtremes<Value>> tiles;
  tiles.reserve(count / kTile + 1);
  TileExtremes<Value> all{values[0], values[0], false};
  for (Size at = 0; at < count; at += kTile) {
    const TileExtremes<Value> tile = scan_tile(values + at, std::min(kTile, count - at), lattice);
    all = {std::min(all.low, tile.low), std::max(all.high, tile.high),
           all.irregular || tile.irregular};
    tiles.push_back(tile);
  }
  Scanned found{static_cast<double>(all.low), static_cast<double>(all.high), 0, 0, all.irregular};
  for (Size at = 0; at < count; at += kTile) {
    const TileExtremes<Value>& tile = tiles[at / kTile];
    const Size size = std::min(kTile, count - at);
    if (tile.low == all.low) found.at_low += occurrences(values + at, size, all.low);
    if (tile.high == all.high) found.at_high += occurrences(values + at, size, all.high);
  }
  return found;
}

template Scanned scan(const std::int8_t*, Size, const Lattice&);
template Scanned scan(const std::uint8_t*, Size, const Lattice&);
template Scanned scan(const std::int16_t*, Size, const Lattice&);
template Scanned scan(const std::uint16_t*, Size, const Lattice&);
template Scanned scan(const std::int32_t*, Size, const Lattice&);
template Scanned scan(const std::uint32_t*, Size, const Lattice&);
template Scanned scan(const float*, Size, const Lattice&);
template Scanned scan(const double*, Size, const Lattice&);

}  // namespace qiht
