#include "qiht/api/scan.hpp"

#include <cmath>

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

template <class Integer>
TileExtremes<Integer> scan_integers(const Integer* values, Size count, const Lattice& lattice) {
  const Integer first = values[0];
  Integer low = first;
  Integer high = first;
  Integer changing_bits = 0;
  for (Size i = 0; i < count; ++i) {
    low = std::min(low, values[i]);
    high = std::max(high, values[i]);
    changing_bits |= values[i] ^ first;
  }
  const auto is_off = [&](Integer value) {
    const double index = (value - lattice.origin) / lattice.step;
    return std::abs(index - std::nearbyint(index)) > lattice.tolerance;
  };
  if (lattice.step <= 1) return {low, high, false};
  // If the step is a power of two, all values are on the lattice of the first unless low bits
  // change.
  int exponent = 0;
  if (std::frexp(lattice.step, &exponent) == 0.5 && exponent < 32)
    return {low, high, is_off(first) || (changing_bits & ((1 << (exponent - 1)) - 1)) != 0};
  return {low, high, std::any_of(values, values + count, is_off)};
}

template <bool kOnLattice, class T>
TileExtremes<T> scan_floats(const T* values, Size count, const Lattice& lattice) {
  using P = Pack<T, 2>;
  const P origin = lattice.origin;
  const P scale = kOnLattice ? 1 / lattice.step : 0;
  const P rounder = 1.5 / std::numeric_limits<T>::epsilon();  // Adding it rounds to an integer.
  P low = values[0];
  P high = low;
  P zero_if_finite = 0;
  P farthest = 0;
  const auto take = [&](const P& value) {
    low = min(low, value);
    high = max(high, value);
    zero_if_finite += value - value;
    if constexpr (kOnLattice) {
      const P index = (value - origin) * scale;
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
Size occurrences(const Value* values, Size count, Value value) {
  std::conditional_t<sizeof(Value) <= 2, std::uint16_t, std::uint32_t> total = 0;
  for (Size i = 0; i < count; ++i) total += values[i] == value ? 1 : 0;
  return total;
}

}  // namespace

// Values are counted only in the tiles that reach an extreme, while those are still in the cache.
template <class Value>
Scanned scan(const Value* values, Size count, const Lattice& lattice) {
  constexpr Size kTile = 4096 / sizeof(Value);
  const auto first = static_cast<double>(values[0]);
  Scanned all{first, first, 0, 0, false};
  for (Size at = 0; at < count; at += kTile) {
    const Size size = std::min(kTile, count - at);
    TileExtremes<Value> tile{};
    if constexpr (std::is_integral_v<Value>) {
      tile = scan_integers(values + at, size, lattice);
    } else {
      tile = lattice.step > 0 ? scan_floats<true>(values + at, size, lattice)
                              : scan_floats<false>(values + at, size, lattice);
    }
    all.irregular = all.irregular || tile.irregular;
    if (tile.low <= all.low) {
      all.at_low =
          (tile.low == all.low ? all.at_low : 0) + occurrences(values + at, size, tile.low);
      all.low = tile.low;
    }
    if (tile.high >= all.high) {
      all.at_high =
          (tile.high == all.high ? all.at_high : 0) + occurrences(values + at, size, tile.high);
      all.high = tile.high;
    }
  }
  return all;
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
