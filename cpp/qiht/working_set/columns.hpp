// The working set's view of an operator: a few of its columns, and its adjoint.
//
// Both are of the balanced operator, whose entries have a mean square of one, in real form: a
// complex entry of the signal has two columns, and each has the two parts of every measurement.
#pragma once

#include <vector>

#include "qiht/kernels/arrays.hpp"
#include "qiht/operators/dense_matrix.hpp"
#include "qiht/operators/operator.hpp"
#include "qiht/posterior/spread.hpp"
#include "qiht/runtime/buffer.hpp"

namespace qiht {

template <class T>
class Columns {
 public:
  Columns(const Operator<T>& op, const Task& task, const Padded<T>& inverse_column_scales,
          const Padded<T>& inverse_row_scales, Size slots)
      : shape_(task.shape),
        matrix_(op.matrix() != nullptr && op.planes() == shape_.measurement_parts ? op.matrix()
                                                                                  : nullptr),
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
    waiting_.reserve(slots);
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

  // Whether every column that this signal has asked for is spread over many rows.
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
    if (matrix_ != nullptr) {
      waiting_.push_back(slot);
      return slot;
    }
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
    if (matrix_ != nullptr) return read_matrix();
    if (asked_.empty()) return;
    multiplier_->forward(asked_, products_.data());
    const T* product = products_.data();
    for (const Size slot : waiting_) {
      store(slot, product, product, shape_.m, 1);
      product += shape_.m * shape_.measurement_parts;
    }
    asked_.clear();
    waiting_.clear();
  }

  // Writes the squared modulus of each entry of the adjoint.
  EIGEN_DONT_INLINE void squared_adjoint(const Padded<T>& residual, Padded<T>& out) {
    // A residual under the largest over this is left out of the adjoint too.
    constexpr double kRange = 64.0;
    // A row that is well inside its bin has a tiny residual, and is left out of the adjoint. Of
    // Gaussian residuals, the quarter under this share of the typical one hold under 1% of the
    // energy.
    constexpr double kNegligible = 0.3;
    using P = Pack<T, 2>;
    P peak = 0;
    for (Size at = 0; at < residual.size(); at += P::kSize)
      peak = max(peak, abs(residual.template at<2>(at)));
    const T largest = std::max(peak.largest(), std::numeric_limits<T>::min() * 1024);
    const double typical = std::sqrt(dot(residual, residual) /
                                     static_cast<double>(shape_.m * shape_.measurement_parts));
    const auto negligible = static_cast<T>(std::max(largest / kRange, kNegligible * typical));
    const T* first = residual.data();
    const T* last = first + (shape_.measurement_parts - 1) * shape_.m;
    SparseVector<T>& sparse = lanes_[0].residual;
    sparse.resize(select_where(shape_.m, sparse.index(), [=](Size i) {
      return std::max(std::abs(first[i]), std::abs(last[i])) > negligible;
    }));
    map_packs<P>(residual.size(), products_.data(), [=, by_row = by_row_.data()](Size at) {
      return P::load(first + at) * P::load(by_row + at) * (1 / largest);
    });
    sparse.gather(products_.data(), shape_.m);
    asked_.push_back(lanes_.data());
    multiplier_->rough_adjoint(asked_, products_.data());
    asked_.clear();
    map_packs<P>(out.size(), out.data(),
                 [largest, products = products_.data(), by_column = by_column_.data()](Size at) {
                   const P real = P::load(products + at) * P::load(by_column + at) * largest;
                   return real * real;
                 });
    for (Size j = 0; shape_.signal_parts == 2 && j < shape_.n; ++j) {
      const T imaginary = products_[shape_.n + j] * by_column_[j] * largest;
      out[j] += imaginary * imaginary;
    }
  }

  // The last adjoint, but for a positive factor on each entry.
  const Padded<T>& pulls() const { return products_; }

 private:
  static constexpr double kSampled = 12;  // This many columns are enough to show their power.

  void read_matrix() {
    const Lines<T>& lines = matrix_->columns();
    for (std::size_t i = 0; i < waiting_.size(); ++i) {
      const Index j = owners_[waiting_[i]];
      const Index next = owners_[waiting_[std::min(i + 1, waiting_.size() - 1)]];
      store(waiting_[i], lines.line(j, 0), lines.line(next, 0), lines.plane_stride, by_column_[j]);
    }
    waiting_.clear();
  }

  // Balances a column whose parts lie `distance` apart, and measures it on the way. The `next` one
  // is brought into the cache meanwhile.
  EIGEN_DONT_INLINE void store(Size slot, const T* column, const T* next, Size distance, T factor) {
    using P = Pack<T, 2>;
    const Size m = shape_.m;
    const Size size = m * shape_.measurement_parts;
    T* real = storage_.data() + slot * shape_.signal_parts * stride_;
    PowerSums<T> sums;
    for (T* part = real; part < real + size; part += m, column += distance, next += distance) {
      const T* by_row = by_row_.data();
      Size at = 0;
      for (; at + P::kSize <= m; at += P::kSize) {
        const P entries = P::load(column + at) * factor * P::load(by_row + at);
        Eigen::internal::prefetch(next + at);
        entries.store(part + at);
        sums.add(entries);
      }
      if (at == m) continue;
      const P entries = P::load_first(column + at, m - at) * factor * P::load(by_row + at);
      entries.store_first(part + at, m - at);
      sums.add(entries);
    }
    std::fill(real + size, real + by_row_.size(), T{0});
    spread_ = spread_ && sums.is_spread(size);
    if (entries_ < kSampled * static_cast<double>(size)) {
      energy_ += sums.second.sum();
      entries_ += static_cast<double>(size);
    }
    if (shape_.signal_parts == 1) return;
    T* imaginary = real + stride_;  // The column of the imaginary part is i times as much.
    for (Size i = 0; i < m; ++i) imaginary[i] = -real[m + i];
    std::copy_n(real, m, imaginary + m);
    std::fill(imaginary + size, imaginary + by_row_.size(), T{0});
  }

  Shape shape_;
  const DenseMatrix<T>* matrix_;  // Null unless the columns can be read from one.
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
