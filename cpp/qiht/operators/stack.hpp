// Operators stacked vertically, [A; B], or side by side, [A, B]. The adjoint of each arrangement is
// the other. So in one direction every part gets the whole input and the outputs are concatenated,
// and in the other every part gets a piece of the input and the outputs are added.
#pragma once

#include "qiht/operators/structured.hpp"

namespace qiht {

template <class T>
class StackOperator final : public StructuredOperator<T> {
  using Parts = std::vector<const Operator<T>*>;

 public:
  StackOperator(const Parts& parts, bool side_by_side)
      : StackOperator(parts, side_by_side, Totals(parts)) {}

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size together) const override {
    return std::make_unique<Map>(*this, shape, together);
  }

 private:
  struct Totals {
    explicit Totals(const Parts& parts) {
      for (const Operator<T>* part : parts) {
        rows += part->rows();
        columns += part->columns();
        planes = std::max(planes, part->planes());
      }
    }
    Size rows = 0;
    Size columns = 0;
    int planes = 1;
  };

  StackOperator(const Parts& parts, bool side_by_side, const Totals& totals)
      : StructuredOperator<T>(side_by_side ? parts[0]->rows() : totals.rows,
                              side_by_side ? totals.columns : parts[0]->columns(), totals.planes),
        parts_(parts),
        spreading_(side_by_side ? Direction::kAdjoint : Direction::kForward) {}

  class Map final : public StructuredMap<T> {
   public:
    Map(const StackOperator& op, const Shape& shape, Size together)
        : StructuredMap<T>(shape, together),
          spreading_(op.spreading_),
          shared_(input_of(shape, spreading_)),
          joined_(output_of(shape, spreading_)),
          term_(together * shared_.size()),
          piece_(together * joined_.size()) {
      for (const Operator<T>* part : op.parts_) {
        const Shape own{part->rows(), part->columns(), shape.measurement_parts, shape.signal_parts};
        maps_.push_back(part->batch_map(own, together));
        starts_.push_back(starts_.back() + output_of(own, spreading_).length);
      }
    }

    bool column(Size j, T* z) override {
      if (spreading_ == Direction::kAdjoint) {
        const auto i = std::upper_bound(starts_.begin(), starts_.end(), j) - starts_.begin() - 1;
        return maps_[i]->column(j - starts_[i], z);
      }
      for (std::size_t i = 0; i < maps_.size(); ++i) {
        if (!maps_[i]->column(j, piece_.data())) return false;
        join(i, z);
      }
      return true;
    }

   private:
    void apply(Direction direction, const T* in, T* out) override {
      for (std::size_t i = 0; i < maps_.size(); ++i) {
        if (direction == spreading_) {
          maps_[i]->multiply(direction, this->together, in, piece_.data());
          join(i, out);
          continue;
        }
        copy_rows(in + starts_[i], joined_.length, lines(), length(i), piece_.data(), length(i));
        maps_[i]->multiply(direction, this->together, piece_.data(), i == 0 ? out : term_.data());
        parallel_each(i == 0 ? 0 : this->together * shared_.size(),
                      [out, term = term_.data()](Size at) { out[at] += term[at]; });
      }
    }

    Size lines() const { return this->together * joined_.parts; }
    Size length(std::size_t i) const { return starts_[i + 1] - starts_[i]; }

    void join(std::size_t i, T* out) const {
      copy_rows(piece_.data(), length(i), lines(), length(i), out + starts_[i], joined_.length);
    }

    Direction spreading_;
    Side shared_;  // The vector that every part sees whole.
    Side joined_;  // The vector of which each part has a piece.
    Buffer<T> term_;
    Buffer<T> piece_;
    std::vector<std::unique_ptr<LinearMap<T>>> maps_;
    std::vector<Size> starts_{0};
  };

  Parts parts_;
  Direction spreading_;  // The direction in which every part gets the whole input.
};

}  // namespace qiht
