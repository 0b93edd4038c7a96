// The columns among which a round of the search chooses: those of the support, those that resemble
// them most, and those that fit the residual best. A small operator gives all of its columns.
#pragma once

#include <numeric>
#include <unordered_map>
#include <vector>

#include "qiht/kernels/pack.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// Columns in double precision, each at its place in the pool.
struct PooledColumns {
  Size size() const { return static_cast<Size>(columns.size()); }
  const double* line(Size place) const { return lines[columns[place]].data(); }

  std::vector<Index> columns;         // The support comes first.
  std::vector<Padded<double>> lines;  // By column. Empty for those that are not in the pool.
};

template <class T>
class Pool : public PooledColumns {
 public:
  // The columns are those of `map`, times `factor`.
  Pool(LinearMap<T>& map, const Shape& shape, Size block, const Scales& norms, double factor)
      : map_(map),
        shape_(shape),
        rows_(shape.m * shape.measurement_parts),
        block_(std::clamp<Size>(kSmall / std::max(rows_, shape.n), 1, block)),
        norms_(norms),
        factor_(factor),
        signals_(block_ * shape.n * shape.signal_parts),
        measurements_(block_ * rows_),
        scores_(shape.n),
        ranked_(shape.n),
        chosen_(shape.n) {
    lines.resize(shape.n);
  }

  // The most entries for which a pool has room.
  static Size room(const Shape& shape) {
    constexpr Size kMostNumbers = Size{1} << 24;
    const Size most = kMostNumbers / (shape.m * shape.measurement_parts);
    return most >= shape.n ? shape.n : (most - kSpare) / kPerEntry;
  }

  // The rounding of an operator in Python may depend on which columns it is asked for together, so
  // a new signal starts with none.
  void clear() {
    for (const Index column : columns) lines[column] = Padded<double>();
    columns.clear();
    neighbours_.clear();
  }

  // `residual` has a variance of about one in each row. `log_odds` are the logs of the odds, if
  // any.
  EIGEN_DONT_INLINE void choose(const std::vector<Index>& support, const Padded<double>& residual,
                                const std::vector<double>& log_odds) {
    const auto count = static_cast<Size>(support.size());
    const auto size = static_cast<std::size_t>(
        std::min(std::max(kSmall / rows_, kSpare + kPerEntry * count), shape_.n));
    std::vector<Index> wanted;
    const auto want = [&](Index column) {
      if (wanted.size() < size && std::exchange(chosen_[column], 1) == 0) wanted.push_back(column);
    };
    for (const Index column : support) want(column);
    if (static_cast<Size>(size) == shape_.n) {
      for (Index column = 0; column < shape_.n; ++column) want(column);
    } else {
      // Half of the other places are for the neighbours.
      const std::size_t each =
          (size - support.size()) / std::max<std::size_t>(2 * support.size(), 1);
      for (const Index column : support) {
        const std::vector<Index>& nearest = neighbours(column);
        for (std::size_t i = 0; i < std::min(each + 1, nearest.size()); ++i) want(nearest[i]);
      }
      score(residual.data());
      for (std::size_t j = 0; j < log_odds.size(); ++j) scores_[j] += 2 * log_odds[j];
      for (const Index column : best(size)) want(column);
    }
    for (const Index column : columns) {
      if (chosen_[column] == 0) lines[column] = Padded<double>();
    }
    for (const Index column : wanted) chosen_[column] = 0;
    columns = std::move(wanted);
    fetch();
  }

 private:
  static constexpr Size kSmall = Size{1} << 16;  // A pool of this many numbers costs little.
  // A larger pool has these columns, and so many more for each entry of the support.
  static constexpr Size kSpare = 32;
  static constexpr Size kPerEntry = 4;

  // |a_j^H r|^2 / |a_j|^2, for every column.
  void score(const double* residual) {
    std::transform(residual, residual + rows_, measurements_.data(),
                   [](double value) { return static_cast<T>(value); });
    map_.adjoint(1, measurements_.data(), signals_.data());
    for (Size j = 0; j < shape_.n; ++j) {
      const double real = signals_[j] / norms_[j];
      const double imaginary = shape_.signal_parts == 2 ? signals_[shape_.n + j] / norms_[j] : 0;
      const double score = real * real + imaginary * imaginary;
      scores_[j] = score >= 0 ? score : 0;  // NaN would break the ranking.
    }
  }

  std::vector<Index> best(std::size_t count) {
    const auto end = ranked_.begin() + static_cast<Size>(std::min(count, ranked_.size()));
    std::iota(ranked_.begin(), ranked_.end(), 0);
    std::partial_sort(ranked_.begin(), end, ranked_.end(),
                      [&](Index a, Index b) { return scores_[a] > scores_[b]; });
    return {ranked_.begin(), end};
  }

  // The columns that could take the place of this one, the most similar first.
  const std::vector<Index>& neighbours(Index column) {
    // About the main lobe of a wide blur.
    constexpr std::size_t kMost = 24;
    // A column that is less alike cannot stand in for this one.
    constexpr double kLeastCosine = 0.3;
    const auto [found, is_new] = neighbours_.try_emplace(column);
    if (!is_new) return found->second;
    score(lines[column].data());
    const double least = kLeastCosine * kLeastCosine * std::exchange(scores_[column], 0);
    for (const Index other : best(kMost)) {
      if (scores_[other] > least) found->second.push_back(other);
    }
    return found->second;
  }

  void fetch() {
    std::vector<Index> absent;
    std::copy_if(columns.begin(), columns.end(), std::back_inserter(absent),
                 [&](Index column) { return lines[column].size() == 0; });
    const auto keep = [&](Index column, const T* product) {
      Padded<double>& line = lines[column] = Padded<double>(rows_);
      std::transform(product, product + rows_, line.data(),
                     [&](T entry) { return entry * factor_; });
    };
    const auto offered = [&](Index column) {
      if (!map_.column(column, measurements_.data())) return false;
      keep(column, measurements_.data());
      return true;
    };
    absent.erase(std::remove_if(absent.begin(), absent.end(), offered), absent.end());
    const Size length = shape_.n * shape_.signal_parts;
    signals_.fill(0);
    for (Size first = 0, total = static_cast<Size>(absent.size()); first < total; first += block_) {
      const Size count = std::min(block_, total - first);
      for (Size i = 0; i < count; ++i) signals_[i * length + absent[first + i]] = 1;
      map_.forward(count, signals_.data(), measurements_.data());
      for (Size i = 0; i < count; ++i) {
        signals_[i * length + absent[first + i]] = 0;
        keep(absent[first + i], measurements_.data() + i * rows_);
      }
    }
  }

  LinearMap<T>& map_;
  Shape shape_;
  Size rows_;
  Size block_;
  Scales norms_;
  double factor_;
  Padded<T> signals_;
  Padded<T> measurements_;
  std::vector<double> scores_;
  std::vector<Index> ranked_;
  std::vector<std::uint8_t> chosen_;
  std::unordered_map<Index, std::vector<Index>> neighbours_;
};

}  // namespace qiht
