// Carries Gaussian beliefs between the measurements and the entries of the set.
#pragma once

#include "qiht/kernels/dots.hpp"
#include "qiht/working_set/columns.hpp"
#include "qiht/working_set/entries.hpp"

namespace qiht {

template <class T>
class Projection {
  using P = Pack<T, 2>;

 public:
  Projection(Size size, Size slots, int parts)
      : z(size),
        variances(size),
        parts_(parts),
        weighted_(kTileColumns * z.size()),
        lines_(slots * parts),
        means_(slots * parts),
        covariance_(slots * parts * (slots * parts + 1) / 2) {}

  // Writes the Gram matrix of the entries under `weights`, and the gradient that `slopes` give.
  EIGEN_DONT_INLINE void to_entries(const Columns<T>& columns, const Padded<T>& weights,
                                    const Padded<T>& slopes, SetEntries& entries) {
    Tableau& tableau = entries.tableau;
    const Size size = z.size();
    Size count = 0;
    for (const SetEntry& entry : entries.all) {
      for (int part = 0; part < parts_; ++part) lines_[count++] = columns.line(entry.slot, part);
    }
    tableau.resize(count);
    // The slopes are one more column, which has no weights.
    for (Size first = 0; first <= count; first += kTileColumns) {
      const T* across[kTileColumns];
      for (Size j = 0; j < kTileColumns; ++j) {
        across[j] = slopes.data();
        if (first + j >= count) continue;
        const T* line = lines_[first + j];
        const T* weight = weights.data();
        T* out = weighted_.data() + j * size;
        for (Size at = 0; at < size; at += P::kSize)
          (P::load(line + at) * P::load(weight + at)).store(out + at);
        across[j] = out;
      }
      const Size rows = std::min(first + kTileColumns, count);
      for (Size top = 0; top < rows; top += kTileRows) {
        const T* down[kTileRows];
        for (Size i = 0; i < kTileRows; ++i) down[i] = lines_[std::min(top + i, rows - 1)];
        T tile[kTileRows][kTileColumns];
        dot_tile(down, across, size, tile);
        for (Size i = 0; i < kTileRows; ++i)
          std::copy_n(tile[i], kTileColumns, tableau.row(top + i) + first);
      }
    }
    tableau.mirror();
  }

  // The mean and the variance of each measurement, from the active entries.
  //
  // Row i decides the share w_i v_i of its own prediction, and those shares add up to the degrees
  // of freedom. Where a row's share is slight, and the entries are about equally well known in all
  // directions, the mean variance serves in place of its own. That is the trace of the covariance.
  EIGEN_DONT_INLINE void to_measurements(const SetEntries& entries, const Padded<T>& weights,
                                         double total_weight) {
    const std::vector<SetEntry>& all = entries.all;
    double degrees_of_freedom = 0;
    double trace = 0;
    count_ = 0;
    for (Size i = 0; i < static_cast<Size>(all.size()) * parts_; ++i) {
      const SetEntry& entry = all[i >> (parts_ - 1)];
      if (!entry.active) continue;
      lines_[count_] = lines_[i];
      means_[count_] = static_cast<T>(entry.mean[i & (parts_ - 1)]);
      active_[count_++] = i;
      degrees_of_freedom += 1 + entry.site_precision * entries.tableau.diagonal(i);
      trace -= entries.tableau.diagonal(i);
    }
    if (trace * total_weight < kUneven * degrees_of_freedom &&
        degrees_of_freedom * dot(weights, weights) < kSlightShare * total_weight * total_weight) {
      variances.fill(static_cast<T>(trace));
      each_pack([&](const auto& zeros, Size at) { predict_means(zeros, at); });
      return;
    }
    T* factors = covariance_.data();
    for (Size a = 0; a < count_; ++a) {
      const Size i = active_[a];
      const double* row = entries.tableau.row(i);
      for (Size b = 0; b < a; ++b) *factors++ = static_cast<T>(-2 * row[active_[b]]);
      *factors++ = static_cast<T>(-row[i]);
    }
    each_pack([&](const auto& zeros, Size at) { predict(zeros, at); });
  }

  Padded<T> z;
  Padded<T> variances;

 private:
  // The share w_i v_i under which the mean variance serves. Twice this costs a few hundredths of a
  // dB, and three times a few tenths.
  static constexpr double kSlightShare = 0.12;
  // A limit on the mean variance of all rows, over that of the rows with weight. That ratio is
  // large where those rows repeat each other.
  static constexpr double kUneven = 2;

  // Calls visit(a pack of zeros of the width to use, where it starts).
  template <class Visit>
  void each_pack(const Visit& visit) {
    Size at = 0;
    for (; at + 2 * P::kSize <= z.size(); at += 2 * P::kSize) visit(Pack<T, 4>(0), at);
    if (at < z.size()) visit(P(0), at);
  }

  template <class Wide>
  void predict_means(Wide mean, Size at) {
    for (Size i = 0; i < count_; ++i) mean = fma(Wide::load(lines_[i] + at), means_[i], mean);
    z.put(at, mean);
  }

  // Takes two rows of the covariance's triangle at a time, which share their loads.
  template <class Wide>
  void predict(Wide mean, Size at) {
    Wide variance = 0;
    for (Size i = 2 - count_ % 2; i <= count_; i += 2) {
      const T* lower = covariance_.data() + i * (i - 1) / 2;
      const T* upper = lower - (i - 1);
      Wide first = 0;
      Wide second = 0;
      for (Size j = 0; j + 1 < i; ++j) {
        const Wide line = Wide::load(lines_[j] + at);
        first = fma(line, upper[j], first);
        second = fma(line, lower[j], second);
      }
      if (i > 1) {
        const Wide line = Wide::load(lines_[i - 2] + at);
        variance = fma(line, first, variance);
        mean = fma(line, means_[i - 2], mean);
      }
      const Wide line = Wide::load(lines_[i - 1] + at);
      variance = fma(line, fma(line, lower[i - 1], second), variance);
      mean = fma(line, means_[i - 1], mean);
    }
    z.put(at, mean);
    variances.put(at, variance);
  }

  int parts_;
  Padded<T> weighted_;
  std::vector<const T*> lines_;
  std::vector<T> means_;
  std::vector<T> covariance_;
  std::vector<Size> active_ = std::vector<Size>(lines_.size() + 1);
  Size count_ = 0;
};

}  // namespace qiht
