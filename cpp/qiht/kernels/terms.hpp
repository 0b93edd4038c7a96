// A product with a sparse vector, written as a weighted sum of lines (rows or columns).
//
// A complex matrix is two real planes R and I, so each part of a product is such a sum:
//   A x   = (R x_re - I x_im) + i (I x_re + R x_im)
//   A^H r = (R^T r_re + I^T r_im) + i (R^T r_im - I^T r_re)
#pragma once

#include <memory>

#include "qiht/vectors.hpp"

namespace qiht {

enum class Direction : std::uint8_t { kForward, kAdjoint };

template <class T>
class Terms {
 public:
  explicit Terms(Size capacity) : index_(capacity), plane_(capacity), weight_(capacity) {}

  // The non-zero terms of one part of the product of `vector` with a matrix of `planes` planes.
  void assign(const SparseVector<T>& vector, int part, int planes, Direction direction) {
    const int negated_part = direction == Direction::kForward ? 0 : 1;
    Size size = 0;
    for (int source = 0; source < vector.parts(); ++source) {
      const int plane = part ^ source;
      if (plane >= planes) continue;
      const T sign = plane == 1 && part == negated_part ? -1 : 1;
      const T* values = vector.values(source);
      for (Size i = 0; i < vector.size(); ++i) {
        index_[size] = vector.index()[i];
        plane_[size] = plane;
        weight_[size] = sign * values[i];
        size += values[i] != 0;
      }
    }
    size_ = size;
  }

  Size size() const { return size_; }
  Index index(Size t) const { return index_[t]; }
  Index plane(Size t) const { return plane_[t]; }
  T weight(Size t) const { return weight_[t]; }

 private:
  Vector<Index> index_;
  Vector<Index> plane_;
  Vector<T> weight_;
  Size size_ = 0;
};

// The lines of a matrix in memory.
template <class T>
struct Lines {
  const T* data = nullptr;
  Size line_stride = 0;
  Size plane_stride = 0;
  Size entry_stride = 1;

  Size offset(Size index, Size plane) const { return index * line_stride + plane * plane_stride; }
  const T* line(Size index, Size plane) const { return data + offset(index, plane); }

  // The same memory, read across.
  Lines transposed() const { return {data, entry_stride, plane_stride, line_stride}; }
};

}  // namespace qiht
