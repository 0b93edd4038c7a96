// Carries Gaussian beliefs between the measurements and the entries of the set.
#pragma once

#include "qiht/kernels/dots.hpp"
#include "qiht/working_set/columns.hpp"
#include "qiht/working_set/entries.hpp"

namespace qiht {

// Once the estimate is good, most rows lie well inside their bins, and their sites are light. The
// Gram matrix is then taken on a copy of the heavy rows. The light ones add their mean, which is a
// multiple of the identity.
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
        short_lines_(slots * parts),
        means_(slots * parts),
        covariance_(slots * parts * (slots * parts + 1) / 2),
        rows_(z.size()),
        copies_(slots * parts * line_stride<T>(most_rows())) {}

  // Writes the Gram matrix of the entries under `weights`, and the gradient that `slopes` give.
  EIGEN_DONT_INLINE void to_entries(const Columns<T>& columns, const Padded<T>& weights,
                                    const Padded<T>& slopes, SetEntries& entries) {
    Tableau& tableau = entries.tableau;
    Size count = 0;
    for (const SetEntry& entry : entries.all) {
      for (int part = 0; part < parts_; ++part) lines_[count++] = columns.line(entry.slot, part);
    }
    tableau.resize(count);
    const bool shortened = shorten(count, weights);
    // The slopes are one more column, which has no weights.
    for (Size first = 0; first < count + !shortened; first += kTileColumns) {
      const T* across[kTileColumns];
      for (Size j = 0; j < kTileColumns; ++j) {
        across[j] = slopes.data();
        if (first + j >= count) continue;
        across[j] = shortened
                        ? copy(first + j)
                        : weigh(lines_[first + j], weights.data(), weighted_.data() + j * length_);
      }
      const Size rows = std::min(first + kTileColumns, count);
      for (Size top = 0; top < rows; top += kTileRows) {
        const T* down[kTileRows];
        for (Size i = 0; i < kTileRows; ++i) down[i] = short_lines_[std::min(top + i, rows - 1)];
        T tile[kTileRows][kTileColumns];
        dot_tile(down, across, length_, tile);
        for (Size i = 0; i < kTileRows; ++i)
          std::copy_n(tile[i], kTileColumns, tableau.row(top + i) + first);
      }
    }
    for (Size j = 0; shortened && j < count; ++j) {
      tableau.row(j)[j] += light_weight_;
      tableau.right(j) =
          view(lines_[j], z.size()).matrix().dot(view(slopes.data(), z.size()).matrix());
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
    const auto [freedom, trace] = take_active(entries);
    Size at = 0;
    for (; at + 2 * P::kSize <= z.size(); at += 2 * P::kSize) predict_means<Pack<T, 4>>(at);
    if (at < z.size()) predict_means<P>(at);
    if (trace * total_weight < kUneven * freedom) {
      variances.fill(static_cast<T>(trace));
      if (freedom * dot(weights, weights) < kSlightShare * total_weight * total_weight) return;
    } else {
      short_lines_ = lines_;
      length_ = z.size();
    }
    take_covariance(entries.tableau);
    T* out = length_ < z.size() ? weighted_.data() : variances.data();
    for (at = 0; at + 2 * P::kSize <= length_; at += 2 * P::kSize)
      predict_variances<Pack<T, 4>>(at, out);
    if (at < length_) predict_variances<P>(at, out);
    for (Size i = 0; length_ < z.size() && i < kept_; ++i)
      variances[rows_[i]] = out[i] / weights[rows_[i]];
  }

  Padded<T> z;
  Padded<T> variances;

 private:
  // These two can be doubled at the price of a few hundredths of a dB.
  static constexpr double kSlightShare = 0.12;
  static constexpr double kLight = 0.05;  // Of the weight of a typical heavy row.
  // The mean variance of all rows, over that of the heavy ones. It is far larger where those repeat
  // each other.
  static constexpr double kUneven = 2;

  // Copying more rows than this costs what it saves.
  Size most_rows() const { return padded(z.size() / 2) - kPackPadding; }
  T* copy(Size line) const { return copies_.data() + line * line_stride<T>(most_rows()); }

  // If few rows are heavy, copies those of each line, times the roots of their weights.
  EIGEN_DONT_INLINE bool shorten(Size count, const Padded<T>& weights) {
    const T* weight = weights.data();
    const double total = sum(weights);
    const auto least = static_cast<T>(kLight * dot(weights, weights) / total);
    kept_ = select_where(z.size(), rows_.data(), [=](Size i) { return weight[i] > least; });
    const bool pays = kept_ > 0 && kept_ <= most_rows();
    length_ = pays ? round_up(kept_, P::kSize) : z.size();
    for (Size j = 0; j < count; ++j) short_lines_[j] = pays ? copy(j) : lines_[j];
    if (!pays) return false;
    const Index* rows = rows_.data();
    std::fill(rows_.begin() + kept_, rows_.begin() + length_, 0);
    auto roots = view(weighted_.data(), length_);
    for (Size i = 0; i < length_; ++i) roots[i] = i < kept_ ? weight[rows[i]] : 0;
    light_weight_ = sum_of_packs<P>(0, z.size(), [=](Size at) {
      return where(least < P::load(weight + at), 0, P::load(weight + at));
    });
    roots = roots.sqrt();
    for (Size j = 0; j < count; ++j) gather(lines_[j], rows, roots.data(), length_, copy(j));
    return true;
  }

  static void gather(const T* line, const Index* rows, const T* factors, Size length,
                     T* __restrict out) {
    for (Size i = 0; i < length; ++i) out[i] = line[rows[i]] * factors[i];
  }

  const T* weigh(const T* line, const T* weights, T* out) const {
    for (Size at = 0, length = length_; at < length; at += P::kSize)
      (P::load(line + at) * P::load(weights + at)).store(out + at);
    return out;
  }

  // Moves the active entries to the front, and returns their degrees of freedom and the trace of
  // their covariance.
  std::pair<double, double> take_active(const SetEntries& entries) {
    const std::vector<SetEntry>& all = entries.all;
    double freedom = 0;
    double trace = 0;
    count_ = 0;
    for (Size i = 0; i < static_cast<Size>(all.size()) * parts_; ++i) {
      const SetEntry& entry = all[i >> (parts_ - 1)];
      active_[count_] = i;
      lines_[count_] = lines_[i];
      short_lines_[count_] = short_lines_[i];
      means_[count_] = static_cast<T>(entry.mean[i & (parts_ - 1)]);
      freedom += entry.active ? 1 + entry.precision * entries.tableau.diagonal(i) : 0;
      trace -= entry.active ? entries.tableau.diagonal(i) : 0;
      count_ += entry.active;
    }
    return {freedom, trace};
  }

  // Its triangle, with twice the entries off the diagonal.
  void take_covariance(const Tableau& tableau) {
    T* factors = covariance_.data();
    for (Size a = 0; a < count_; ++a) {
      const double* row = tableau.row(active_[a]);
      for (Size b = 0; b < a; ++b) *factors++ = static_cast<T>(-2 * row[active_[b]]);
      *factors++ = static_cast<T>(-row[active_[a]]);
    }
  }

  template <class Wide>
  void predict_means(Size at) {
    Wide mean = 0;
    for (Size a = 0; a < count_; ++a) mean = fma(Wide::load(lines_[a] + at), means_[a], mean);
    z.put(at, mean);
  }

  // Takes two rows of the covariance's triangle at a time, which share their loads.
  template <class Wide>
  void predict_variances(Size at, T* out) {
    Wide variance = 0;
    for (Size i = 2 - count_ % 2; i <= count_; i += 2) {
      const T* lower = covariance_.data() + i * (i - 1) / 2;
      const T* upper = lower - (i - 1);
      Wide first = 0;
      Wide second = 0;
      for (Size j = 0; j + 1 < i; ++j) {
        const Wide line = Wide::load(short_lines_[j] + at);
        first = fma(line, upper[j], first);
        second = fma(line, lower[j], second);
      }
      if (i > 1) variance = fma(Wide::load(short_lines_[i - 2] + at), first, variance);
      const Wide line = Wide::load(short_lines_[i - 1] + at);
      variance = fma(line, fma(line, lower[i - 1], second), variance);
    }
    variance.store(out + at);
  }

  int parts_;
  Padded<T> weighted_;
  std::vector<const T*> lines_;
  std::vector<const T*> short_lines_;  // Their copies, or else the lines themselves...
  Size length_ = 0;                    // ...and their padded length.
  std::vector<T> means_;
  std::vector<T> covariance_;
  std::vector<Size> active_ = std::vector<Size>(lines_.size() + 1);
  Size count_ = 0;
  std::vector<Index> rows_;  // Those that are copied...
  Size kept_ = 0;            // ...and their number.
  double light_weight_ = 0;  // That of all the others.
  Buffer<T> copies_;
};

}  // namespace qiht
