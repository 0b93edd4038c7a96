// Uses the narrow rows to find the entries of x + step A^H r that may be among the k largest, and
// computes only those in full precision.
//
// Each entry has either an exact magnitude or a lower bound. The k-th largest of these is a floor
// that the true k largest all reach. Off the support, an entry is step * gradient, and it is
// dismissed if its upper bound is below the floor. The entries that remain are the `entrants`.
#pragma once

#include "qiht/operators/operator.hpp"
#include "qiht/operators/screening/narrow_product.hpp"

namespace qiht {

template <class T>
class GradientScreen {
 public:
  GradientScreen(const DenseMatrix<T>& matrix, const NarrowMatrix<T>& narrow, const Task& task)
      : matrix_(matrix),
        narrow_(narrow),
        scales_(narrow.row_scales),
        k_(task.k),
        product_(narrow, matrix.planes(), task.shape.m * task.shape.measurement_parts,
                 task.shape.signal_parts),
        entrants_(narrow.rows.length(), task.shape.signal_parts),
        ranked_(task.shape.n + narrow::kGroups) {}

  // Fills in the lane's candidates. Returns false if there is no bound, or if over `most` entrants
  // remain.
  bool propose(Lane<T>& lane, Size most) {
    step_ = lane.step;
    SparseVector<T>& out = lane.candidates;
    update_support(lane, out);
    if (!out.finite()) return false;
    if (out_of_reach(lane.residual, out)) return true;

    if (!product_.multiply(lane.residual)) return false;
    unit_ = product_.unit() * step_;
    if (!Narrow::in_range(unit_) || !Narrow::in_range(unit_ * Narrow::kSmallestScale)) return false;
    double floor = find_entrants(out);
    if (entrants_.size() > kFewEntrants + k_ / 4) {
      // The support is still changing much. Computing the likeliest entrants first raises the
      // floor.
      keep_likeliest(out);
      if (entrants_.size() > most) return false;
      admit(lane.residual, 0, out);
      floor = find_entrants(out);
    }
    if (entrants_.size() > most) return false;

    if (entrants_.size() > 0) admit(lane.residual, floor, out);
    return true;
  }

  // Writes the whole gradient as the narrow rows give it. False if its scale is extreme.
  bool approximate(const SparseVector<T>& residual, T* __restrict out) {
    if (!product_.multiply(residual)) return false;
    const narrow::Sums sums = product_.sums();
    const auto unit = static_cast<T>(product_.unit());
    const float* scales = scales_.data();
    for (Size part = 0, n = matrix_.n(); part < sums.parts; ++part, out += n) {
      const std::int32_t* values = sums.values + part * sums.length;
      for (Size j = 0; j < n; ++j) out[j] = static_cast<T>(values[j]) * scales[j] * unit;
    }
    return true;
  }

 private:
  using Narrow = NarrowMatrix<T>;
  using Maxima = Eigen::Array<float, narrow::kGroups, 1>;
  static constexpr Size kFewEntrants = 12;

  void compute(const SparseVector<T>& residual, SparseVector<T>& entries) const {
    matrix_.multiply_at(Direction::kAdjoint, residual, entries);
    for (int part = 0; part < entries.parts(); ++part) {
      view(entries.values(part), entries.size()) *= step_;
    }
  }

  void update_support(const Lane<T>& lane, SparseVector<T>& out) const {
    const SparseVector<T>& x = lane.estimate;
    out.resize(x.size());
    std::copy_n(x.index(), x.size(), out.index());
    compute(lane.residual, out);
    for (int part = 0; part < x.parts(); ++part) {
      view(out.values(part), x.size()) += view(x.values(part), x.size());
    }
  }

  // Whether no other entry can reach the k known ones, even if every row of the residual had its
  // peak in the same column. The product is then not needed. The margin of 1.001 covers the
  // rounding of a sum of at most 64 terms.
  bool out_of_reach(const SparseVector<T>& residual, const SparseVector<T>& known) {
    if (known.size() < k_ || residual.size() > 64) return false;
    double most = 0;
    for (Size i = 0; i < residual.size(); ++i)
      most += residual.magnitude(i) * narrow_.row_peaks[residual.index()[i]];
    const double reach = 1.001 * most * step_;
    if (!Narrow::in_range(most) || !Narrow::in_range(reach)) return false;
    known.magnitudes(ranked_.data());
    return ranked_.head(known.size()).minCoeff() > reach;
  }

