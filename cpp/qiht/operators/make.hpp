// The factory functions of all operators. An operator borrows the operators that it is made of and,
// unless stated otherwise, its arrays. What it borrows must outlive it.
#pragma once

#include <memory>
#include <vector>
#include "qiht/types/operators.hpp"

namespace qiht {

template <class T>
struct Operators {
  using Made = std::unique_ptr<Operator<T>>;
  using Grid = std::vector<Size>;

  // Both arrays are (m, planes, n). They are the same unless the adjoint is preconditioned.
  // `forward` is copied.
  static Made dense(const T* forward, const T* adjoint, Size m, int planes, Size n,
                    Screening screening);
  static Made sparse(Size m, Size n, int planes, CompressedLines<T> columns,
                     CompressedLines<T> rows);
  // The same array as for `dense`, copied and packed for products with many vectors at once.
  static Made packed(const T* entries, Size m, int planes, Size n);
  static Made callback(Size m, Size n, int planes, Callbacks<T> callbacks);

  // The values are planar. If there is just one, it stands for all n.
  static Made diagonal(const T* values, Size count, int planes, Size n);
  // The rows are distinct.
  static Made select(const Index* rows, Size m, Size n);
  // n signs, the Walsh-Hadamard transform, and m distinct rows.
  static Made hadamard(const T* signs, const Index* rows, Size m, Size n);
  // These three map orthonormal coefficients to samples.
  static Made fourier(const Grid& grid);
  static Made cosine(const Grid& grid);
  static Made wavelet(const Grid& grid, int levels, const std::vector<double>& lowpass,
                      const std::vector<double>& highpass);
  static Made convolution(const Convolution& convolution);

  static Made product(const Operator<T>& left, const Operator<T>& right);
  static Made adjoint(const Operator<T>& source);
  // Null stands for the identity of that size.
  static Made kronecker(const Operator<T>* left, Size left_size, const Operator<T>* right,
                        Size right_size);
  static Made stack(const std::vector<const Operator<T>*>& parts, bool side_by_side);
  // The forward product of one operator, with the adjoint of another, preconditioned one.
  static Made pair(const Operator<T>& forward, const Operator<T>& adjoint_of);

  // Multiplies vectors whose parts are interleaved.
  static void apply(const Operator<T>& op, Direction direction, Block<const T*> in, Block<T*> out);

  // For tests of screening. Multiplies a real matrix, or with `adjoint` its transpose, by a vector
  // through the narrow copies, and writes a bound on each entry's error. Returns false if there is
  // no bound.
  static bool narrow_product(const T* matrix, Size m, Size n, bool adjoint, const T* vector,
                             double* values, double* errors);
};

}  // namespace qiht
