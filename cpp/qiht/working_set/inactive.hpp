// The inactive entries. One adjoint scores them all, as if their columns were unrelated to
// the set's, and the best become candidates.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/kernels/order_statistic.hpp"
#include "qiht/working_set/entries.hpp"
#include "qiht/working_set/plan.hpp"

namespace qiht {

template <class T>
class InactiveEntries {
  using P = Pack<T, 2>;

 public:
  InactiveEntries(Size n, int parts, const WorkingSetPlan<T>& plan)
      : squares(n),
        errors(n),
        plan_(plan),
        n_(n),
        parts_(parts),
        scores_(n),
        inclusion_(n),
        chosen_(n),
        ranked_(n) {}

  // Judges each entry by `squares`, its squared gradient, which by chance is about `chance`. The
  // columns can spread it more or less than the rows' `information` implies, so that is measured.
  EIGEN_DONT_INLINE void score_all(const SpikeAndSlab& prior, const Padded<T>& variance_scale,
                                   const std::vector<SetEntry>& entries, const Padded<T>& pulls,
                                   double information, double chance, double reliability) {
    // Squares are clipped at this multiple of chance, so that true entries do not inflate their
    // mean.
    constexpr double kClip = 12;
    // The measured spread counts down to this share of what the rows imply.
    constexpr double kLeastInformation = 0.3;
    for (const SetEntry& entry : entries) squares[entry.column] = 0;
    P total = 0;
    for (Size at = 0; at < squares.size(); at += P::kSize)
      total += min(squares.template at<2>(at), kClip * chance);
    const auto outside =
        static_cast<double>(std::max<Size>(n_ - static_cast<Size>(entries.size()), 1));
    const P precision =
        std::max(total.sum() / (outside * parts_), kLeastInformation * information) * reliability;
    const P typical = prior.slab;
    const Size size = squares.size();
    // Two short loops overlap their latencies better than one long one.
    for (Size at = 0; at < size; at += P::kSize) {
      const P slab = variance_scale.template at<2>(at) * typical;
      const P noise_share = 1 / fma(slab, precision, 1);
      const P slab_variance = slab * noise_share;
      scores_.put(at, slab_variance * squares.template at<2>(at));
      inclusion_.put(at, parts_ == 1 ? sqrt(noise_share) : noise_share);
      errors.put(at, slab_variance);
    }
    const P odds = 1 / prior.rate - 1;
    const P parts = parts_;
    for (Size at = 0; at < size; at += P::kSize) {
      const P score = scores_.template at<2>(at);
      P weight = inclusion_.template at<2>(at);
      if (plan_.weighted) {
        weight = weight * plan_.odds.template at<2>(at);
        scores_.put(at, score + plan_.twice_log_odds.template at<2>(at));
      }
      // Only an entry that is pulled upwards can be positive, and that at twice the odds.
      if (prior.nonnegative) weight = where(0 < pulls.template at<2>(at), weight * 2, 0);
      const P inclusion = weight / fma(odds, exp(max(score * -0.5, -50)), weight);
      inclusion_.put(at, inclusion);
      errors.put(at, inclusion * errors.template at<2>(at) * (score + parts));
    }
    for (Size j = n_; j < squares.size(); ++j) leave_out(static_cast<Index>(j));
    for (const SetEntry& entry : entries) leave_out(entry.column);
  }

  // Adds up to `most` candidates, whose chance of being present is above `least`.
  EIGEN_DONT_INLINE void propose(Size most, double least, const Padded<T>& variance_scale,
                                 std::vector<SetEntry>& entries) {
    const T* inclusion = inclusion_.data();
    const auto floor = static_cast<T>(least);
    Index* chosen = chosen_.data();
    const T* scores = scores_.data();
    const auto select = [&](T least_score) {
      return select_where(
          n_, chosen, [=](Size j) { return (inclusion[j] > floor) & (scores[j] > least_score); });
    };
    // Chance alone lifts a few percent above this score, which nearly always are enough.
    Size count = least > 0 ? 0 : select(static_cast<T>(2 + 2 * parts_));
    if (count < most) count = select(std::numeric_limits<T>::lowest());
    if (count > most) {
      for (Size i = 0; i < count; ++i) ranked_[i] = scores_[chosen[i]];
      const double cutoff = kth_largest(ranked_.data(), count, most);
      Size ties = most;
      for (Size i = 0; i < count; ++i) ties -= scores_[chosen[i]] > cutoff;
      Size kept = 0;
      for (Size i = 0; i < count; ++i) {
        const double score = scores_[chosen[kept] = chosen[i]];
        kept += (score > cutoff) | ((score == cutoff) & (ties > 0));
        ties -= score == cutoff;
      }
      count = kept;
    }
    for (Size i = 0; i < count; ++i) {
      SetEntry& entry = entries.emplace_back();
      entry.column = chosen[i];
      entry.variance_scale = variance_scale[chosen[i]];
      entry.twice_log_odds = plan_.weighted ? plan_.twice_log_odds[chosen[i]] : 0;
      leave_out(chosen[i]);
    }
  }

  // How many of those left are expected to be present, and the error of taking them for zero.
  double expected() const { return sum(inclusion_); }
  double error() const { return sum(errors); }

  Padded<T> squares;
  Padded<T> errors;

 private:
  void leave_out(Index j) { inclusion_[j] = errors[j] = 0; }

  const WorkingSetPlan<T>& plan_;
  Size n_;
  int parts_;
  Padded<T> scores_;
  Padded<T> inclusion_;
  std::vector<Index> chosen_;
  std::vector<double> ranked_;
};

}  // namespace qiht
