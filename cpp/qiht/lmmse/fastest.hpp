// The fastest LMMSE step that an operator's spectrum allows.
#pragma once

#include <optional>

#include "qiht/lmmse/factored.hpp"
#include "qiht/lmmse/matrix_free.hpp"
#include "qiht/lmmse/svd.hpp"

namespace qiht {

template <class T>
class AnyLmmse final : public LmmseStep<T> {
 public:
  // Without factors, `measurements` has room for those of all the lanes.
  AnyLmmse(const Spectrum<T>& spectrum, LinearMap<T>& map, const Shape& shape,
           const Balance& balance, Size lanes, T* measurements) {
    if (spectrum.factors != nullptr) {
      step_ = std::make_unique<FactoredLmmse<T>>(spectrum, shape.signal_parts, lanes);
    } else if (spectrum.svd.left != nullptr) {
      step_ = std::make_unique<SvdLmmse<T>>(spectrum.svd, shape.signal_parts);
    } else {
      balanced_.emplace(map, shape, balance, LiveColumns(spectrum.live, shape.n), lanes,
                        measurements);
      step_ = std::make_unique<MatrixFreeLmmse<T>>(spectrum, *balanced_, lanes);
    }
  }

  void solve(const std::vector<LmmseProblem<T>*>& block) override { step_->solve(block); }

 private:
  std::optional<BalancedMap<T>> balanced_;
  std::unique_ptr<LmmseStep<T>> step_;
};

}  // namespace qiht