  // Finds a floor, and the entries outside `known` whose upper bound reaches it.
  double find_entrants(const SparseVector<T>& known) {
    // A scale of zero hides an entry. Every other upper bound is above kLeast, since the error is
    // at least one unit.
    constexpr double kLeast = Narrow::kSmallestScale / 2;
    const Index* index = known.index();
    for (Size i = 0; i < known.size(); ++i) scales_[index[i]] = 0;
    const narrow::Sums sums = product_.sums();
    Maxima maxima;
    kernels_.group_maxima(sums, scales_.data(), maxima.data());
    // Scales are at most 1, and the error of a modulus is at most sqrt(2) times that of a part.
    const float error = sums.error * (sums.parts == 1 ? 1 : 1.415F);
    const double floor = find_floor(known, maxima - error);
    const auto least = static_cast<float>(std::clamp(floor / unit_, kLeast, 0x1p60));
    const bool any = maxima.maxCoeff() + error >= least;
    entrants_.resize(any ? kernels_.select_large(sums, scales_.data(), least, entrants_.index())
                         : 0);
    for (Size i = 0; i < known.size(); ++i) scales_[index[i]] = narrow_.row_scales[index[i]];
    return floor;
  }

  double find_floor(const SparseVector<T>& known, const Maxima& lower_bounds) {
    double* ranked = ranked_.data();
    Size count = known.size();
    known.magnitudes(ranked);
    // Lower bounds below k known entries cannot raise the floor.
    const double least = count >= k_ ? view(ranked, count).minCoeff() : 0;
    if (count == k_ && lower_bounds.maxCoeff() * unit_ <= least) return least;
    for (const float bound : lower_bounds) {
      ranked[count] = bound * unit_;
      count += bound * unit_ > least;
    }
    return count >= k_ ? kth_largest(ranked, count, k_) : 0;
  }

  double approximate_magnitude(Index j) const {
    const narrow::Sums sums = product_.sums();
    const double re = sums.values[j];
    const double size = sums.parts == 1 ? std::abs(re) : modulus(re, sums.values[sums.length + j]);
    return size * scales_[j] * unit_;
  }

  // Keeps the entrants that would be among the k largest if the approximations were exact.
  void keep_likeliest(const SparseVector<T>& known) {
    Index* index = entrants_.index();
    const Size count = entrants_.size();
    if (count + known.size() <= k_) return;
    for (Size i = 0; i < count; ++i) ranked_[i] = approximate_magnitude(index[i]);
    known.magnitudes(ranked_.data() + count);
    const double least = kth_largest(ranked_.data(), count + known.size(), k_);
    Size kept = 0;
    for (Size i = 0; i < count; ++i) {
      const Index j = index[i];
      index[kept] = j;
      kept += approximate_magnitude(j) >= least;
    }
    entrants_.resize(kept);
  }

  // Computes the entrants, and merges those that reach the floor into `out`.
  void admit(const SparseVector<T>& residual, double floor, SparseVector<T>& out) {
    compute(residual, entrants_);
    Size waiting = 0;
    for (Size i = 0; i < entrants_.size(); ++i) {
      entrants_.assign(waiting, entrants_, i);
      waiting += entrants_.magnitude(i) >= floor;
    }
    Size old = out.size();
    out.resize(old + waiting);
    for (; waiting > 0; --waiting) {
      for (; old > 0 && out.index()[old - 1] > entrants_.index()[waiting - 1]; --old) {
        out.assign(old + waiting - 1, out, old - 1);
      }
      out.assign(old + waiting - 1, entrants_, waiting - 1);
    }
  }

  const DenseMatrix<T>& matrix_;
  const narrow::Kernels& kernels_ = narrow::available_kernels().back();
  const NarrowMatrix<T>& narrow_;
  Vector<float> scales_;
  Size k_;
  NarrowProduct<T, Direction::kAdjoint> product_;
  SparseVector<T> entrants_;
  Vector<double> ranked_;
  T step_ = 0;
  double unit_ = 0;  // Converts the integer sums to step * gradient.
};

}  // namespace qiht
