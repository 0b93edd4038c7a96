// The working set's view of an operator: a few of its columns, and its adjoint.
//
// Both are of the balanced operator, whose entries have a mean square of one, in real form: a
// complex entry of the signal has two columns, and each has the two parts of every measurement.
#pragma once

#include <vector>

#include "qiht/channel.hpp"
#include "qiht/operators/operator.hpp"
#include "qiht/recover/spread.hpp"
#include "qiht/runtime/buffer.hpp"

namespace qiht {

template <class T>
class Columns {
 public:
  Columns(const Operator<T>& op, const Task& task, const Padded<T>& inverse_column_scales,
          const Padded<T>& inverse_row_scales, Size slots)
      : shape_(task.shape),
        multiplier_(op.multiplier(task)),
        by_column_(inverse_column_scales),
        by_row_(inverse_row_scales),
        stride_(line_stride<T>(by_row_.size())),
        storage_(slots * shape_.signal_parts * stride_),
        owners_(slots, -1),
        slots_(shape_.n, 0),
        in_use_(slots),
        lanes_(task.lanes, Lane<T>(shape_)),
        products_(std::max(task.lanes * by_row_.size(), shape_.signal_parts * shape_.n)) {
    asked_.reserve(task.lanes);
    waiting_.reserve(task.lanes);
  }

  const T* line(Size slot, int part) const {
    return storage_.data() + (slot * shape_.signal_parts + part) * stride_;
  }

  // Every slot may be taken again, but keeps its column until then. A new signal starts with none,
  // since the rounding of an operator in Python may depend on which columns it is asked together.
  void release_all() { std::fill(in_use_.begin(), in_use_.end(), 0); }
  void forget() {
    std::fill(owners_.begin(), owners_.end(), -1);
    spread_ = true;
    energy_ = entries_ = 0;
  }

  // Whether all the columns that this signal has asked for are.
  bool spread() const { return spread_; }
  // The mean square of their entries, which is one if they are as long as the balance says.
  double power() const { return energy_ / entries_; }

  // Returns the slot that has column j, and takes it; or -1.
  Size find(Index j) {
    const Index slot = slots_[j];
    if (owners_[slot] != j) return -1;
    in_use_[slot] = 1;
    return slot;
  }

  // Takes a slot that will have column j after `flush`.
  Size request(Index j) {
    const Size slot = std::find(in_use_.begin(), in_use_.end(), 0) - in_use_.begin();
    in_use_[slot] = 1;
    owners_[slot] = j;
    slots_[j] = static_cast<Index>(slot);
    Lane<T>& lane = lanes_[asked_.size()];
    SparseVector<T>& unit = lane.estimate;
    unit.resize(1);
    unit.index()[0] = j;
    unit.values(unit.parts() - 1)[0] = 0;
    unit.values(0)[0] = by_column_[j];
    asked_.push_back(&lane);
    waiting_.push_back(slot);
    if (asked_.size() == lanes_.size()) flush();
    return slot;
  }

  void flush() {
    if (asked_.empty()) return;
    multiplier_->forward(asked_, products_.data());
    const Size m = shape_.m;
    const Size size = m * shape_.measurement_parts;
    const T* product = products_.data();
    for (const Size slot : waiting_) {
      T* real = storage_.data() + slot * shape_.signal_parts * stride_;
      for (Size at = 0; at < by_row_.size(); at += Pack<T>::kSize) {
        (Pack<T>::load(product + at) * by_row_.at(at)).store(real + at);
      }
      std::fill(real + size, real + by_row_.size(), T{0});
      spread_ = spread_ && is_spread(real, size);
      if (entries_ < kSampled * static_cast<double>(size)) {
        energy_ += view(real, size).square().sum();
        entries_ += static_cast<double>(size);
      }
      if (shape_.signal_parts == 2) {  // The column of the imaginary part is i times as much.
        T* imaginary = real + stride_;
        for (Size i = 0; i < m; ++i) imaginary[i] = -real[m + i];
        std::copy_n(real, m, imaginary + m);
        std::fill(imaginary + size, imaginary + by_row_.size(), T{0});
      }
      product += size;
    }
    asked_.clear();
    waiting_.clear();
  }

  // Writes the squared modulus of each entry of the adjoint.
  EIGEN_DONT_INLINE void squared_adjoint(const Padded<T>& residual, Padded<T>& out) {
    using P = Pack<T>;
    P peak = 0;
    for (Size at = 0; at < residual.size(); at += P::kSize) peak = max(peak, abs(residual.at(at)));
    const T largest = std::max(peak.largest(), std::numeric_limits<T>::min() * 1024);
    // A row that is well inside its bin has no say.
    constexpr T kNegligible = static_cast<T>(1.0 / 64);
    const T* first = residual.data();
    const T* last = first + (shape_.measurement_parts - 1) * shape_.m;
    SparseVector<T>& sparse = lanes_[0].residual;
    sparse.resize(select_where(shape_.m, sparse.index(), [=](Size i) {
      return std::max(std::abs(first[i]), std::abs(last[i])) > kNegligible * largest;
    }));
    for (Size at = 0; at < residual.size(); at += P::kSize) {
      products_.put(at, residual.at(at) * by_row_.at(at) * (1 / largest));
    }
    sparse.gather(products_.data(), shape_.m);
    asked_.push_back(lanes_.data());
    multiplier_->rough_adjoint(asked_, products_.data());
    asked_.clear();
    for (Size at = 0; at < out.size(); at += P::kSize) {
      const P real = products_.at(at) * by_column_.at(at) * largest;
      out.put(at, real * real);
    }
    for (Size j = 0; shape_.signal_parts == 2 && j < shape_.n; ++j) {
      const T imaginary = products_[shape_.n + j] * by_column_[j] * largest;
      out[j] += imaginary * imaginary;
    }
  }

  // The last adjoint, but for a positive factor on each entry.
  const Padded<T>& pulls() const { return products_; }

 private:
  static constexpr double kSampled = 12;  // The first columns show their power.

  Shape shape_;
  std::unique_ptr<Multiplier<T>> multiplier_;
  const Padded<T>& by_column_;
  const Padded<T>& by_row_;
  Size stride_;
  Buffer<T> storage_;
  std::vector<Index> owners_;
  std::vector<Index> slots_;  // Where each column last was.
  std::vector<std::uint8_t> in_use_;
  std::vector<Lane<T>> lanes_;
  Lanes<T> asked_;
  std::vector<Size> waiting_;
  Padded<T> products_;
  bool spread_ = true;
  double energy_ = 0;
  double entries_ = 0;
};

}  // namespace qiht
