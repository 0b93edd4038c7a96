// The Gaussian posterior on a support, and what each column of the pool would add to it (Tipping
// and Faul, 2003).
//
// The measurements are targets t with weights W, and entry a of the support S has the prior
// variance v_a. With G = A_S^H W A, the covariance is C = (G_S + diag(1 / v))^-1. Column l then has
//   its fit by the support    T_l = C G_l,
//   the precision that is left  s_l = a_l^H W a_l - G_l^H T_l,
//   its pull on the residual  q_l = a_l^H W (t - A_S mean).
// Adding or dropping an entry changes all of these by a term of rank one.
#pragma once

#include "qiht/kernels/dots.hpp"
#include "qiht/posterior/levels.hpp"
#include "qiht/support_search/number.hpp"
#include "qiht/support_search/pool.hpp"

namespace qiht {

template <int kParts>
class Regression {
 public:
  using Value = Number<kParts>;
  using Row = std::vector<Value>;

  struct Entry {
    Size place;       // In the pool.
    double variance;  // Of its prior, in each part.
    Value mean;
    Row covariance;  // Its rows of C, G and T.
    Row gram;
    Row fit;
  };

  // What the measurements say of a column, given some other entries.
  struct PrecisionAndPull {
    double precision;  // s
    Value pull;        // q
  };

  // If there is an `offset`, it is fitted too, by centring every vector.
  Regression(const Shape& shape, bool offset, const PooledColumns& pool,
             const Padded<double>& weights)
      : shape_(shape), offset_(offset), pool_(pool), weights_(weights) {}

  // Starts anew, on the columns at these places, with these prior variances.
  EIGEN_DONT_INLINE void begin(const Padded<double>& targets, const std::vector<Size>& places,
                               const std::vector<double>& variances) {
    entries.clear();
    slots_.assign(pool_.size(), -1);
    std::vector<const double*> vectors{targets.data()};
    for (const Size place : places) vectors.push_back(pool_.line(place));
    std::vector<Row> overlaps = weighted_overlaps(vectors);
    columns_.resize(pool_.size());
    for (Size l = 0; l < pool_.size(); ++l)
      columns_[l] = {weighted_norm(l), overlaps[0][l].conjugate()};
    least_precisions_.resize(pool_.size());
    for (Size l = 0; l < pool_.size(); ++l)
      least_precisions_[l] = 1e-12 * columns_[l].precision + 1e-100;
    for (std::size_t a = 0; a < places.size(); ++a)
      add(places[a], variances[a], std::move(overlaps[a + 1]));
  }

  Size size() const { return static_cast<Size>(entries.size()); }
  // Which entry a column is, or -1.
  Size slot(Size place) const { return slots_[place]; }

  // Given the whole support, of which the column is not a part.
  PrecisionAndPull evidence(Size place) const { return checked(place, columns_[place]); }

  // Given the support without entry a. The column is that entry's, or else not in the support.
  PrecisionAndPull evidence_without(Size a, Size place) const {
    const Entry& entry = entries[a];
    const double precision = 1 / variance_of(a);
    if (place == entry.place)
      return checked(place, {precision - 1 / entry.variance, entry.mean * precision});
    const Value fit = entry.fit[place];
    return checked(place, {columns_[place].precision + fit.squared() * precision,
                           columns_[place].pull + fit.conjugate() * entry.mean * precision});
  }

  // Of each part.
  double variance_of(Size a) const { return std::max(entries[a].covariance[a].parts[0], 1e-100); }

  void add(Size place, double variance) {
    add(place, variance, std::move(weighted_overlaps({pool_.line(place)})[0]));
  }

  EIGEN_DONT_INLINE void drop(Size a) {
    const double precision = 1 / variance_of(a);
    const Entry leaving = std::move(entries[a]);
    entries.erase(entries.begin() + a);
    for (Size l = 0; l < pool_.size(); ++l) {
      columns_[l].precision += leaving.fit[l].squared() * precision;
      columns_[l].pull += leaving.fit[l].conjugate() * leaving.mean * precision;
    }
    columns_[leaving.place] = {precision - 1 / leaving.variance, leaving.mean * precision};
    slots_[leaving.place] = -1;
    for (Size b = 0; b < size(); ++b) {
      Entry& entry = entries[b];
      const Value share = entry.covariance[a] * precision;
      entry.mean -= share * leaving.mean;
      subtract(share, leaving.fit, entry.fit);
      subtract(share, leaving.covariance, entry.covariance);
      entry.covariance.erase(entry.covariance.begin() + a);
      slots_[entry.place] = b;
    }
  }

  // Writes the mean of A x, and the variance of each part of it: that of row r is r C r^H.
  EIGEN_DONT_INLINE void predict(Padded<double>& z, Padded<double>& variances) const {
    const Size rows = shape_.m * shape_.measurement_parts / kParts;
    std::vector<Row> lines(size(), Row(rows));
    for (Size a = 0; a < size(); ++a) {
      const double* line = pool_.line(entries[a].place);
      for (int part = 0; part < kParts; ++part) {
        for (Size i = 0; i < rows; ++i) lines[a][i].parts[part] = line[part * rows + i];
      }
    }
    Row mean(rows);
    for (Size a = 0; a < size(); ++a) subtract(entries[a].mean * -1.0, lines[a], mean);
    for (int part = 0; part < kParts; ++part) {
      for (Size i = 0; i < rows; ++i) z[part * rows + i] = mean[i].parts[part];
    }
    variances.fill(0);
    Row sum(rows);
    for (Size a = 0; a < size(); ++a) {
      if (offset_) centre_row(lines[a]);
      std::fill(sum.begin(), sum.end(), Value{});
      for (Size b = 0; b <= a; ++b)
        subtract(entries[b].covariance[a] * (b < a ? -2.0 : -1.0), lines[b], sum);
      for (Size i = 0; i < rows; ++i) variances[i] += (sum[i] * lines[a][i].conjugate()).parts[0];
    }
    if (kParts == 2) std::copy_n(variances.data(), rows, variances.data() + rows);
  }

