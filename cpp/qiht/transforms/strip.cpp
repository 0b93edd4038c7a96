#include "qiht/transforms/strip.hpp"

namespace qiht {

template <class T>
void Strip<T>::read(const T* array, const AxisLines& lines, Size first, int part,
                    const Index* places) {
  copy<false>(array, lines, first, way(0) + part * P::kSize, places, 1);
}

template <class T>
void Strip<T>::write(T* array, const AxisLines& lines, Size first, int part, const Index* places,
                     T factor) {
  copy<true>(array, lines, first, way(0) + part * P::kSize, places, factor);
}

template <class T>
template <bool kWrites, class Pointer>
void Strip<T>::copy(Pointer array, const AxisLines& lines, Size first, T* own, const Index* places,
                    T factor) {
  constexpr Size kEntry = 2 * P::kSize;
  const Size length = lines.length;
  const Size step = lines.step;
  const Size way_stride = way_stride_;
  const P scale = factor;

  // Where the lines of some ways lie side by side, their entries are packs already.
  const auto copy_packs = [&](Pointer from, T* to, auto ways) {
    // The processor does not foresee such long strides, so the next strip is fetched meanwhile.
    const Size ahead = first + kLines < lines.count ? kLines : 0;
    for (Size i = 0; i < length; ++i, from += step) {
      Eigen::internal::prefetch(from + ahead);
      for (Size w = 0; w < ways; ++w) {
        T* entry = to + w * way_stride + places[i] * kEntry;
        if constexpr (kWrites) {
          (P::load(entry) * scale).store(from + w * P::kSize);
        } else {
          P::load(from + w * P::kSize).store(entry);
        }
      }
    }
  };
  const auto side_by_side = [&](Size line, Size count) { return line % step + count <= step; };
  if (first < lines.count && side_by_side(first, kLines))
    return copy_packs(array + lines.start(first), own, std::integral_constant<Size, kWays>{});

  for (Size left = ways(lines, first); left > 0; --left, first += P::kSize, own += way_stride) {
    if (side_by_side(first, P::kSize)) {
      copy_packs(array + lines.start(first), own, std::integral_constant<Size, 1>{});
      continue;
    }
    Pointer starts[P::kSize];
    for (Size lane = 0; lane < P::kSize; ++lane)
      starts[lane] = array + lines.start(std::min(first + lane, lines.count - 1));
    Size i = 0;
    // Lines that are contiguous are turned a square at a time.
    for (; step == 1 && i + P::kSize <= length; i += P::kSize) {
      P square[P::kSize];
      for (Size j = 0; j < P::kSize; ++j)
        square[j] = P::load(kWrites ? own + places[i + j] * kEntry : starts[j] + i);
      transpose(square);
      for (Size j = 0; j < P::kSize; ++j) {
        if constexpr (kWrites) {
          (square[j] * scale).store(starts[j] + i);
        } else {
          square[j].store(own + places[i + j] * kEntry);
        }
      }
    }
    for (; i < length; ++i) {
      T* entry = own + places[i] * kEntry;
      for (Size lane = 0; lane < P::kSize; ++lane) {
        if constexpr (kWrites) {
          starts[lane][i * step] = entry[lane] * factor;
        } else {
          entry[lane] = starts[lane][i * step];
        }
      }
    }
  }
}

template class Strip<float>;
template class Strip<double>;

}  // namespace qiht
