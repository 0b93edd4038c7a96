// The types that describe an operator to the solvers, and that say which operator each signal of a
// batch has.
#pragma once

#include <optional>
#include <vector>

#include "qiht/types/operators.hpp"

namespace qiht {

// A scale for each row or column of an operator. With a stride of zero, one scale serves all.
struct Scales {
  double operator[](Size i) const { return data[i * stride]; }

  const double* data = nullptr;
  Size stride = 0;
};

inline Scales scales_of(const std::vector<double>& values) {
  return {values.data(), values.size() == 1 ? 0 : 1};
}

// An array of shape (rows, columns, planes).
template <class T>
struct MatrixView {
  const T* data;
  Size rows;
  Size columns;
  int planes;
};

// A matrix B as left^H right, where each factor has min(m, n) orthogonal rows. With B = U S V^H,
// they are U^H and S V^H if B is wide, and S U^H and V^H if it is tall.
template <class T>
struct Factorisation {
  std::vector<double> eigenvalues;  // S^2.
  std::vector<T> left;              // Both factors are laid out as a MatrixView.
  std::vector<T> right;
};

// The core has no eigensolver, so it calls LAPACK's through this function. Any thread may call it.
template <class T>
using Factorise = std::function<Factorisation<T>(const MatrixView<double>&)>;

// What is known of an operator without any product.
struct Structure {
  const double* column_norms = nullptr;  // Null if they are not known.
  std::optional<double> row_energy;      // The constant c, if A A^H = c I is known to hold.
  bool small = false;                    // It is small enough to be built as a matrix.
  bool external = false;                 // Its products run a user's code, on one thread.
  bool real_domain = false;              // It is complex, but linear over real signals only.
};

// Keeps what the solvers have found out about one operator. Threads may share it.
template <class T>
class Analysis : public Interface {};

// An operator with its analysis. The analysis does not own it, since one that calls back into
// Python is made anew for each call.
template <class T>
struct Analysed {
  const Operator<T>* op = nullptr;
  const Analysis<T>* analysis = nullptr;
};

// The operators of a batch: either the one that is `shared`, or `count` matrices that each measure
// equally many consecutive signals.
template <class T>
struct Operands {
  Analysed<T> shared;
  MatrixView<T> first_matrix{};
  Size count = 0;
  Factorise<T> factorise{};
};

// The norms of an operator's columns.
struct ColumnSizes {
  double typical = 0;  // Their root mean square.
  bool even = false;   // They are as even as those of a Gaussian matrix.
};

}  // namespace qiht
