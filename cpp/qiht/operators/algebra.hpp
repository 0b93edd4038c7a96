// Products and adjoints of operators.
#pragma once

#include "qiht/operators/structured.hpp"

namespace qiht {

// The number of parts in the vector between two factors. It is one if either factor is real and has
// a real vector on its outer side.
inline int parts_between(int left_planes, int right_planes, const Shape& shape) {
  return std::min(std::max(left_planes, shape.measurement_parts),
                  std::max(right_planes, shape.signal_parts));
}

template <class T>
class ProductOperator final : public StructuredOperator<T> {
 public:
  ProductOperator(const Operator<T>& left, const Operator<T>& right)
      : StructuredOperator<T>(left.rows(), right.columns(),
                              std::max(left.planes(), right.planes())),
        left_(left),
        right_(right) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    const Side inner{right_.rows(), parts_between(left_.planes(), right_.planes(), shape)};
    return std::make_unique<Map>(*this, shape, together, inner);
  }

 private:
  class Map final : public StructuredMap<T> {
   public:
    Map(const ProductOperator& op, const Shape& shape, Size together, Side inner)
        : StructuredMap<T>(shape, together),
          left_(op.left_.batch_map({shape.m, inner.length, shape.measurement_parts, inner.parts},
                                   together)),
          right_(op.right_.batch_map({inner.length, shape.n, inner.parts, shape.signal_parts},
                                     together)),
          inner_(together * inner.size()),
          real_(inner.parts == 1) {}

    bool column(Size j, T* z) override {
      if (!right_->column(j, inner_.data())) return false;
      left_->forward(1, inner_.data(), z);
      return true;
    }

    bool multiply_few(Direction direction, const FewEntries<T>& in, T* out) override {
      const bool forward = direction == Direction::kForward;
      if (!real_ || !(forward ? right_ : left_)->multiply_few(direction, in, inner_.data()))
        return false;
      (forward ? left_ : right_)->multiply(direction, 1, inner_.data(), out);
      return true;
    }

   private:
    void apply(Direction direction, const T* in, T* out) override {
      const bool forward = direction == Direction::kForward;
      (forward ? right_ : left_)->multiply(direction, this->together, in, inner_.data());
      (forward ? left_ : right_)->multiply(direction, this->together, inner_.data(), out);
    }

    std::unique_ptr<LinearMap<T>> left_;
    std::unique_ptr<LinearMap<T>> right_;
    Buffer<T> inner_;
    bool real_;  // Whether the vector between the factors is real.
  };

  const Operator<T>& left_;
  const Operator<T>& right_;
};

template <class T>
class AdjointOperator final : public StructuredOperator<T> {
 public:
  explicit AdjointOperator(const Operator<T>& source)
      : StructuredOperator<T>(source.columns(), source.rows(), source.planes()), source_(source) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    const Shape turned{shape.n, shape.m, shape.signal_parts, shape.measurement_parts};
    return std::make_unique<Map>(source_.batch_map(turned, together));
  }

 private:
  class Map final : public LinearMap<T> {
   public:
    explicit Map(std::unique_ptr<LinearMap<T>> source) : source_(std::move(source)) {}

    void forward(Size count, const T* x, T* z) override { source_->adjoint(count, x, z); }
    void adjoint(Size count, const T* r, T* x) override { source_->forward(count, r, x); }

   private:
    std::unique_ptr<LinearMap<T>> source_;
  };

  const Operator<T>& source_;
};

// Takes its forward product from one operator, and its adjoint from another.
template <class T>
class PairOperator final : public StructuredOperator<T> {
 public:
  PairOperator(const Operator<T>& forward, const Operator<T>& adjoint_of)
      : StructuredOperator<T>(forward.rows(), forward.columns(), forward.planes()),
        forward_(forward),
        adjoint_of_(adjoint_of) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    return std::make_unique<Map>(*this, shape, together);
  }

 private:
  class Map final : public LinearMap<T> {
   public:
    Map(const PairOperator& op, const Shape& shape, Size together)
        : forward_(op.forward_.batch_map(shape, together)),
          adjoint_(op.adjoint_of_.batch_map(shape, together)) {}

    void forward(Size count, const T* x, T* z) override { forward_->forward(count, x, z); }
    void adjoint(Size count, const T* r, T* x) override { adjoint_->adjoint(count, r, x); }

   private:
    std::unique_ptr<LinearMap<T>> forward_;
    std::unique_ptr<LinearMap<T>> adjoint_;
  };

  const Operator<T>& forward_;
  const Operator<T>& adjoint_of_;
};

}  // namespace qiht
