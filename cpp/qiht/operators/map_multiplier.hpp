// The Multiplier of an operator that only has products with whole vectors. It expands the sparse
// vectors of the thresholding iteration, unless the operator offers a shortcut.
#pragma once

#include "qiht/operators/operator.hpp"
#include "qiht/transforms/rearrange.hpp"

namespace qiht {

template <class T>
class MapMultiplier final : public Multiplier<T> {
 public:
  MapMultiplier(const Operator<T>& op, const Task& task)
      : Multiplier<T>(task),
        map_(op.linear_map(task.shape)),
        inputs_(task.lanes * std::max(this->measurement_size(), this->signal_size())) {}

  void forward(const Lanes<T>& lanes, T* out) override {
    if (lanes.size() == 1 && from_column(lanes[0]->estimate, out)) return;
    if (from_few(Direction::kForward, lanes, &Lane<T>::estimate, out)) return;
    map_->forward(expand(lanes, &Lane<T>::estimate, this->shape().n), inputs_.data(), out);
  }

  void adjoint(const Lanes<T>& lanes, T* out) override {
    if (from_few(Direction::kAdjoint, lanes, &Lane<T>::residual, out)) return;
    map_->adjoint(expand(lanes, &Lane<T>::residual, this->shape().m), inputs_.data(), out);
  }

 private:
  // A vector with one real entry takes just its column, if the operator offers that.
  bool from_column(const SparseVector<T>& x, T* out) {
    const bool single = x.size() == 1 && (x.parts() == 1 || x.values(1)[0] == 0);
    if (!single || !map_->column(x.index()[0], out)) return false;
    view(out, this->measurement_size()) *= x.values(0)[0];
    return true;
  }

  bool from_few(Direction direction, const Lanes<T>& lanes, SparseVector<T> Lane<T>::* member,
                T* out) {
    if (lanes.size() != 1 || this->shape().measurement_parts != 1) return false;
    const SparseVector<T>& vector = lanes[0]->*member;
    return map_->multiply_few(direction, {vector.size(), vector.index(), vector.values(0)}, out);
  }

  Size expand(const Lanes<T>& lanes, SparseVector<T> Lane<T>::* member, Size length) {
    T* to = inputs_.data();
    for (const Lane<T>* lane : lanes) {
      const SparseVector<T>& vector = lane->*member;
      const Index* index = vector.index();
      const Index* last = index + vector.size();
      for (int part = 0; part < vector.parts(); ++part, to += length) {
        parallel_ranges(length, [=, values = vector.values(part)](Size begin, Size end) {
          std::fill(to + begin, to + end, T{0});
          for (const Index* at = std::lower_bound(index, last, begin); at < last && *at < end; ++at)
            to[*at] = values[at - index];
        });
      }
    }
    return static_cast<Size>(lanes.size());
  }

  std::unique_ptr<LinearMap<T>> map_;
  Buffer<T> inputs_;
};

}  // namespace qiht
