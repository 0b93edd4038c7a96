// Each entry is one of a few points (Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz, 2014).
//
// Under the cavity N(r, v), point a has a chance in proportion to exp(-|r - a|^2 / 2 v t). In
// theory t is one. But a run that has settled on a wrong point is too sure of it, and shows that by
// a misfit: of the predictions to the bins, and of the cavities to the points. So t is the product
// of those two, where they are above one.
#pragma once

#include "qiht/propagation/alphabet.hpp"
#include "qiht/propagation/entry_factors.hpp"
#include "qiht/types/analysis.hpp"

namespace qiht {

template <class Real>
class SymbolFactors final : public EntryFactors<Real> {
  using P = Pack<Real, 2>;
  using Base = EntryFactors<Real>;

 public:
  using Base::cavities, Base::count, Base::means, Base::sites, Base::variances;

  // `columns` are the scales that balance the entries.
  SymbolFactors(const std::vector<Alphabet>& alphabets, const Shape& shape, const Scales& columns)
      : Base(shape.n * shape.signal_parts),
        alphabets_(alphabets),
        n_(shape.n),
        columns_(columns),
        sizes_(n_),
        vaguest_(count, 1),
        chances_(P::kSize * static_cast<Size>(std::max(alphabets.front().labels.size(),
                                                       alphabets.back().labels.size()))) {}

  void begin(double /*energy*/, double unit, bool pooled) override {
    for (Size j = 0; j < n_; ++j)
      sizes_[j] = static_cast<Real>(columns_[j] * alphabets_[0].size / unit);
    for (const Alphabet& alphabet : alphabets_) {
      const auto points = static_cast<Size>(alphabet.values.size());
      for (int part = 0; part < alphabet.parts; ++part) {
        const auto value = [&](Size k) { return alphabet.values[k][part]; };
        const double mean = sum_of(points, value) / static_cast<double>(points);
        const double variance =
            sum_of(points, [&](Size k) { return std::pow(value(k) - mean, 2); }) /
            static_cast<double>(points);
        for (Size j = 0, i = (alphabet.first_part + part) * n_; j < n_; ++j, ++i) {
          means[i] = static_cast<Real>(mean) * sizes_[j];
          variances[i] = static_cast<Real>(variance) * sizes_[j] * sizes_[j];
        }
      }
    }
    const auto typical = static_cast<Real>(sum(variances) / static_cast<double>(count));
    for (Size i = 0; i < count; ++i) {
      sites.precisions[i] =
          1 / (pooled ? typical : std::max(variances[i], typical / kVaguest<Real>));
      sites.pulls[i] = means[i] * sites.precisions[i];
      vaguest_[i] = kWidest / sites.precisions[i];
    }
  }

  EIGEN_DONT_INLINE void weigh(const ChiSquared& excess) override {
    temperature_ = temperature_of(excess);
    P squares = 0;
    each_pack([&](const Alphabet& alphabet, Size at, Size lanes) {
      squares += distances(alphabet, at, lanes);
    });
    const double scatter = squares.sum() / static_cast<double>(count);
    misfit = temperature_ * scatter;
    temperature_ *= temperature_of({scatter, static_cast<double>(count)});
    each_pack([&](const Alphabet& alphabet, Size at, Size lanes) {
      const P total = 1 / weigh_points(alphabet, at, lanes);
      const P size = sizes_.template at<2>(at);
      for (int part = 0; part < alphabet.parts; ++part) {
        P first = 0;
        P second = 0;
        for (std::size_t k = 0; k < alphabet.values.size(); ++k) {
          const P weighted = chance(k) * alphabet.values[k][part];
          first += weighted;
          second = fma(weighted, alphabet.values[k][part], second);
        }
        first = first * total;
        const Size i = (alphabet.first_part + part) * n_ + at;
        (first * size).store_first(means.data() + i, lanes);
        (max(second * total - first * first, 0) * size * size)
            .store_first(variances.data() + i, lanes);
      }
    });
  }

  // If the posterior keeps the share a of the cavity's variance, the site has the variance
  // v a / (1 - a). One entry's a jumps about as its cavity crosses between two points, so it is
  // averaged with the mean of all.
  EIGEN_DONT_INLINE void refit(double share, bool pooled) override {
    constexpr double kOwnShare = 0.5;  // Of its own a, beside the mean of all.
    const P own_share = pooled ? 0 : kOwnShare;
    const double typical = sum_of_packs<P>(0, padded(count),
                                           [&](Size at) {
                                             return variances.template at<2>(at) /
                                                    cavities.variances.template at<2>(at);
                                           }) /
                           static_cast<double>(count);
    for (Size at = 0; at < count; at += P::kSize) {
      const P v = cavities.variances.template at<2>(at);
      const P own = variances.template at<2>(at) / v;
      const P vaguest = vaguest_.template at<2>(at);
      const P most = min(vaguest / (vaguest + v), kMostKept);
      const P kept = min(max(fma(own - typical, own_share, typical), kLeastKept), most);
      const P weight = share / (1 - kept);
      const P old_weight = (1 - share) / sites.precisions.template at<2>(at);
      const P precision = 1 / fma(v * kept, weight, old_weight);
      const P site_mean =
          fnma(kept, cavities.means.template at<2>(at), means.template at<2>(at)) * weight;
      sites.precisions.put(at, precision);
      sites.pulls.put(at, fma(sites.pulls.template at<2>(at), old_weight, site_mean) * precision);
    }
  }

