// H_k: keeps the k entries of largest magnitude; ties go to the lower index.
//
// A vector comparison against a floor discards nearly every entry, and a partial sort ranks the
// few that are left.
#pragma once

#include "qiht/kernels/order_statistic.hpp"
#include "qiht/kernels/select.hpp"
#include "qiht/kernels/vectors.hpp"

namespace qiht {

template <class T>
class HardThreshold {
 public:
  HardThreshold(Size n, Size k) : n_(n), k_(k), magnitudes_(n) {}

  // Puts in `out` a superset of the k largest entries of the planar vector `dense`, and of all its
  // entries that are not finite. At least k entries must reach `floor`; pass 0 if no floor is
  // known.
  void shortlist(const T* dense, double floor, SparseVector<T>& out) {
    if (floor == 0 && n_ >= Bracket::kLongList) {
      const double guess = guess_floor(dense, out.parts());
      collect(dense, guess, out);
      out.magnitudes(magnitudes_.data());
      if ((magnitudes_.head(out.size()) >= guess).count() >= k_) return;
    }
    collect(dense, std::max(floor, floor_from_maxima(dense, out.parts())), out);
  }

  // The k-th largest magnitude among finite entries, or 0 if there are fewer than k.
  double cutoff(const SparseVector<T>& entries) {
    if (entries.size() < k_) return 0;
    entries.magnitudes(magnitudes_.data());
    return kth_largest(magnitudes_.data(), entries.size(), k_);
  }

  // Drops all but the k largest of some finite entries.
  void keep_largest(SparseVector<T>& entries) {
    const Size count = entries.size();
    if (count <= k_) return;
    const double least = cutoff(entries);
    double* magnitudes = magnitudes_.data();
    entries.magnitudes(magnitudes);
    Size ties = k_;
    for (Size i = 0; i < count; ++i) ties -= magnitudes[i] > least;
    Size kept = 0;
    for (Size i = 0; i < count; ++i) {
      const bool tied = magnitudes[i] == least;
      entries.assign(kept, entries, i);
      kept += (magnitudes[i] > least) | (tied & (ties > 0));
      ties -= tied;
    }
    entries.resize(kept);
  }

 private:
  // Splits the entries into about 2k interleaved groups. The k-th largest of the groups' maxima is
  // a floor, which about 1.4 k entries reach.
  double floor_from_maxima(const T* dense, int parts) {
    const Size groups = round_up(2 * k_, 16);
    if (4 * groups > n_) return 0;
    double* __restrict maxima = magnitudes_.data();
    view(maxima, groups).setZero();
    for (const T* part = dense; part < dense + parts * n_; part += n_) {
      for (Size at = 0; at + groups <= n_; at += groups) {
        for (Size i = 0; i < groups; ++i) {
          maxima[i] = std::max<double>(maxima[i], std::abs(part[at + i]));  // Passes over NaN.
        }
      }
    }
    return kth_largest(maxima, groups, k_);
  }

  double guess_floor(const T* dense, int parts) const {
    const auto magnitude = [&](Size i) {
      const double value = modulus(dense[i], parts == 2 ? dense[n_ + i] : 0);
      return std::isfinite(value) ? value : 0;
    };
    return Bracket::sample(n_, k_, magnitude).low;
  }

  // The comparisons are written so that NaN passes.
  void collect(const T* dense, double floor, SparseVector<T>& out) const {
    if (out.parts() == 1) {
      const auto least = static_cast<T>(floor);
      select(dense, out, [=](Size i) { return !(std::abs(dense[i]) < least); });
    } else {
      // Dividing by the floor keeps the squares in range, and 0.999 outweighs their rounding.
      const auto inverse = static_cast<T>(1 / std::min<double>(floor, kLargestFloor));
      select(dense, out, [=, im = dense + n_](Size i) {
        const T a = dense[i] * inverse;
        const T b = im[i] * inverse;
        return !(a * a + b * b < static_cast<T>(0.999));
      });
    }
  }

  // Piece by piece, so that a long vector is still in the cache when its entries are gathered.
  template <class Condition>
  void select(const T* dense, SparseVector<T>& out, Condition holds) const {
    constexpr Size kPiece = 4096;
    out.resize(0);
    for (Size start = 0; start < n_; start += kPiece) {
      const Size done = out.size();
      Index* index = out.index() + done;
      const Size found = select_where(std::min(kPiece, n_ - start), index,
                                      [=](Size i) { return holds(start + i); });
      view(index, found) += static_cast<Index>(start);
      out.resize(done + found);
      out.gather(dense, n_, done);
    }
  }

  static constexpr T kLargestFloor = std::numeric_limits<T>::max() / 8;
  Size n_;
  Size k_;
  Vector<double> magnitudes_;
};

}  // namespace qiht
