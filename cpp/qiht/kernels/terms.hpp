// A product with a sparse vector, written as a weighted sum of lines (rows or columns).
//
// A complex matrix is two real planes R and I, so each part of a product is such a sum:
//   A x   = (R x_re - I x_im) + i (I x_re + R x_im)
//   A^H r = (R^T r_re + I^T r_im) + i (R^T r_im - I^T r_re)
#pragma once

#include <array>

#include "qiht/kernels/vectors.hpp"
#include "qiht/types/operators.hpp"

namespace qiht {

// Consecutive terms, all on lines of one plane: weight t is sign * values[t].
template <class T>
struct TermRun {
  const Index* index;
  const T* values;
  Size size;
  int part;  // The part of the vector that `values` comes from.
  int plane;
  T sign;
};

// The terms of one part of the product of a vector with a matrix of `planes` planes. The vector
// must outlive them.
template <class T>
class Terms {
 public:
  Terms(const SparseVector<T>& vector, int part, int planes, Direction direction) {
    const int negated_part = direction == Direction::kForward ? 0 : 1;
    for (int source = 0; source < vector.parts(); ++source) {
      const int plane = part ^ source;
      if (plane >= planes) continue;
      const T sign = plane == 1 && part == negated_part ? -1 : 1;
      runs_[count_++] = {vector.index(), vector.values(source), vector.size(), source, plane, sign};
    }
  }

  const TermRun<T>* begin() const { return runs_.data(); }
  const TermRun<T>* end() const { return runs_.data() + count_; }

 private:
  std::array<TermRun<T>, 2> runs_{};
  int count_ = 0;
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

  // The same memory, read as the transposed matrix.
  Lines transposed() const { return {data, entry_stride, plane_stride, line_stride}; }
};

}  // namespace qiht
