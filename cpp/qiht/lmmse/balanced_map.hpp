// Products with the balanced operator B = diag(1 / rows) A diag(1 / columns), on its live columns,
// for a block of vectors. They wait in two buffers, as A takes and gives them.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// The columns of A that B has.
class LiveColumns {
 public:
  LiveColumns(const std::vector<Index>& live, Size n)
      : live_(live), size_(live.empty() ? n : static_cast<Size>(live.size())) {}

  Size size() const { return size_; }
  Size operator[](Size j) const { return live_.empty() ? j : live_[j]; }

 private:
  const std::vector<Index>& live_;
  Size size_;
};

template <class T>
class BalancedMap {
 public:
  // `measurements` has room for a block, and is free between the calls of an LMMSE step.
  BalancedMap(LinearMap<T>& map, const Shape& shape, const Balance& balance, LiveColumns live,
              Size block, T* measurements)
      : map_(map),
        shape_(shape),
        live_(live),
        by_row_(inverses(balance.rows, shape.m)),
        by_column_(inverses(balance.columns, shape.n)),
        signals_(block * shape.n * shape.signal_parts),
        measurements_(measurements) {}

  int signal_parts() const { return shape_.signal_parts; }
  Size signal_size() const { return live_.size() * shape_.signal_parts; }
  Size measurement_size() const { return shape_.m * shape_.measurement_parts; }

  void forward(Size count) { map_.forward(count, signals_.data(), measurements_); }
  void adjoint(Size count) { map_.adjoint(count, measurements_, signals_.data()); }

  void put_signal(Size place, const Padded<T>& x) {
    if (live_.size() < shape_.n) std::fill_n(signal(place), shape_.n * shape_.signal_parts, T{0});
    each_column(signal(place), [own = x.data()](T& given, Size j, T by) { given = own[j] * by; });
  }

  void get_signal(Size place, double factor, Padded<T>& x) {
    each_column(signal(place), [own = x.data(), times = static_cast<T>(factor)](
                                   T& given, Size j, T by) { own[j] = given * by * times; });
  }

  void put_measurements(Size place, const Padded<T>& r) {
    each_row(place, [own = r.data()](T& given, Size i, T by) { given = own[i] * by; });
  }

  void add_measurements(Size place, T sign, Padded<T>& z) {
    each_row(place,
             [own = z.data(), sign](T& given, Size i, T by) { own[i] += sign * by * given; });
  }

 private:
  // A single one where the scales are all the same.
  static std::vector<T> inverses(const Scales& scales, Size length) {
    std::vector<T> all(scales.stride == 0 ? 1 : length);
    for (std::size_t i = 0; i < all.size(); ++i)
      all[i] = static_cast<T>(1 / scales[static_cast<Size>(i)]);
    return all;
  }

  // Calls visit(entry as A has it, its place as B has it, the inverse of its scale).
  template <class Visit>
  static void each(T* given, Size length, int parts, const std::vector<T>& by, Visit visit) {
    if (by.size() == 1)
      return parallel_each(length * parts, [=, all = by[0]](Size i) { visit(given[i], i, all); });
    for (Size start = 0; start < length * parts; start += length) {
      parallel_each(length,
                    [=, own = by.data()](Size i) { visit(given[start + i], start + i, own[i]); });
    }
  }

  template <class Visit>
  void each_row(Size place, Visit visit) const {
    each(measurements_ + place * measurement_size(), shape_.m, shape_.measurement_parts, by_row_,
         visit);
  }

  template <class Visit>
  void each_column(T* given, Visit visit) const {
    if (live_.size() == shape_.n)
      return each(given, shape_.n, shape_.signal_parts, by_column_, visit);
    for (int part = 0; part < shape_.signal_parts; ++part) {
      for (Size j = 0; j < live_.size(); ++j)
        visit(given[part * shape_.n + live_[j]], part * live_.size() + j, by_column_[live_[j]]);
    }
  }

  T* signal(Size place) { return signals_.data() + place * shape_.n * shape_.signal_parts; }

  LinearMap<T>& map_;
  Shape shape_;
  LiveColumns live_;
  std::vector<T> by_row_;
  std::vector<T> by_column_;
  Vector<T> signals_;
  T* measurements_;
};

}  // namespace qiht
