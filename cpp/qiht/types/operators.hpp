// What a solver may ask of an operator. Operators form a tree, whose leaves are matrices,
// transforms and callbacks. `operators/make.hpp` makes them.
#pragma once

#include <array>
#include <complex>
#include <memory>
#include <vector>

#include "qiht/types/basics.hpp"

namespace qiht {

struct Task;
template <class T>
class Multiplier;
template <class T>
class DenseMatrix;

enum class Direction : std::uint8_t { kForward, kAdjoint };

// A real sparse vector, as indices and values.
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
  // Writes column j, if that costs less than a product. Returns whether it did.
  virtual bool column(Size /*j*/, T* /*z*/) { return false; }
  // Writes the product with a sparse vector, if that costs less than a whole product. Returns
  // whether it did. Input and output are real.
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
  // A map whose every product takes a multiple of `together` vectors, as the factors of a Kronecker
  // product do.
  virtual std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const {
    return linear_map(shape);
  }

 private:
  Size m_;
  Size n_;
  int planes_;
};

// Whether a dense operator uses the integer copies of `operators/screening/`. The results have the
// same bits either way. Only tests and benchmarks need kAlways.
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

}  // namespace qiht