  std::vector<Entry> entries;

 private:
  // row -= factor * other.
  static void subtract(const Value factor, const Row& other, Row& row) {
    for (std::size_t i = 0; i < other.size(); ++i) row[i] -= factor * other[i];
  }

  // Rounding can leave a column that the support spans with a negative precision.
  PrecisionAndPull checked(Size place, PrecisionAndPull own) const {
    own.precision = std::max(own.precision, least_precisions_[place]);
    return own;
  }

  EIGEN_DONT_INLINE void add(Size place, double variance, Row gram) {
    const PrecisionAndPull own = evidence(place);
    const double posterior_variance = 1 / (own.precision + 1 / variance);
    Entry joining{place, variance, own.pull * posterior_variance, Row(size() + 1), {}, gram};
    joining.gram = std::move(gram);
    Row& fit = joining.fit;
    for (const Entry& entry : entries) subtract(entry.fit[place].conjugate(), entry.gram, fit);
    for (Size l = 0; l < pool_.size(); ++l) {
      columns_[l].precision -= fit[l].squared() * posterior_variance;
      columns_[l].pull -= fit[l].conjugate() * joining.mean;
      fit[l] = fit[l] * posterior_variance;
    }
    for (Size b = 0; b < size(); ++b)
      joining.covariance[b] = entries[b].fit[place].conjugate() * -posterior_variance;
    joining.covariance.back() = {posterior_variance};
    for (Entry& entry : entries) {
      const Value share = entry.fit[place];
      entry.mean -= share * joining.mean;
      subtract(share, fit, entry.fit);
      entry.covariance.emplace_back();
      subtract(share, joining.covariance, entry.covariance);
    }
    slots_[place] = size();
    entries.push_back(std::move(joining));
  }

  void centre_row(Row& row) const {
    const Size length = kParts == 2 ? static_cast<Size>(row.size()) : shape_.m;
    for (Size first = 0; first < static_cast<Size>(row.size()); first += length) {
      Value sum;
      double weight = 1e-300;
      for (Size i = first; i < first + length; ++i) {
        sum += row[i] * weights_[i];
        weight += weights_[i];
      }
      for (Size i = first; i < first + length; ++i) row[i] -= sum * (1 / weight);
    }
  }

  double weighted_norm(Size place) {
    const double* line = pool_.line(place);
    if (offset_) {
      std::copy_n(line, weights_.size(), weighted_.data());
      centre(shape_, weights_, weighted_.data());
      line = weighted_.data();
    }
    Pack<double, 4> sum = 0;
    for (Size at = 0; at < weights_.size(); at += sum.kSize) {
      const auto values = Pack<double, 4>::load(line + at);
      sum = fma(values * values, weights_.at<4>(at), sum);
    }
    return sum.sum();
  }

  // u^H W a_l, for each of the vectors u and all the columns. In real form, its imaginary part is
  // the dot product with i u.
  EIGEN_DONT_INLINE std::vector<Row> weighted_overlaps(const std::vector<const double*>& vectors) {
    const Size length = weights_.size();
    const Size count = static_cast<Size>(vectors.size()) * kParts;
    std::vector<Row> overlaps(vectors.size(), Row(pool_.size()));
    for (Size first = 0; first < count; first += kTileColumns) {
      const Size width = std::min(kTileColumns, count - first);
      const double* across[kTileColumns];
      for (Size j = 0; j < kTileColumns; ++j) across[j] = weighted_.data() + j * length;
      for (Size j = 0; j < width; ++j)
        weigh(vectors[(first + j) / kParts], (first + j) % kParts == 1,
              weighted_.data() + j * length);
      for (Size top = 0; top < pool_.size(); top += kTileRows) {
        const Size height = std::min(kTileRows, pool_.size() - top);
        const double* down[kTileRows];
        for (Size i = 0; i < kTileRows; ++i) down[i] = pool_.line(top + std::min(i, height - 1));
        double tile[kTileRows][kTileColumns];
        dot_tile(down, across, length, tile);
        for (Size j = 0; j < width; ++j) {
          Row& row = overlaps[(first + j) / kParts];
          for (Size i = 0; i < height; ++i) row[top + i].parts[(first + j) % kParts] = tile[i][j];
        }
      }
    }
    return overlaps;
  }

  void weigh(const double* vector, bool times_i, double* out) const {
    const Size m = shape_.m;
    std::copy_n(vector, weights_.size(), out);
    for (Size i = 0; times_i && i < m; ++i) {
      out[i] = -vector[m + i];
      out[m + i] = vector[i];
    }
    if (offset_) centre(shape_, weights_, out);
    for (Size i = 0; i < weights_.size(); ++i) out[i] *= weights_[i];
  }

  Shape shape_;
  bool offset_;
  const PooledColumns& pool_;
  const Padded<double>& weights_;
  Padded<double> weighted_{kTileColumns * weights_.size()};
  std::vector<PrecisionAndPull> columns_;
  std::vector<double> least_precisions_;
  std::vector<Size> slots_;
};

}  // namespace qiht
