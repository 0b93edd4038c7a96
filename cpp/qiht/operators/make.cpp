#include "qiht/operators/make.hpp"

#include "qiht/operators/algebra.hpp"
#include "qiht/operators/bases.hpp"
#include "qiht/operators/callback.hpp"
#include "qiht/operators/convolution.hpp"
#include "qiht/operators/dense.hpp"
#include "qiht/operators/diagonal.hpp"
#include "qiht/operators/hadamard.hpp"
#include "qiht/operators/kronecker.hpp"
#include "qiht/operators/packed.hpp"
#include "qiht/operators/select.hpp"
#include "qiht/operators/sparse.hpp"
#include "qiht/operators/stack.hpp"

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
auto Operators<T>::packed(const T* entries, Size m, int planes, Size n) -> Made {
  return std::make_unique<PackedOperator<T>>(entries, m, planes, n);
}

template <class T>
auto Operators<T>::callback(Size m, Size n, int planes, Callbacks<T> callbacks) -> Made {
  return std::make_unique<CallbackOperator<T>>(m, n, planes, std::move(callbacks));
}

template <class T>
auto Operators<T>::diagonal(const T* values, Size count, int planes, Size n) -> Made {
  return std::make_unique<DiagonalOperator<T>>(values, count, planes, n);
}

template <class T>
auto Operators<T>::select(const Index* rows, Size m, Size n) -> Made {
  return std::make_unique<SelectOperator<T>>(rows, m, n);
}

template <class T>
auto Operators<T>::hadamard(const T* signs, const Index* rows, Size m, Size n) -> Made {
  return std::make_unique<HadamardOperator<T>>(signs, rows, m, n);
}

template <class T>
auto Operators<T>::fourier(const Grid& grid) -> Made {
  return std::make_unique<FourierOperator<T>>(grid);
}

template <class T>
auto Operators<T>::cosine(const Grid& grid) -> Made {
  return std::make_unique<CosineOperator<T>>(grid);
}

template <class T>
auto Operators<T>::wavelet(const Grid& grid, int levels, const std::vector<double>& lowpass,
                           const std::vector<double>& highpass) -> Made {
  return std::make_unique<WaveletOperator<T>>(grid, levels, lowpass, highpass);
}

template <class T>
auto Operators<T>::convolution(const Convolution& convolution) -> Made {
  return std::make_unique<ConvolutionOperator<T>>(convolution);
}

template <class T>
auto Operators<T>::product(const Operator<T>& left, const Operator<T>& right) -> Made {
  return std::make_unique<ProductOperator<T>>(left, right);
}

template <class T>
auto Operators<T>::adjoint(const Operator<T>& source) -> Made {
  return std::make_unique<AdjointOperator<T>>(source);
}

template <class T>
auto Operators<T>::kronecker(const Operator<T>* left, Size left_size, const Operator<T>* right,
                             Size right_size) -> Made {
  using Factor = typename KroneckerOperator<T>::Factor;
  return std::make_unique<KroneckerOperator<T>>(Factor(left, left_size), Factor(right, right_size));
}

template <class T>
auto Operators<T>::stack(const std::vector<const Operator<T>*>& parts, bool side_by_side) -> Made {
  return std::make_unique<StackOperator<T>>(parts, side_by_side);
}

template <class T>
auto Operators<T>::pair(const Operator<T>& forward, const Operator<T>& adjoint_of) -> Made {
  return std::make_unique<PairOperator<T>>(forward, adjoint_of);
}

template <class T>
void Operators<T>::apply(const Operator<T>& op, Direction direction, Block<const T*> in,
                         Block<T*> out) {
  const bool forward = direction == Direction::kForward;
  const std::unique_ptr<LinearMap<T>> map = op.linear_map(
      {op.rows(), op.columns(), forward ? out.parts : in.parts, forward ? in.parts : out.parts});
  const Buffer<T> planar((in.parts - 1) * 2 * in.length + (out.parts - 1) * 2 * out.length);
  T* planar_out = planar.data() + (in.parts - 1) * 2 * in.length;
  for (Size i = 0; i < in.count; ++i) {
    const T* from = in.data + i * in.length * in.parts;
    T* to = out.data + i * out.length * out.parts;
    if (in.parts == 2) split_pairs(from, in.length, planar.data(), planar.data() + in.length);
    map->multiply(direction, 1, in.parts == 2 ? planar.data() : from,
                  out.parts == 2 ? planar_out : to);
    if (out.parts == 2) join_pairs(planar_out, planar_out + out.length, out.length, to);
  }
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
