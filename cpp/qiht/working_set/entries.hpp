// Expectation propagation on the entries of the set.
//
// An entry is zero, or with the probability `rate` drawn from a Gaussian of the variance `slab`.
// The measurements and the other entries give it a cavity, with the precision s and the pull q,
// which is s times the cavity's mean. With p parts and v = slab / (1 + slab s), the entry is then
// included with the odds
//   rate / (1 - rate) * (1 + slab s)^(-p/2) * exp(v |q|^2 / 2),
// and if it is, it has the mean v q and the variance v. A Gaussian site with the same posterior
// mean stands in for that prior. An entry stays active while its odds are fair.
#pragma once

#include <array>
#include <vector>

#include "qiht/priors/positive_half.hpp"
#include "qiht/working_set/tableau.hpp"

namespace qiht {

// The prior of an entry whose column has a variance scale of one.
struct SpikeAndSlab {
  double rate = 0;
  double slab = 0;           // A variance in each part.
  bool nonnegative = false;  // Only its positive half counts.
};

struct SetEntry {
  using Parts = std::array<double, 2>;
  Index column = 0;
  Size slot = -1;
  double variance_scale = 1;
  double twice_log_odds = 0;  // Twice the log of its odds, relative to the others'.
  bool active = false;
  Parts mean{};  // Zero for a candidate.
  // Its Gaussian site.
  double site_precision = 0;
  Parts site_mean{};
  // Its cavity: s and q.
  double cavity_precision = 0;
  Parts cavity_pull{};
  // Its posterior.
  double inclusion = 0;      // The probability that it is not zero.
  double slab_variance = 0;  // The variance of each part, if present and of either sign.
  double second_moment = 0;
  Parts estimate{};
  double variance = 0;  // Of its parts together.
};

inline double squared(const SetEntry::Parts& parts) {
  return parts[0] * parts[0] + parts[1] * parts[1];
}

class SetEntries {
 public:
  SetEntries(Size capacity, int parts) : tableau(capacity * parts), parts_(parts) {
    all.reserve(capacity);
  }

  // With the Gram matrix and the gradient of all entries in the tableau: admits the candidates, the
  // best first, and refits every site. Returns how many were admitted with no doubt. The
  // information on those that stay inactive is multiplied by `reliability`.
  EIGEN_DONT_INLINE int update(const SpikeAndSlab& prior, double reliability) {
    // An entry joins and stays from these probabilities on. Even an unlikely one improves the mean,
    // and the gap between the two stops it from leaving and joining in turns.
    constexpr double kAdmitted = 0.04;
    constexpr double kRetained = 0.03;
    const Size count = static_cast<Size>(all.size());
    Size active = 0;
    for (; active < count && all[active].active; ++active) sweep(active);
    int sure = 0;
    for (; active < count; ++active) {
      const Size best = best_candidate(prior);
      SetEntry& entry = all[best];
      find_posterior(entry, prior);
      if (!(entry.inclusion >= kAdmitted) && active > 0) break;
      fit_site(entry, prior);
      sweep(best);
      sure += entry.inclusion > kSure;
    }
    for (Size j = 0; j < count; ++j) {
      read_cavity(j);
      if (!all[j].active) all[j].cavity_precision *= reliability;
      find_posterior(all[j], prior);
      if (all[j].active) revise(j, prior);
    }
    for (Size j = 0; j < count; ++j) {
      for (int part = 0; all[j].active && part < parts_; ++part) {
        all[j].estimate[part] = all[j].mean[part] += tableau.right(j * parts_ + part);
      }
    }
    // The likeliest stays whatever its odds, so that the prior is always learned from something.
    double likeliest = 0;
    for (const SetEntry& entry : all)
      likeliest = std::max(likeliest, entry.active * entry.inclusion);
    for (SetEntry& entry : all) entry.active &= entry.inclusion >= std::min(kRetained, likeliest);
    return sure;
  }

  struct Coherence {
    double largest = 0;
    double median = 0;
    double mean = 0;
  };

  // The cosines between the columns, while the tableau still holds their Gram matrix.
  Coherence coherence() const {
    constexpr Size kMostPairs = 128;
    std::array<double, kMostPairs> sorted{};
    Size pairs = 0;
    Coherence cosines;
    const Size count = static_cast<Size>(all.size());
    for (Size i = 0; i < count * parts_; i += parts_) {
      for (Size j = 0; j < i; j += parts_) {
        const double* overlap = tableau.row(i) + j;
        const double cosine =
            std::sqrt(squared({overlap[0], parts_ == 2 ? overlap[1] : 0}) /
                      std::max(tableau.diagonal(i) * tableau.diagonal(j), 1e-300));
        cosines.largest = std::max(cosines.largest, cosine);
        if (pairs < kMostPairs) sorted[pairs++] = cosine;
        cosines.mean += 2 * cosine / static_cast<double>(count * (count - 1));
      }
    }
    std::nth_element(sorted.begin(), sorted.begin() + pairs / 2, sorted.begin() + pairs);
    cosines.median = sorted[pairs / 2];
    return cosines;
  }

