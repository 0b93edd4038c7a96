#include "qiht/api/operators.hpp"

#include "qiht/operators/callback.hpp"
#include "qiht/operators/dense.hpp"
#include "qiht/operators/hadamard.hpp"
#include "qiht/operators/sparse.hpp"

namespace qiht {

template <class T>
auto Operators<T>::dense(const T* forward, const T* adjoint, Size m, int planes, Size n,
                         Screening screening) -> Made {
  return std::make_unique<DenseOperator<T>>(forward, adjoint, m, planes, n, screening);
}

template <class T>
auto Operators<T>::sparse(Size m, Size n, int planes, CompressedLines<T> columns,
                          CompressedLines<T> rows) -> Made {
  return std::make_unique<SparseOperator<T>>(m, n, planes, columns, rows);
}

template <class T>
auto Operators<T>::hadamard(const T* signs, const Index* rows, Size m, Size n) -> Made {
  return std::make_unique<HadamardOperator<T>>(signs, rows, m, n);
}

template <class T>
auto Operators<T>::callback(Size m, Size n, Callbacks<T> callbacks) -> Made {
  return std::make_unique<CallbackOperator<T>>(m, n, std::move(callbacks));
}

template <class T>
bool Operators<T>::narrow_product(const T* matrix, Size m, Size n, bool adjoint, const T* vector,
                                  double* values, double* errors) {
  const DenseMatrix<T> dense(matrix, matrix, m, 1, n);
  const NarrowMatrix<T> narrow(dense);
  const Size size = adjoint ? m : n;
  SparseVector<T> sparse(size, 1);
  sparse.resize(size);
  for (Index i = 0; i < size; ++i) sparse.index()[i] = i;
  sparse.gather(vector, size);
  const auto multiply = [&](auto product) {
    if (!product.multiply(sparse)) return false;
    for (Size i = 0; i < (adjoint ? n : m); ++i) {
      const double unit = product.unit() * (adjoint ? narrow.row_scales[i] : 1);
      values[i] = product.sums().values[i] * unit;
      errors[i] = product.sums().error * unit;
    }
    return true;
  };
  return adjoint ? multiply(NarrowProduct<T, Direction::kAdjoint>(narrow, 1, size, 1))
                 : multiply(NarrowProduct<T, Direction::kForward>(narrow, 1, size, 1));
}

template struct Operators<float>;
template struct Operators<double>;

}  // namespace qiht