  // Writes the likeliest label of each entry and, unless `bits` is zero, log P(0) / P(1) of each of
  // its bits, the highest first.
  template <class T>
  EIGEN_DONT_INLINE void decide(int bits, std::int64_t* symbols, T* ratios) {
    std::fill_n(symbols, n_, 0);
    each_pack([&](const Alphabet& alphabet, Size at, Size lanes) {
      weigh_points(alphabet, at, lanes);
      Real values[P::kSize];
      P best = 0;
      P label = 0;
      for (std::size_t k = 0; k < alphabet.labels.size(); ++k) {
        label = where(best < chance(k), static_cast<double>(alphabet.labels[k]), label);
        best = max(best, chance(k));
      }
      label.store(values);
      for (Size j = 0; j < lanes; ++j) symbols[at + j] += static_cast<std::int64_t>(values[j]);
      for (int bit = 0; bit < bits; ++bit) {
        if ((alphabet.bits >> bit & 1) == 0) continue;
        std::array<P, 2> totals{0, 0};
        for (std::size_t k = 0; k < alphabet.labels.size(); ++k)
          totals[alphabet.labels[k] >> bit & 1] += chance(k);
        log(totals[0] / totals[1]).store(values);
        for (Size j = 0; j < lanes; ++j)
          ratios[(at + j + 1) * bits - 1 - bit] =
              std::isnan(values[j]) ? 0 : static_cast<T>(values[j]);
      }
    });
  }

  // The mean of |r - a|^2 / v for the nearest points. It is at most about one if the model fits.
  double misfit = 0;

 private:
  // Limits on a. A site that is all but certain could never change its point, and at one the site
  // would vanish.
  static constexpr double kLeastKept = 1e-3;
  static constexpr double kMostKept = 0.9;
  static constexpr Real kWidest = 10;  // The variance of a site, over that of the prior.
  static constexpr double kLeastExponent = sizeof(Real) == 4 ? -70 : -300;

  // A few squares are often above one by chance, so the theory's t = 1 counts for some more.
  static double temperature_of(const ChiSquared& misfit) {
    constexpr double kTheory = 8;
    return 1 + std::max(misfit.mean - 1, 0.0) * misfit.count / (misfit.count + kTheory);
  }

  template <class Visit>
  EIGEN_ALWAYS_INLINE void each_pack(Visit visit) {
    for (const Alphabet& alphabet : alphabets_) {
      for (Size at = 0; at < n_; at += P::kSize) visit(alphabet, at, std::min(P::kSize, n_ - at));
    }
  }

  P chance(std::size_t k) const { return chances_.template at<2>(static_cast<Size>(k) * P::kSize); }

  // Writes |r - a|^2 / v t for each point of some entries in place of the chances. Returns the
  // least.
  EIGEN_ALWAYS_INLINE P distances(const Alphabet& alphabet, Size at, Size lanes) {
    std::array<P, 2> centres{0, 0};
    std::array<P, 2> steps{0, 0};
    for (int part = 0; part < alphabet.parts; ++part) {
      const Size i = (alphabet.first_part + part) * n_ + at;
      const P variance = P::load_first(cavities.variances.data() + i, lanes);
      const P inverse_std = where(0 < variance, sqrt(1 / (variance * temperature_)), 0);
      centres[part] = P::load_first(cavities.means.data() + i, lanes) * inverse_std;
      steps[part] = sizes_.template at<2>(at) * inverse_std;
    }
    P least = std::numeric_limits<Real>::infinity();
    for (std::size_t k = 0; k < alphabet.values.size(); ++k) {
      const P across = fnma(steps[0], alphabet.values[k][0], centres[0]);
      const P up = fnma(steps[1], alphabet.values[k][1], centres[1]);
      const P distance = fma(across, across, up * up);
      chances_.put(static_cast<Size>(k) * P::kSize, distance);
      least = min(least, distance);
    }
    return least;
  }

  // Writes their chances, relative to the largest. Returns the sum.
  EIGEN_DONT_INLINE P weigh_points(const Alphabet& alphabet, Size at, Size lanes) {
    const P least = distances(alphabet, at, lanes);
    P total = 0;
    for (std::size_t k = 0; k < alphabet.values.size(); ++k) {
      const P own = exp(max((least - chance(k)) * 0.5, kLeastExponent));
      chances_.put(static_cast<Size>(k) * P::kSize, own);
      total += own;
    }
    return total;
  }

  const std::vector<Alphabet>& alphabets_;
  Size n_;
  Scales columns_;
  Padded<Real> sizes_;  // What a point of one is, for each entry.
  Padded<Real> vaguest_;
  Padded<Real> chances_;
  double temperature_ = 1;  // t.
};

}  // namespace qiht
