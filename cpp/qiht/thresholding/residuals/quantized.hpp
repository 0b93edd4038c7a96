// QIHT and BIHT: r = y - Q(A x + dither), which is zero wherever a prediction is in its bin.
#pragma once

#include <optional>

#include "qiht/kernels/consistency.hpp"
#include "qiht/thresholding/residuals/residual.hpp"
#include "qiht/types/quantizer.hpp"

namespace qiht {

template <class T>
class QuantizedResidual final : public Residual<T> {
 public:
  QuantizedResidual(const Shape& shape, const Quantizer<T>& quantizer, Rows<Code> codes,
                    Rows<T> dither, bool with_cost, bool with_smooth_cost = false)
      : shape_(shape),
        quantizer_(quantizer),
        codes_(codes),
        dither_(dither),
        with_smooth_cost_(with_smooth_cost) {
    if (with_cost) cost_.emplace(quantizer);
  }

  void bound(Size signal, Bins<T>& bins) const override {
    const Code* codes = codes_[signal];
    const T* dither = dither_[signal];
    const int parts = shape_.measurement_parts;
    for (int part = 0; part < parts; ++part) {
      T* lower = bins.lower.data() + part * shape_.m;
      T* upper = bins.upper.data() + part * shape_.m;
      for (Size i = 0; i < shape_.m; ++i) {
        // A finite lower edge makes a prediction of -infinity fall outside.
        lower[i] = std::max(quantizer_.lower(codes[i * parts + part]), -kLargest);
        upper[i] = quantizer_.upper(codes[i * parts + part]);
      }
      for (Size i = 0; dither != nullptr && i < shape_.m; ++i) {
        lower[i] = shifted(lower[i], dither[i * parts + part], 1);
        upper[i] = shifted(upper[i], dither[i * parts + part], -1);
      }
    }
    bins.known = true;
    bins.scale = scale();
  }

  Fit evaluate(Size signal, bool linear, const SparseVector<T>& prediction,
               SparseVector<T>& residual) const override {
    const Code* codes = codes_[signal];
    const T* dither = dither_[signal];
    const Size count = prediction.size();
    const Size parts = prediction.parts();
    Fit fit;
    for (int part = 0; part < parts; ++part) {
      const auto at = [=, index = prediction.index()](Size e) { return index[e] * parts + part; };
      const T* z = prediction.values(part);
      T* r = residual.values(part);
      if (dither != nullptr) {
        for (Size e = 0; e < count; ++e) r[e] = z[e] + dither[at(e)];
        z = r;
      }
      for (Size e = 0; cost_ && e < count; ++e) {
        fit.cost += (*cost_)(z[e], quantizer_.encode(z[e]), codes[at(e)]);
      }
      fit.diverged |= !quantizer_.quantize(z, count, r);
      Size mismatches = 0;
      for (Size e = 0; e < count; ++e) {
        r[e] = quantizer_.level(codes[at(e)]) - r[e];
        mismatches += std::abs(r[e]) > 0;
      }
      fit.mismatches += mismatches;
      for (Size e = 0; linear && e < count; ++e) {
        r[e] = quantizer_.level(codes[at(e)]) - prediction.values(part)[e] -
               (dither != nullptr ? dither[at(e)] : 0);
      }
    }
    const double share =
        static_cast<double>(fit.mismatches) / static_cast<double>(shape_.m * parts);
    if (with_smooth_cost_ && !linear && share > kSmoothShare)
      fit.smooth_cost = smooth_cost(signal, prediction, residual);
    this->drop_zeros(prediction, residual);
    return fit;
  }

  // The sum of magnitudes, which a few corrupted codes cannot dominate.
  double loss(const SparseVector<T>& residual) const override {
    double total = 0;
    for (int part = 0; part < residual.parts(); ++part) {
      total +=
          sum_of(residual.size(), [r = residual.values(part)](Size i) { return std::abs(r[i]); });
    }
    return total;
  }

 private:
  static constexpr T kLargest = std::numeric_limits<T>::max();
  // With fewer mismatches the cost is mostly kinks, and falls steadily only as an estimate shrinks
  // towards zero to escape a few corrupted codes, which is no progress.
  static constexpr double kSmoothShare = 0.2;

  double scale() const {
    return std::max(-quantizer_.level(0), quantizer_.level(quantizer_.size() - 1));
  }

  // The sum of r (y - u - r / 2) with u = A x + dither, over the square of the scale. That is the
  // consistency cost if each threshold is midway between its levels, and takes no search for bins.
  // It is summed in order, so that the zeros which screening leaves out change no bit.
  double smooth_cost(Size signal, const SparseVector<T>& prediction,
                     const SparseVector<T>& residual) const {
    const Code* codes = codes_[signal];
    const T* dither = dither_[signal];
    const Size parts = prediction.parts();
    const double inverse = 1 / scale();
    double total = 0;
    for (int part = 0; part < parts; ++part) {
      for (Size e = 0; e < prediction.size(); ++e) {
        const Size at = prediction.index()[e] * parts + part;
        const double u = prediction.values(part)[e] + (dither != nullptr ? dither[at] : 0);
        const double r = residual.values(part)[e] * inverse;
        total += r * ((quantizer_.level(codes[at]) - u) * inverse - r / 2);
      }
    }
    return total;
  }

  // edge - dither, moved inwards by more than that difference or z + dither can be rounded.
  static T shifted(T edge, T dither, T inwards) {
    const T finite = std::clamp(edge, -kLargest / 2, kLargest / 2);
    const T slack = 4 * std::numeric_limits<T>::epsilon() * (std::abs(finite) + std::abs(dither));
    return (inwards > 0 ? std::max(edge, finite) : std::min(edge, finite)) - dither +
           inwards * slack;
  }

  Shape shape_;
  const Quantizer<T>& quantizer_;
  Rows<Code> codes_;
  Rows<T> dither_;
  bool with_smooth_cost_;
  std::optional<ConsistencyCost<T>> cost_;
};

}  // namespace qiht
