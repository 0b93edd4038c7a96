// The operators. Each but the dense one's `forward` borrows its arrays, which must outlive it.
#pragma once

#include <memory>

#include "qiht/api/types.hpp"

namespace qiht {

struct Task;
template <class T>
class Multiplier;

// One thread's products with whole planar vectors, `count` of them one after the other.
template <class T>
class LinearMap : public Interface {
 public:
  virtual void forward(Size count, const T* x, T* z) = 0;
  // Where a signal is real, this gives the real part.
  virtual void adjoint(Size count, const T* r, T* x) = 0;
};

// An operator is immutable, so any number of threads and calls may share it.
template <class T>
class Operator : public Interface {
 public:
  Operator(Size m, Size n) : m_(m), n_(n) {}

  Size rows() const { return m_; }
  Size columns() const { return n_; }

  // How many signals it prefers to multiply at once.
  virtual Size block() const { return 1; }
  // Announces a batch, so that the operator can prepare what only pays over several signals.
  virtual void expect(const Task& /*task*/, Size /*signals*/) const {}
  // Whether it stores its entries, so that a column costs far less than a product.
  virtual bool is_matrix() const { return false; }
  virtual bool has_narrow_copies() const { return false; }
  virtual std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const = 0;
  virtual std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const = 0;

 private:
  Size m_;
  Size n_;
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

template <class T>
struct Operators {
  using Made = std::unique_ptr<Operator<T>>;

  // Both arrays are (m, planes, n). They are the same unless the adjoint is preconditioned.
  static Made dense(const T* forward, const T* adjoint, Size m, int planes, Size n,
                    Screening screening);
  static Made sparse(Size m, Size n, int planes, CompressedLines<T> columns,
                     CompressedLines<T> rows);
  // n signs, and m distinct rows.
  static Made hadamard(const T* signs, const Index* rows, Size m, Size n);
  static Made callback(Size m, Size n, Callbacks<T> callbacks);

  // For tests of screening: a real matrix times a vector, or with `adjoint` its transpose, from the
  // narrow copies, and the bound on each entry's error. False where there is no bound.
  static bool narrow_product(const T* matrix, Size m, Size n, bool adjoint, const T* vector,
                             double* values, double* errors);
};

}  // namespace qiht
