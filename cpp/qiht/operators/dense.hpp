// The dense operator. It starts with plain products with sparse vectors, and switches to screened
// ones (see `screening/`) once it has seen enough signals to repay the narrow copies.
#pragma once

#include <atomic>
#include <memory>

#include "qiht/operators/dense_matrix.hpp"
#include "qiht/operators/line_multiplier.hpp"
#include "qiht/operators/screening/screened_multiplier.hpp"

namespace qiht {

template <class T>
class DenseOperator final : public Operator<T> {
 public:
  DenseOperator(const T* forward, const T* adjoint, Size m, int planes, Size n, Screening screening)
      : Operator<T>(m, n, planes), matrix_(forward, adjoint, m, planes, n), screening_(screening) {}
  ~DenseOperator() override { delete narrow_.load(); }

  bool is_matrix() const override { return true; }
  const DenseMatrix<T>* matrix() const override { return &matrix_; }
  bool has_narrow_copies() const override { return narrow_.load() != nullptr; }

  // Builds the narrow copies when they pay. It takes no lock, which a fork could leave held: one
  // caller builds, while the others go on unscreened. The result of a rough adjoint depends on the
  // copies, so a caller that needs one does not go on without them, but builds them too.
  void expect(const Task& task, Size signals) const override {
    if (!screens(task) || has_narrow_copies()) return;
    const bool pays = screening_ == Screening::kAlways || (signals_ += signals) >= kSignalsToPay;
    if (!task.rough && (!pays || building_.exchange(true))) return;
    const NarrowMatrix<T>* none = nullptr;
    const auto* built = new NarrowMatrix<T>(matrix_);
    if (!narrow_.compare_exchange_strong(none, built)) delete built;
  }

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const override {
    const NarrowMatrix<T>* narrow = narrow_.load();
    if (narrow != nullptr && screens(task)) {
      const bool always = screening_ == Screening::kAlways;
      return std::make_unique<ScreenedMultiplier<T>>(matrix_, *narrow, task, always);
    }
    return std::make_unique<LineMultiplier<T, DenseMatrix<T>>>(matrix_, task);
  }

  std::unique_ptr<LinearMap<T>> linear_map(const Shape& shape) const override {
    return std::make_unique<LineMap<T, DenseMatrix<T>>>(matrix_, shape);
  }

 private:
  // Building the narrow copies costs about what they save on this many signals.
  static constexpr Size kSignalsToPay = 6;

  bool screens(const Task& task) const {
    if (screening_ != Screening::kWherePays) return screening_ == Screening::kAlways;
    return narrow::kVectorised && task.shape.m >= 32 && task.shape.n >= 128 &&
           task.k <= task.shape.n / kScatteredCost;
  }

  DenseMatrix<T> matrix_;
  Screening screening_;
  mutable std::atomic<Size> signals_{0};
  mutable std::atomic<bool> building_{false};
  mutable std::atomic<const NarrowMatrix<T>*> narrow_{nullptr};
};

}  // namespace qiht
