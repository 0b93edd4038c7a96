#include "qiht/lmmse/factors.hpp"

#include "qiht/lmmse/factored.hpp"

namespace qiht {

template <class T>
std::unique_ptr<Factors<T>> pack_factors(const MatrixView<T>& left, const MatrixView<T>& right) {
  return std::make_unique<PackedFactors<T>>(left, right);
}

template std::unique_ptr<Factors<float>> pack_factors(const MatrixView<float>&,
                                                      const MatrixView<float>&);
template std::unique_ptr<Factors<double>> pack_factors(const MatrixView<double>&,
                                                       const MatrixView<double>&);

}  // namespace qiht