  // Signs leave the amplitude free, so a stiff site holds it where it is.
  void hold_amplitude(double stiffness) {
    const Size count = static_cast<Size>(all.size()) * parts_;
    const auto mean = [&](Size i) { return all[i >> (parts_ - 1)].mean[i & (parts_ - 1)]; };
    double energy = 0;
    Size active = 0;
    for (; active < count && all[active >> (parts_ - 1)].active; ++active)
      energy += mean(active) * mean(active);
    for (Size i = 0; energy > 0 && i < active; ++i) {
      const double factor = stiffness / energy * mean(i);
      for (Size j = 0; j < active; ++j) tableau.row(i)[j] += factor * mean(j);
    }
  }

  void rescale(double factor) {
    for (SetEntry& entry : all) {
      for (SetEntry::Parts* parts : {&entry.mean, &entry.site_mean, &entry.estimate}) {
        for (double& part : *parts) part *= factor;
      }
      entry.site_precision /= factor * factor;
      entry.variance *= factor * factor;
    }
  }

  // The log-odds that the entries which were found are alike as they stand, rather than in
  // proportion to `variance_scale`.
  template <class T>
  double log_odds_of_balanced_prior(const Padded<T>& variance_scale) const {
    double count = 0;
    double logs = 0;
    std::array<double, 2> energies{};
    for (const SetEntry& entry : all) {
      if (entry.inclusion < kSure) continue;
      const double own = std::max<double>(variance_scale[entry.column], 1e-30);
      count += 1;
      logs += std::log(own);
      energies[0] += squared(entry.estimate);
      energies[1] += squared(entry.estimate) / own;
    }
    return count < 2 ? 0 : parts_ * (logs + count * std::log(energies[1] / energies[0])) / 2;
  }

  // The log-odds that the entries which were found follow a power law rather than the slab. Both
  // are cut off where an entry has even odds.
  double log_odds_of_power_law(const SpikeAndSlab& prior) const {
    double odds = 0;
    for (const SetEntry& entry : all) {
      if (entry.inclusion < 0.5) continue;
      const double widening = 1 + prior.slab * entry.variance_scale * entry.cavity_precision;
      const double least = 2 * std::log(1 / prior.rate - 1) + parts_ * std::log(widening) + 1e-9;
      const double ratio =
          std::max(squared(entry.cavity_pull) / entry.cavity_precision / least, 1.0);
      const double cut = least / widening;
      odds += parts_ == 1 ? cut * ratio / 2 - std::log(ratio * std::sqrt(2 * cut / kPi) /
                                                       std::erfc(std::sqrt(cut / 2)))
                          : cut * (ratio - 1) / 2 - std::log(ratio * std::sqrt(ratio) * cut);
    }
    return odds;
  }

  std::vector<SetEntry> all;  // At the start of an update, the active ones come first.
  Tableau tableau;

 private:
  static constexpr double kSure = 0.9;  // From this probability on, an entry counts as found.

  void sweep(Size j) {
    SetEntry& entry = all[j];
    for (int part = 0; part < parts_; ++part) {
      tableau.sweep(j * parts_ + part, entry.site_precision,
                    entry.site_mean[part] - entry.mean[part]);
    }
    entry.active = true;
  }

  // Reads what the measurements say of an entry, with its own site taken out.
  void read_cavity(Size j) {
    SetEntry& entry = all[j];
    const Size first = j * parts_;
    const double diagonal = (tableau.diagonal(first) + tableau.diagonal(first + parts_ - 1)) / 2;
    const double total = -1 / diagonal;
    entry.cavity_precision = entry.active ? std::max(total - entry.site_precision, 1e-9 * total)
                                          : std::max(diagonal, 0.0);
    for (int part = 0; part < parts_; ++part) {
      const double right = tableau.right(first + part);
      entry.cavity_pull[part] = entry.active ? (entry.mean[part] + right) * total -
                                                   entry.site_precision * entry.site_mean[part]
                                             : right;
    }
  }

