// The orthonormal DCT-II on a grid of any size, by pocketfft.
#pragma once

#include <memory>
#include <vector>

#include "qiht/api/types.hpp"

namespace qiht {

// One thread's transform. With no axes, it is the identity.
template <class T>
class CosineTransform {
 public:
  explicit CosineTransform(const std::vector<Size>& grid);
  ~CosineTransform();
  CosineTransform(const CosineTransform&) = delete;
  CosineTransform& operator=(const CosineTransform&) = delete;

  // In place, on `count` grids in C order, one after the other.
  void analyse(T* values, Size count) { transform(values, count, 2); }
  void synthesise(T* values, Size count) { transform(values, count, 3); }

 private:
  struct Axis;
  void transform(T* values, Size count, int type);

  std::vector<Axis> axes_;
  Size size_ = 1;
};

}  // namespace qiht
