// Finds the entries of x + step A^H r that may be among the k largest from the narrow rows, and
// computes only those in full precision.
//
// The k-th largest of any entries computed exactly is a floor for the k largest of all. Off the
// support an entry is step * gradient, so one whose upper bound is below the floor is out.
#pragma once

#include "qiht/operators/operator.hpp"
#include "qiht/screening/narrow_product.hpp"

namespace qiht {

template <class T>
class GradientScreen {
 public:
  GradientScreen(const DenseMatrix<T>& matrix, const NarrowMatrix<T>& narrow, const Task& task)
      : matrix_(matrix),
        scales_(narrow.row_scales.data()),
        k_(task.k),
        product_(narrow, matrix.planes(), task.shape.m * task.shape.measurement_parts,
                 task.shape.signal_parts),
        threshold_(task.shape.n, task.k),
        entrants_(narrow.rows.length(), task.shape.signal_parts),
        computed_(Vector<std::uint8_t>::Zero(narrow.rows.length())),
        ranked_(task.shape.n) {
    computed_.tail(narrow.rows.length() - task.shape.n).setOnes();  // Keeps the padding out.
  }

  // False if there is no bound, or it leaves more than `most` entries.
  bool propose(Lane<T>& lane, T step, Size most) {
    if (!product_.multiply(lane.residual)) return false;
    step_ = step;
    unit_ = product_.unit() * step;
    using Narrow = NarrowMatrix<T>;
    if (!Narrow::in_range(unit_) || !Narrow::in_range(unit_ * Narrow::kSmallestScale)) return false;

    SparseVector<T>& out = lane.candidates;
    update_support(lane.estimate, out);
    if (!out.finite()) return false;

    double floor = threshold_.cutoff(out);
    find_entrants(out, floor);
    if (entrants_.size() > kFewEntrants + k_ / 4) {
      // The support is far from settled. Its likeliest new entries give a much higher floor.
      keep_likeliest(out);
      if (entrants_.size() > most) return false;
      admit(out, 0);
      floor = threshold_.cutoff(out);
      find_entrants(out, floor);
    }
    if (entrants_.size() > most) return false;
    admit(out, floor);
    return true;
  }

 private:
  static constexpr Size kFewEntrants = 12;

  void compute(SparseVector<T>& entries) const {
    for (int part = 0; part < entries.parts(); ++part) {
      T* values = entries.values(part);
      matrix_.combine_at(Direction::kAdjoint, product_.terms(part), entries.index(), entries.size(),
                         values);
      for (Size i = 0; i < entries.size(); ++i) values[i] *= step_;
    }
  }

  void update_support(const SparseVector<T>& x, SparseVector<T>& out) const {
    out.resize(x.size());
    std::copy_n(x.index(), x.size(), out.index());
    compute(out);
    for (int part = 0; part < x.parts(); ++part) {
      view(out.values(part), x.size()) += view(x.values(part), x.size());
    }
  }

  // The entries outside `known` whose upper bound reaches the floor.
  void find_entrants(const SparseVector<T>& known, double floor) {
    Index* index = entrants_.index();
    const auto least = static_cast<float>(std::min(floor / unit_, 0x1p60));
    const Size count = kernels_.select_large(product_.sums(), scales_, least, index);
    std::uint8_t* computed = computed_.data();
    const Index* known_index = known.index();
    const Size known_size = known.size();
    for (Size i = 0; i < known_size; ++i) computed[known_index[i]] = 1;
    Size kept = 0;
    for (Size i = 0; i < count; ++i) {
      const Index j = index[i];
      index[kept] = j;
      kept += 1 - computed[j];
    }
    for (Size i = 0; i < known_size; ++i) computed[known_index[i]] = 0;
    entrants_.resize(kept);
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
  void admit(SparseVector<T>& out, double floor) {
    compute(entrants_);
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
  const float* scales_;
  Size k_;
  NarrowProduct<T, Direction::kAdjoint> product_;
  HardThreshold<T> threshold_;
  SparseVector<T> entrants_;
  Vector<std::uint8_t> computed_;
  Vector<double> ranked_;
  T step_ = 0;
  double unit_ = 0;  // Of step * gradient.
};

}  // namespace qiht
