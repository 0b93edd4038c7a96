#include "qiht/api/priors.hpp"

#include "qiht/priors/sparse.hpp"

namespace qiht {

template <class T>
auto Priors<T>::sparse(const T* stretch, Size n) -> Made {
  return std::make_unique<SparsePrior<T>>(stretch, n);
}

template struct Priors<float>;
template struct Priors<double>;

}  // namespace qiht
