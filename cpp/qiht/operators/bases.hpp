// The orthonormal bases. Each maps coefficients to samples.
#pragma once

#include <numeric>
#include <optional>

#include "qiht/operators/structured.hpp"
#include "qiht/transforms/cosine.hpp"
#include "qiht/transforms/wavelet.hpp"

namespace qiht {

inline Size size_of(const std::vector<Size>& grid) {
  return std::accumulate(grid.begin(), grid.end(), Size{1}, std::multiplies<>());
}

template <class T>
class FourierOperator final : public StructuredOperator<T> {
 public:
  explicit FourierOperator(const std::vector<Size>& grid)
      : StructuredOperator<T>(size_of(grid), size_of(grid), 2), grid_(grid), transform_(grid) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    return std::make_unique<Map>(*this, shape, together);
  }

 private:
  class Map final : public EvenPartsMap<T> {
   public:
    Map(const FourierOperator& op, const Shape& shape, Size together)
        : EvenPartsMap<T>(shape, together, 2),
          grid_(op.grid_),
          transform_(together == 1 ? op.transform_
                                   : batched_.emplace(grid_, together, 2 * shape.n)),
          work_(transform_.workspace()) {}

    // A column is a plane wave. Along each axis, the entries written so far are doubled by copying
    // them with a phase shift.
    bool column(Size j, T* z) override {
      const Size n = this->shape.n;
      if (this->shape.measurement_parts == 1) return false;
      z[0] = static_cast<T>(1 / std::sqrt(static_cast<double>(n)));
      z[n] = 0;
      Size inner = 1;
      for (auto length = grid_.rbegin(); length != grid_.rend(); inner *= *length++) {
        const Size frequency = j / inner % *length;
        for (Size done = 1; done < *length; done *= 2) {
          const auto turns = static_cast<double>(frequency * done % *length);
          const std::complex<T> shift(
              std::polar(1.0, 2 * kPi * turns / static_cast<double>(*length)));
          const Planes<T> wave{z, z + n};
          each_pack<T>(0, std::min(done, *length - done) * inner, [=](Size i, auto lanes) {
            lanes.store(lanes.load(wave, i).times(shift), wave, done * inner + i);
          });
        }
      }
      return true;
    }

   private:
    void apply_evenly(Direction direction, const T* in, T* out) override {
      const Size n = this->shape.n;
      const Planes<const T> from{in, in + n};
      const Planes<T> to{out, out + n};
      const bool inverse = direction == Direction::kForward;
      transform_.apply(inverse ? from.traded() : from, inverse ? to.traded() : to,
                       1 / std::sqrt(static_cast<double>(n)), work_);
    }

    const std::vector<Size>& grid_;
    std::optional<FourierTransform<T>> batched_;
    const FourierTransform<T>& transform_;
    typename FourierTransform<T>::Workspace work_;
  };

  std::vector<Size> grid_;
  FourierTransform<T> transform_;
};

template <class T>
class CosineOperator final : public StructuredOperator<T> {
 public:
  explicit CosineOperator(const std::vector<Size>& grid)
      : StructuredOperator<T>(size_of(grid), size_of(grid), 1), grid_(grid), transform_(grid) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    return std::make_unique<Map>(*this, shape, together);
  }

 private:
  class Map final : public EvenPartsMap<T> {
   public:
    Map(const CosineOperator& op, const Shape& shape, Size together)
        : EvenPartsMap<T>(shape, together, 1),
          transform_(together == 1 ? op.transform_ : batched_.emplace(op.grid_, this->lines())),
          work_(transform_.workspace()) {}

   private:
    void apply_evenly(Direction direction, const T* in, T* out) override {
      const Size n = this->shape.n;
      for (Size at = 0; at < (batched_ ? 1 : this->parts) * n; at += n) {
        direction == Direction::kForward ? transform_.synthesise(in + at, out + at, 1, work_)
                                         : transform_.analyse(in + at, out + at, 1, work_);
      }
    }

    std::optional<CosineTransform<T>> batched_;
    const CosineTransform<T>& transform_;
    typename CosineTransform<T>::Workspace work_;
  };

  std::vector<Size> grid_;
  CosineTransform<T> transform_;
};

template <class T>
class WaveletOperator final : public StructuredOperator<T> {
 public:
  WaveletOperator(const std::vector<Size>& grid, int levels, const std::vector<double>& lowpass,
                  const std::vector<double>& highpass)
      : StructuredOperator<T>(size_of(grid), size_of(grid), 1),
        transform_(grid, levels, lowpass, highpass) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(transform_, shape);
  }

 private:
  class Map final : public LineByLineMap<T> {
   public:
    Map(const WaveletTransform<T>& transform, const Shape& shape)
        : LineByLineMap<T>(shape), transform_(transform), work_(transform.workspace()) {}

   private:
    void apply_to_line(Direction direction, const T* in, T* out) override {
      direction == Direction::kForward ? transform_.synthesise(in, out, work_)
                                       : transform_.analyse(in, out, work_);
    }

    const WaveletTransform<T>& transform_;
    typename WaveletTransform<T>::Workspace work_;
  };

  WaveletTransform<T> transform_;
};

}  // namespace qiht
