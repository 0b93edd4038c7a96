// Prepares the factors of a dense matrix for the LMMSE step.
#pragma once

#include <memory>
#include "qiht/types/recover.hpp"

namespace qiht {

// Copies those of a Factorisation, and packs them for products with many vectors.
template <class T>
std::unique_ptr<Factors<T>> pack_factors(const MatrixView<T>& left, const MatrixView<T>& right);

}  // namespace qiht
