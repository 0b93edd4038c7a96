// Storage for the copies of a matrix.
#pragma once

#include <memory>
#include <new>

#include "qiht/types/basics.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace qiht {

// The distance between lines of `length` items. An odd number of cache lines keeps the same
// position of different lines out of the same cache set.
template <class T>
constexpr Size line_stride(Size length) {
  constexpr Size kItems = kCacheLine / sizeof(T);
  if (length < 8 * kItems) return length;
  return (round_up(length, kItems) / kItems | 1) * kItems;
}

inline constexpr Size kHugePage = Size{2} << 20;

// Asks for huge pages under large storage that has not been written yet.
inline void advise_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Size bytes) {
#ifdef MADV_HUGEPAGE
  const auto skipped = static_cast<Size>(-reinterpret_cast<std::uintptr_t>(data) % kHugePage);
  if (bytes >= skipped + kHugePage)
    madvise(static_cast<char*>(data) + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
}

// Uninitialised, aligned, and on huge pages where large: scattered reads would miss the TLB.
template <class T>
class Buffer {
 public:
  explicit Buffer(Size count) : data_(allocate(count * static_cast<Size>(sizeof(T)))) {}
  T* data() const { return data_.get(); }

 private:
  struct Release {
    std::align_val_t alignment;
    void operator()(T* data) const { ::operator delete(data, alignment); }
  };

  static std::unique_ptr<T, Release> allocate(Size bytes) {
    const auto alignment =
        static_cast<std::align_val_t>(bytes < kHugePage ? kCacheLine : kHugePage);
    void* data = ::operator new(bytes, alignment);
    advise_huge_pages(data, bytes);
    return {static_cast<T*>(data), Release{alignment}};
  }

  std::unique_ptr<T, Release> data_;
};

}  // namespace qiht
