// Expectation propagation on the entries of the set. An entry is zero, or drawn from a Gaussian
// slab. A Gaussian site stands in for that prior, and an entry stays while its odds are fair.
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
  double favour = 0;  // Twice the log of its odds, relative to the others'.
  bool active = false;
  Parts mean{};  // Zero for a candidate.
  // Its Gaussian site.
  double precision = 0;
  Parts centre{};
  // What the measurements say, given the other entries: a precision, and that times a mean.
  double information = 0;
  Parts evidence{};
  // Its posterior.
  double presence = 0;
  double gain = 0;  // The variance of each part, if present and of either sign.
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
  // information on those that stay inactive is multiplied by `trust`.
  EIGEN_DONT_INLINE int update(const SpikeAndSlab& prior, double trust) {
    const Size count = static_cast<Size>(all.size());
    Size active = 0;
    for (; active < count && all[active].active; ++active) sweep(active);
    int sure = 0;
    for (; active < count; ++active) {
      const Size best = best_candidate(prior);
      SetEntry& entry = all[best];
      judge(entry, prior);
      if (!(entry.presence >= 0.04) && active > 0) break;
      fit_site(entry, prior);
      sweep(best);
      sure += entry.presence > 0.9;
    }
    for (Size j = 0; j < count; ++j) {
      read(j);
      if (!all[j].active) all[j].information *= trust;
      judge(all[j], prior);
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
      likeliest = std::max(likeliest, entry.active * entry.presence);
    for (SetEntry& entry : all) entry.active &= entry.presence >= std::min(0.03, likeliest);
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
      for (SetEntry::Parts* parts : {&entry.mean, &entry.centre, &entry.estimate}) {
        for (double& part : *parts) part *= factor;
      }
      entry.precision /= factor * factor;
      entry.variance *= factor * factor;
    }
  }

  // The log-odds that the entries which were found are alike as they stand, rather than in
  // proportion to `variance_scale`.
  template <class T>
  double odds_of_flat(const Padded<T>& variance_scale) const {
    double count = 0;
    double logs = 0;
    std::array<double, 2> energies{};
    for (const SetEntry& entry : all) {
      if (entry.presence < 0.9) continue;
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
  double compressibility(const SpikeAndSlab& prior) const {
    double odds = 0;
    for (const SetEntry& entry : all) {
      if (entry.presence < 0.5) continue;
      const double widening = 1 + prior.slab * entry.variance_scale * entry.information;
      const double least = 2 * std::log(1 / prior.rate - 1) + parts_ * std::log(widening) + 1e-9;
      const double ratio = std::max(squared(entry.evidence) / entry.information / least, 1.0);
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
  void sweep(Size j) {
    SetEntry& entry = all[j];
    for (int part = 0; part < parts_; ++part) {
      tableau.sweep(j * parts_ + part, entry.precision, entry.centre[part] - entry.mean[part]);
    }
    entry.active = true;
  }

  // Reads what the measurements say of an entry, with its own site taken out.
  void read(Size j) {
    SetEntry& entry = all[j];
    const Size first = j * parts_;
    const double diagonal = (tableau.diagonal(first) + tableau.diagonal(first + parts_ - 1)) / 2;
    const double total = -1 / diagonal;
    entry.information =
        entry.active ? std::max(total - entry.precision, 1e-9 * total) : std::max(diagonal, 0.0);
    for (int part = 0; part < parts_; ++part) {
      const double right = tableau.right(first + part);
      entry.evidence[part] =
          entry.active ? (entry.mean[part] + right) * total - entry.precision * entry.centre[part]
                       : right;
    }
  }

  Size best_candidate(const SpikeAndSlab& prior) {
    Size best = -1;
    double most = 0;
    for (Size j = 0; j < static_cast<Size>(all.size()); ++j) {
      if (all[j].active) continue;
      read(j);
      const double slab = prior.slab * all[j].variance_scale;
      double score = squared(all[j].evidence) * slab / (1 + slab * all[j].information);
      if (prior.nonnegative) score = positive(all[j].evidence[0], score).score;
      score += all[j].favour;
      if (best < 0 || score > most) {
        best = j;
        most = score;
      }
    }
    return best;
  }

  // An entry that is present, in units of its gain.
  struct Slab {
    double score;  // Twice the log of its likelihood over that of zero, but for its width.
    double mean;
    double spread;
  };

  static Slab positive(double evidence, double score) {
    const PositiveHalf<double> half(std::copysign(std::sqrt(score), evidence));
    return {(evidence > 0 ? score : 0) + 2 * half.favour.largest(), half.mean.largest(),
            half.variance.largest()};
  }

  void judge(SetEntry& entry, const SpikeAndSlab& prior) const {
    const double slab = prior.slab * entry.variance_scale;
    const double widening = 1 + slab * entry.information;
    const double gain = entry.gain = slab / widening;
    double score = gain * squared(entry.evidence);
    // If it is present, it has this mean and variance.
    SetEntry::Parts mean{gain * entry.evidence[0], gain * entry.evidence[1]};
    double spread = gain * parts_;
    if (prior.nonnegative) {
      const Slab half = positive(entry.evidence[0], score);
      score = half.score;
      mean[0] = half.mean * std::sqrt(gain);
      spread = half.spread * gain;
    }
    const double against = (1 / prior.rate - 1) * (parts_ == 1 ? std::sqrt(widening) : widening);
    const double p = entry.presence =
        1 / (1 + against * std::exp(-std::min((score + entry.favour) / 2, 600.0)));
    entry.estimate = {p * mean[0], p * mean[1]};
    entry.second_moment = p * (spread + squared(mean));
    entry.variance = p * (spread + (1 - p) * squared(mean));
  }

  // The site gives the posterior's mean, and its variance as far as it can. It is no flatter than
  // the slab, and centred no farther out than a few times the estimate: similar columns would
  // amplify it.
  void fit_site(SetEntry& entry, const SpikeAndSlab& prior) const {
    const double least = 1 / (prior.slab * entry.variance_scale);
    const double kept = entry.presence * entry.gain * entry.information;
    const double steady = entry.information * (1 - kept) / (kept + 4);
    entry.precision = std::clamp(std::max(parts_ / entry.variance - entry.information, steady),
                                 least, least + 1e3 * entry.information);
    for (int part = 0; part < parts_; ++part) {
      entry.centre[part] =
          (entry.estimate[part] * (entry.precision + entry.information) - entry.evidence[part]) /
          entry.precision;
    }
  }

  void revise(Size j, const SpikeAndSlab& prior) {
    SetEntry& entry = all[j];
    const SetEntry old = entry;
    fit_site(entry, prior);
    // The site of a sure entry is all but flat beside the measurements, and hardly changes.
    const double total = entry.information + entry.precision;
    SetEntry::Parts pulls{};
    for (int part = 0; part < parts_; ++part) {
      const double mean = entry.mean[part] + tableau.right(j * parts_ + part);
      pulls[part] =
          entry.precision * (entry.centre[part] - mean) - old.precision * (old.centre[part] - mean);
    }
    const double added = entry.precision - old.precision;
    if (std::abs(added) < 0.01 * total && squared(pulls) < 1e-3 * total) {
      entry = old;
      return;
    }
    for (int part = 0; part < parts_; ++part) {
      // Revising one part has moved the mean of the other.
      const double mean = entry.mean[part] + tableau.right(j * parts_ + part);
      tableau.revise(j * parts_ + part, added,
                     entry.precision * (entry.centre[part] - mean) -
                         old.precision * (old.centre[part] - mean));
    }
  }

  int parts_;
};

}  // namespace qiht
