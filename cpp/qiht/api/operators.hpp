// The operators. They form a tree, whose leaves are matrices, transforms and callbacks. Each
// borrows the operators that it is made of and, unless it says otherwise, its arrays. Those must
// outlive it.
#pragma once

#include <array>
#include <complex>
#include <memory>
#include <vector>

#include "qiht/api/types.hpp"

namespace qiht {

struct Task;
template <class T>
class Multiplier;
template <class T>
class DenseMatrix;

enum class Direction : std::uint8_t { kForward, kAdjoint };

template <class T>
struct FewEntries {
  Size count;
  const Index* index;
  const T* values;
};

// One thread's products with whole planar vectors, `count` of them one after the other. An input
// with one part is real, and an output with one part gets the real part. They must not overlap.
template <class T>
class LinearMap : public Interface {
 public:
  virtual void forward(Size count, const T* x, T* z) = 0;
  virtual void adjoint(Size count, const T* r, T* x) = 0;
  // Writes column j, if that costs less than a product. Tells whether it did.
  virtual bool column(Size /*j*/, T* /*z*/) { return false; }
  // Likewise the product with a vector of a few entries, where both sides are real.
  virtual bool multiply_few(Direction /*direction*/, const FewEntries<T>& /*in*/, T* /*out*/) {
    return false;
  }

  void multiply(Direction direction, Size count, const T* in, T* out) {
    direction == Direction::kForward ? forward(count, in, out) : adjoint(count, in, out);
  }
};

// An operator is immutable, so any number of threads and calls may share it.
template <class T>
class Operator : public Interface {
 public:
  Operator(Size m, Size n, int planes) : m_(m), n_(n), planes_(planes) {}

  Size rows() const { return m_; }
  Size columns() const { return n_; }
  int planes() const { return planes_; }  // Two if its entries are complex.

  // How many signals it prefers to multiply at once.
  virtual Size block() const { return 1; }
  // Announces a batch, so that the operator can prepare what only pays over several signals.
  virtual void expect(const Task& /*task*/, Size /*signals*/) const {}
  // Whether it stores its entries, so that a column costs far less than a product.
  virtual bool is_matrix() const { return false; }
  // Null unless it is dense.
  virtual const DenseMatrix<T>* matrix() const { return nullptr; }
  virtual bool has_narrow_copies() const { return false; }
  virtual std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const = 0;
  virtual std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const = 0;
  // The same, for counts that are multiples of `together`. A Kronecker product has such batches.
  virtual std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const {
    return linear_map(shape);
  }

 private:
  Size m_;
  Size n_;
  int planes_;
};

// Results are the same bits either way; tests and benchmarks force the choice.
enum class Screening : std::uint8_t { kWherePays, kNever, kAlways };

// Compressed lines, as in CSR and CSC. Entry e of line i, for starts[i] <= e < starts[i + 1], is at
// position positions[e], and has one value per plane, interleaved.
template <class T>
struct CompressedLines {
  const std::int64_t* starts;
  const Index* positions;
  const T* values;
};

// `count` planar vectors, one after the other.
template <class Pointer>
struct Block {
  Pointer data;
  Size count;
  Size length;
  int parts;
};

// Multiplies each vector of `in`. Where `out` has one part, it gets the real part of the product.
template <class T>
using BlockProduct = std::function<void(Block<const T*> in, Block<T*> out)>;

// The products of an operator that is computed elsewhere.
template <class T>
struct Callbacks {
  void multiply(const Shape& shape, Size count, const T* in, T* out) const {
    forward({in, count, shape.n, shape.signal_parts},
            {out, count, shape.m, shape.measurement_parts});
  }

  void multiply_adjoint(const Shape& shape, Size count, const T* in, T* out) const {
    adjoint({in, count, shape.m, shape.measurement_parts},
            {out, count, shape.n, shape.signal_parts});
  }

  BlockProduct<T> forward;
  BlockProduct<T> adjoint;
  Size block = 1;
};

// out[o] = sum_t kernel[t] x[o + shift - t], on two axes. Beyond its ends, x is zero or wraps
// around.
struct Convolution {
  using Sizes = std::array<Size, 2>;
  Sizes signal;
  Sizes output;
  Sizes taps;
  Sizes shift;
  bool wraps;
  std::vector<std::complex<double>> kernel;
};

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
  // The products of one operator, with the adjoint of another, which is preconditioned.
  static Made pair(const Operator<T>& forward, const Operator<T>& adjoint_of);

  // Multiplies vectors whose parts are interleaved.
  static void apply(const Operator<T>& op, Direction direction, Block<const T*> in, Block<T*> out);

  // For tests of screening: a real matrix times a vector, or with `adjoint` its transpose, from the
  // narrow copies, and the bound on each entry's error. False where there is no bound.
  static bool narrow_product(const T* matrix, Size m, Size n, bool adjoint, const T* vector,
                             double* values, double* errors);
};

}  // namespace qiht
