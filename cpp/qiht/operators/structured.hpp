// The base classes of the operators that store no matrix. Each such operator defines one class of
// map, which multiplies a fixed number of vectors, `together`, in each call.
#pragma once

#include "qiht/operators/map_multiplier.hpp"

namespace qiht {

template <class T>
class StructuredOperator : public Operator<T> {
 public:
  using Operator<T>::Operator;
  using Made = std::unique_ptr<LinearMap<T>>;

  std::unique_ptr<Multiplier<T>> multiplier(const Task& task) const final {
    return std::make_unique<MapMultiplier<T>>(*this, task);
  }
  Made linear_map(const Shape& shape) const final { return this->batch_map(shape, 1); }
  Made batch_map(const Shape& shape, Size together) const override = 0;
};

// One side of a product: the length of a vector, and its parts.
struct Side {
  Size size() const { return length * parts; }

  Size length;
  int parts;
};

inline Side input_of(const Shape& shape, Direction direction) {
  return direction == Direction::kForward ? Side{shape.n, shape.signal_parts}
                                          : Side{shape.m, shape.measurement_parts};
}

inline Direction opposite(Direction direction) {
  return direction == Direction::kForward ? Direction::kAdjoint : Direction::kForward;
}

inline Side output_of(const Shape& shape, Direction direction) {
  return input_of(shape, opposite(direction));
}

template <class T>
class StructuredMap : public LinearMap<T> {
 public:
  StructuredMap(const Shape& own_shape, Size own_together)
      : shape(own_shape), together(own_together) {}

  void forward(Size count, const T* x, T* z) final { each(Direction::kForward, count, x, z); }
  void adjoint(Size count, const T* r, T* x) final { each(Direction::kAdjoint, count, r, x); }

 protected:
  // Multiplies `together` vectors.
  virtual void apply(Direction direction, const T* in, T* out) = 0;

  // Zeroes a column, for an operator that then writes its few entries.
  void clear_column(T* z) const { std::fill_n(z, shape.m * shape.measurement_parts, T{0}); }

  const Shape shape;
  const Size together;

 private:
  void each(Direction direction, Size count, const T* in, T* out) {
    for (Size i = 0; i < count; i += together) {
      apply(direction, in + i * input_of(shape, direction).size(),
            out + i * output_of(shape, direction).size());
    }
  }
};

// A map that multiplies as if input and output both had `parts` parts. An imaginary part that the
// input lacks is zero, and one that the output lacks is dropped.
template <class T>
class EvenPartsMap : public StructuredMap<T> {
 public:
  // A real operator needs only the parts that both sides have, and a complex one needs two.
  EvenPartsMap(const Shape& shape, Size together, int planes)
      : StructuredMap<T>(shape, together),
        parts(planes == 2 ? 2 : std::min(shape.signal_parts, shape.measurement_parts)),
        signals_(parts == shape.signal_parts ? 0 : together * parts * shape.n),
        measurements_(parts == shape.measurement_parts ? 0 : together * parts * shape.m) {}

 protected:
  virtual void apply_evenly(Direction direction, const T* in, T* out) = 0;

  // The number of real vectors in one call.
  Size lines() const { return this->together * parts; }

  const int parts;

 private:
  void apply(Direction direction, const T* in, T* out) final {
    const bool forward = direction == Direction::kForward;
    const Side from = input_of(this->shape, direction);
    const Side to = output_of(this->shape, direction);
    T* even_in = (forward ? signals_ : measurements_).data();
    T* even_out = (forward ? measurements_ : signals_).data();
    if (from.parts != parts) convert(in, from, even_in, parts);
    apply_evenly(direction, from.parts != parts ? even_in : in, to.parts != parts ? even_out : out);
    if (to.parts != parts) convert(even_out, {to.length, parts}, out, to.parts);
  }

  void convert(const T* in, Side from, T* out, int out_parts) const {
    const Size length = from.length;
    copy_rows(in, from.size(), this->together, length, out, out_parts * length);
    for (Size i = 0; out_parts == 2 && i < this->together; ++i)
      set_zero(out + (2 * i + 1) * length, length);
  }

  Buffer<T> signals_;
  Buffer<T> measurements_;
};

// The map of a real operator that takes one real vector at a time, and so needs no copies.
template <class T>
class LineByLineMap : public StructuredMap<T> {
 public:
  explicit LineByLineMap(const Shape& shape) : StructuredMap<T>(shape, 1) {}

 protected:
  virtual void apply_to_line(Direction direction, const T* in, T* out) = 0;

 private:
  void apply(Direction direction, const T* in, T* out) final {
    const Side from = input_of(this->shape, direction);
    const Side to = output_of(this->shape, direction);
    for (int part = 0; part < to.parts; ++part, in += from.length, out += to.length)
      part < from.parts ? apply_to_line(direction, in, out) : set_zero(out, to.length);
  }
};

}  // namespace qiht
