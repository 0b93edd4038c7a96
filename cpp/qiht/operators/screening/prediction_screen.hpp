// Uses the narrow columns to find the predictions that may have left their bins, and computes only
// those in full precision.
#pragma once

#include "qiht/operators/operator.hpp"
#include "qiht/operators/screening/narrow_product.hpp"

namespace qiht {

template <class T>
class PredictionScreen {
 public:
  PredictionScreen(const DenseMatrix<T>& matrix, const NarrowMatrix<T>& narrow, const Shape& shape)
      : matrix_(matrix),
        length_(narrow.columns.length()),
        parts_(shape.measurement_parts),
        product_(narrow, matrix.planes(), shape.n * shape.signal_parts, parts_),
        lower_(Vector<float>::Constant(parts_ * length_, -kInfinity)),
        upper_(Vector<float>::Constant(parts_ * length_, kInfinity)),
        suspects_(length_) {}

  // Copies the bins' edges to float, divided by their scale to keep them in range. The product's
  // bound covers their rounding, which matters only where a sum is about as large as the edge.
  void begin(const Bins<T>& bins) {
    const Size m = matrix_.m();
    inverse_scale_ = 1 / bins.scale;
    for (int part = 0; part < parts_; ++part) {
      const auto narrowed = [&](const Vector<T>& edges) {
        return (edges.segment(part * m, m).template cast<double>() * inverse_scale_)
            .template cast<float>();
      };
      lower_.segment(part * length_, m) = narrowed(bins.lower);
      upper_.segment(part * length_, m) = narrowed(bins.upper);
    }
  }

  // Fills in the lane's prediction. Returns false, with nothing written, if there is no bound or if
  // over `most` entries remain.
  bool predict(Lane<T>& lane, Size most) {
    if (!product_.multiply(lane.estimate)) return false;
    const double scale = product_.unit() * inverse_scale_;
    if (!NarrowMatrix<float>::in_range(scale)) return false;
    const Size count = kernels_.select_outside(product_.sums(), static_cast<float>(scale),
                                               lower_.data(), upper_.data(), suspects_.data());
    if (count > most) return false;

    SparseVector<T>& out = lane.prediction;
    out.resize(count);
    std::copy_n(suspects_.data(), count, out.index());
    matrix_.multiply_at(Direction::kForward, lane.estimate, out);
    return true;
  }

 private:
  static constexpr float kInfinity = std::numeric_limits<float>::infinity();

  const DenseMatrix<T>& matrix_;
  const narrow::Kernels& kernels_ = narrow::available_kernels().back();
  Size length_;
  int parts_;
  NarrowProduct<T, Direction::kForward> product_;
  Vector<float> lower_;  // The padding has infinite bins, so it is never selected.
  Vector<float> upper_;
  Vector<Index> suspects_;
  double inverse_scale_ = 1;
};

}  // namespace qiht
