// A transform along one axis of an array takes a strip of neighbouring lines at a time. It copies
// them into the lanes of packs, transforms them there, and copies them back.
#pragma once

#include "qiht/runtime/thread_pool.hpp"
#include "qiht/transforms/complex_pack.hpp"

namespace qiht {

// The lines of an array along one axis, numbered in the order of their first entries.
struct AxisLines {
  // The lines along one axis of `count` grids in C order, whose first entries are `stride` apart.
  // If `stride` is not the size of a grid, the axis must be the first.
  static AxisLines of(const std::vector<Size>& grid, std::size_t axis, Size count = 1,
                      Size stride = 0) {
    AxisLines lines{grid[axis], 1, count, 0};
    for (std::size_t other = 0; other < grid.size(); ++other) {
      if (other > axis) lines.step *= grid[other];
      if (other != axis) lines.count *= grid[other];
    }
    lines.block_stride = stride > 0 ? stride : lines.length * lines.step;
    return lines;
  }

  Size start(Size line) const {
    return step == 1 ? line * block_stride : line / step * block_stride + line % step;
  }

  Size length;
  Size step;  // The distance between a line's entries, and the number of adjacent lines in a block.
  Size count;
  Size block_stride;
};

// One thread's strip. It is as wide as a cache line, which may take several packs, called ways.
// Each way is an array of ComplexPack.
template <class T>
class Strip {
  using P = Pack<T>;

 public:
  static constexpr Size kLines = std::max<Size>(kCacheLine / sizeof(T), P::kSize);
  static constexpr Size kWays = kLines / P::kSize;

  // The added entry keeps the ways out of each other's cache sets.
  explicit Strip(Size room) : way_stride_((room + 1) * 2 * P::kSize), data_(kWays * way_stride_) {}

  T* way(Size i) { return data_.data() + i * way_stride_; }

  // How many ways the strip that starts at line `first` fills.
  static Size ways(const AxisLines& lines, Size first) {
    return std::clamp<Size>((lines.count - first + P::kSize - 1) / P::kSize, 0, kWays);
  }

  // Copies entry i of each line into one part of entry places[i] of the strip. Lanes beyond the
  // last line repeat that line.
  void read(const T* array, const AxisLines& lines, Size first, int part, const Index* places);
  // The reverse of `read`, times `factor`.
  void write(T* array, const AxisLines& lines, Size first, int part, const Index* places, T factor);

 private:
  template <bool kWrites, class Pointer>
  void copy(Pointer array, const AxisLines& lines, Size first, T* own, const Index* places,
            T factor);

  Size way_stride_;
  Buffer<T> data_;
};

// A strip for each thread of the pool.
template <class T>
std::vector<Strip<T>> strips_for_threads(Size room) {
  std::vector<Strip<T>> strips;
  strips.reserve(ThreadPool::size());
  for (Size thread = 0; thread < ThreadPool::size(); ++thread) strips.emplace_back(room);
  return strips;
}

// Strips suit an axis unless they would be mostly empty, or too long for the cache.
template <class T>
bool suits_strips(const AxisLines& lines) {
  constexpr Size kShort = 64;
  constexpr Size kLongest = 4096;
  return lines.length <= (lines.count < Pack<T>::kSize ? kShort : kLongest);
}

}  // namespace qiht