  Size best_candidate(const SpikeAndSlab& prior) {
    Size best = -1;
    double most = 0;
    for (Size j = 0; j < static_cast<Size>(all.size()); ++j) {
      if (all[j].active) continue;
      read_cavity(j);
      const double slab = prior.slab * all[j].variance_scale;
      double score = squared(all[j].cavity_pull) * slab / (1 + slab * all[j].cavity_precision);
      if (prior.nonnegative) score = positive(all[j].cavity_pull[0], score).score;
      score += all[j].twice_log_odds;
      if (best < 0 || score > most) {
        best = j;
        most = score;
      }
    }
    return best;
  }

  // An entry that is present, in units of its `slab_variance`.
  struct Slab {
    double score;  // Twice the log of its likelihood over that of zero, but for its width.
    double mean;
    double variance_if_included;
  };

  static Slab positive(double cavity_pull, double score) {
    const PositiveHalf<double> half(std::copysign(std::sqrt(score), cavity_pull));
    return {(cavity_pull > 0 ? score : 0) + 2 * half.log_mass.largest(), half.mean.largest(),
            half.variance.largest()};
  }

  void find_posterior(SetEntry& entry, const SpikeAndSlab& prior) const {
    const double slab = prior.slab * entry.variance_scale;
    const double widening = 1 + slab * entry.cavity_precision;
    const double slab_variance = entry.slab_variance = slab / widening;
    double score = slab_variance * squared(entry.cavity_pull);
    // If it is present, it has this mean and variance.
    SetEntry::Parts mean{slab_variance * entry.cavity_pull[0],
                         slab_variance * entry.cavity_pull[1]};
    double variance_if_included = slab_variance * parts_;
    if (prior.nonnegative) {
      const Slab half = positive(entry.cavity_pull[0], score);
      score = half.score;
      mean[0] = half.mean * std::sqrt(slab_variance);
      variance_if_included = half.variance_if_included * slab_variance;
    }
    const double against = (1 / prior.rate - 1) * (parts_ == 1 ? std::sqrt(widening) : widening);
    const double p = entry.inclusion =
        1 / (1 + against * std::exp(-std::min((score + entry.twice_log_odds) / 2, 600.0)));
    entry.estimate = {p * mean[0], p * mean[1]};
    entry.second_moment = p * (variance_if_included + squared(mean));
    entry.variance = p * (variance_if_included + (1 - p) * squared(mean));
  }

  // The site gives the posterior's mean, and its variance as far as it can. It is no flatter than
  // the slab, and centred no farther out than a few times the estimate: similar columns would
  // amplify it.
  void fit_site(SetEntry& entry, const SpikeAndSlab& prior) const {
    constexpr double kFarthest = 4;  // The site lies at most about this many estimates from zero.
    // Over the precision of the cavity. A sharper site changes nothing.
    constexpr double kSharpest = 1e3;
    const double least = 1 / (prior.slab * entry.variance_scale);
    const double kept = entry.inclusion * entry.slab_variance * entry.cavity_precision;
    const double steady = entry.cavity_precision * (1 - kept) / (kept + kFarthest);
    entry.site_precision =
        std::clamp(std::max(parts_ / entry.variance - entry.cavity_precision, steady), least,
                   least + kSharpest * entry.cavity_precision);
    for (int part = 0; part < parts_; ++part) {
      entry.site_mean[part] =
          (entry.estimate[part] * (entry.site_precision + entry.cavity_precision) -
           entry.cavity_pull[part]) /
          entry.site_precision;
    }
  }

  void revise(Size j, const SpikeAndSlab& prior) {
    // Changes under these shares of the precision are not worth an update of the tableau.
    constexpr double kSlightPrecision = 0.01;
    constexpr double kSlightPull = 1e-3;
    SetEntry& entry = all[j];
    const SetEntry old = entry;
    fit_site(entry, prior);
    // The site of a sure entry is all but flat beside the measurements, and hardly changes.
    const double total = entry.cavity_precision + entry.site_precision;
    SetEntry::Parts pulls{};
    for (int part = 0; part < parts_; ++part) {
      const double mean = entry.mean[part] + tableau.right(j * parts_ + part);
      pulls[part] = entry.site_precision * (entry.site_mean[part] - mean) -
                    old.site_precision * (old.site_mean[part] - mean);
    }
    const double added = entry.site_precision - old.site_precision;
    if (std::abs(added) < kSlightPrecision * total && squared(pulls) < kSlightPull * total) {
      entry = old;
      return;
    }
    for (int part = 0; part < parts_; ++part) {
      // Revising one part has moved the mean of the other.
      const double mean = entry.mean[part] + tableau.right(j * parts_ + part);
      tableau.revise(j * parts_ + part, added,
                     entry.site_precision * (entry.site_mean[part] - mean) -
                         old.site_precision * (old.site_mean[part] - mean));
    }
  }

  int parts_;
};

}  // namespace qiht
