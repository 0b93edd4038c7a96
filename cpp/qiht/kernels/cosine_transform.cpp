// pocketfft's own entry points make a new plan in every call, or else guard a cache with a lock,
// which a fork could leave held. So this keeps one of its plans for each axis.
#include "qiht/kernels/cosine_transform.hpp"

#define POCKETFFT_NO_MULTITHREADING
#include <pocketfft.hpp>

namespace qiht {
namespace {

// Several lines go through a transform side by side, where the compiler has vector types.
#ifdef POCKETFFT_NO_VECTORS
template <class T>
using SideBySide = T;
#else
template <class T>
using SideBySide = pocketfft::detail::vtype_t<T>;
#endif

}  // namespace

template <class T>
struct CosineTransform<T>::Axis {
  Axis(Size own_length, Size own_stride, bool single)
      : plan(own_length),
        length(own_length),
        stride(own_stride),
        factor(static_cast<T>(1 / std::sqrt(2 * static_cast<double>(own_length)))),
        lines(single ? 0 : own_length) {}

  // Transforms `count` lines, which are numbered in the order of their first entries.
  void transform(T* values, Size count, int type) {
    constexpr auto kLanes = static_cast<Size>(sizeof(SideBySide<T>) / sizeof(T));
    if (lines.size() == 0) {
      for (Size line = 0; line < count; ++line)
        plan.exec(values + line * length, factor, true, type, true);
      return;
    }
    T* packed = reinterpret_cast<T*>(lines.data());
    for (Size first = 0; first < count; first += kLanes) {
      T* starts[kLanes];
      for (Size lane = 0; lane < kLanes; ++lane) {
        const Size line = std::min(first + lane, count - 1);
        starts[lane] = values + line / stride * stride * length + line % stride;
      }
      for (Size i = 0; i < length; ++i) {
        for (Size lane = 0; lane < kLanes; ++lane)
          packed[i * kLanes + lane] = starts[lane][i * stride];
      }
      plan.exec(lines.data(), factor, true, type, true);
      for (Size i = 0; i < length; ++i) {
        for (Size lane = 0; lane < kLanes; ++lane)
          starts[lane][i * stride] = packed[i * kLanes + lane];
      }
    }
  }

  pocketfft::detail::T_dcst23<T> plan;
  Size length;
  Size stride;
  T factor;
  pocketfft::detail::arr<SideBySide<T>> lines;  // Empty if the grid is a single line.
};

template <class T>
CosineTransform<T>::CosineTransform(const std::vector<Size>& grid) {
  for (const Size length : grid) size_ *= length;
  axes_.reserve(grid.size());
  Size stride = size_;
  for (const Size length : grid) {
    stride /= length;
    if (length > 1) axes_.emplace_back(length, stride, length == size_);
  }
}

template <class T>
CosineTransform<T>::~CosineTransform() = default;

template <class T>
void CosineTransform<T>::transform(T* values, Size count, int type) {
  for (Axis& axis : axes_) axis.transform(values, count * size_ / axis.length, type);
}

template class CosineTransform<float>;
template class CosineTransform<double>;

}  // namespace qiht
