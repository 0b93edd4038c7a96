#include "qiht/api/priors.hpp"

#include "qiht/priors/soft.hpp"
#include "qiht/priors/sparse.hpp"

namespace qiht {

template <class T>
auto Priors<T>::sparse(const T* stretch, Size n) -> Made {
  return std::make_unique<SparsePrior<T>>(stretch, n);
}

template <class T>
auto Priors<T>::soft(Size n) -> Made {
  return std::make_unique<SoftPrior<T>>(n);
}

template struct Priors<float>;
template struct Priors<double>;

}  // namespace qiht
