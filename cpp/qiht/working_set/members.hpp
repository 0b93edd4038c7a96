// Expectation propagation on the entries of the set. An entry is zero, or drawn from a Gaussian
// slab. A Gaussian term stands in for that prior, and an entry stays while its odds are fair.
#pragma once

#include <array>
#include <vector>

#include "qiht/priors/positive_half.hpp"
#include "qiht/working_set/tableau.hpp"

namespace qiht {

// The prior of an entry whose column has a stretch of one.
struct SpikeAndSlab {
  double rate = 0;
  double slab = 0;           // A variance in each part.
  bool nonnegative = false;  // Only its positive half counts.
};

struct Member {
  using Parts = std::array<double, 2>;
  Index column = 0;
  Size slot = -1;
  double stretch = 1;
  double favour = 0;  // Twice the log of its odds, relative to the others'.
  bool inside = false;
  Parts mean{};  // Zero for a candidate.
  // Its Gaussian term.
  double precision = 0;
  Parts centre{};
  // What the measurements say, given the other members: a precision, and that times a mean.
  double information = 0;
  Parts evidence{};
  // Its posterior.
  double presence = 0;
  double gain = 0;  // The variance of each part, if present and of either sign.
  double second_moment = 0;
  Parts estimate{};
  double variance = 0;  // Of its parts together.
};

inline double squared(const Member::Parts& parts) {
  return parts[0] * parts[0] + parts[1] * parts[1];
}

class Members {
 public:
  Members(Size capacity, int parts) : tableau(capacity * parts), parts_(parts) {
    all.reserve(capacity);
  }

  // With the Gram matrix and the gradient of all members in the tableau: admits the candidates, the
  // best first, and refits every term. Returns how many were admitted with no doubt. The
  // information on those that stay outside is multiplied by `trust`.
  EIGEN_DONT_INLINE int update(const SpikeAndSlab& prior, double trust) {
    const Size count = static_cast<Size>(all.size());
    Size inside = 0;
    for (; inside < count && all[inside].inside; ++inside) sweep(inside);
    int sure = 0;
    for (; inside < count; ++inside) {
      const Size best = best_candidate(prior);
      Member& member = all[best];
      judge(member, prior);
      if (!(member.presence >= 0.04) && inside > 0) break;
      fit_term(member, prior);
      sweep(best);
      sure += member.presence > 0.9;
    }
    for (Size j = 0; j < count; ++j) {
      read(j);
      if (!all[j].inside) all[j].information *= trust;
      judge(all[j], prior);
      if (all[j].inside) revise(j, prior);
    }
    for (Size j = 0; j < count; ++j) {
      for (int part = 0; all[j].inside && part < parts_; ++part) {
        all[j].estimate[part] = all[j].mean[part] += tableau.right(j * parts_ + part);
      }
    }
    // The likeliest stays whatever its odds, so that the prior is always learned from something.
    double likeliest = 0;
    for (const Member& member : all)
      likeliest = std::max(likeliest, member.inside * member.presence);
    for (Member& member : all) member.inside &= member.presence >= std::min(0.03, likeliest);
    return sure;
  }

  // Signs leave the amplitude free, so a stiff term holds it where it is.
  void hold_amplitude(double stiffness) {
    const Size count = static_cast<Size>(all.size()) * parts_;
    const auto mean = [&](Size i) { return all[i >> (parts_ - 1)].mean[i & (parts_ - 1)]; };
    double energy = 0;
    Size inside = 0;
    for (; inside < count && all[inside >> (parts_ - 1)].inside; ++inside)
      energy += mean(inside) * mean(inside);
    for (Size i = 0; energy > 0 && i < inside; ++i) {
      const double factor = stiffness / energy * mean(i);
      for (Size j = 0; j < inside; ++j) tableau.row(i)[j] += factor * mean(j);
    }
  }

  void rescale(double factor) {
    for (Member& member : all) {
      for (Member::Parts* parts : {&member.mean, &member.centre, &member.estimate}) {
        for (double& part : *parts) part *= factor;
      }
      member.precision /= factor * factor;
      member.variance *= factor * factor;
    }
  }

  // The log-odds that the entries which were found are alike as they stand, rather than in
  // proportion to `stretch`.
  template <class T>
  double odds_of_flat(const Padded<T>& stretch) const {
    double count = 0;
    double logs = 0;
    std::array<double, 2> energies{};
    for (const Member& member : all) {
      if (member.presence < 0.9) continue;
      const double own = std::max<double>(stretch[member.column], 1e-30);
      count += 1;
      logs += std::log(own);
      energies[0] += squared(member.estimate);
      energies[1] += squared(member.estimate) / own;
    }
    return count < 2 ? 0 : parts_ * (logs + count * std::log(energies[1] / energies[0])) / 2;
  }

  // The log-odds that the entries which were found follow a power law rather than the slab. Both
  // are cut off where an entry has even odds.
  double compressibility(const SpikeAndSlab& prior) const {
    double odds = 0;
    for (const Member& member : all) {
      if (member.presence < 0.5) continue;
      const double widening = 1 + prior.slab * member.stretch * member.information;
      const double least = 2 * std::log(1 / prior.rate - 1) + parts_ * std::log(widening) + 1e-9;
      const double ratio = std::max(squared(member.evidence) / member.information / least, 1.0);
      const double cut = least / widening;
      odds += parts_ == 1 ? cut * ratio / 2 - std::log(ratio * std::sqrt(2 * cut / kPi) /
                                                       std::erfc(std::sqrt(cut / 2)))
                          : cut * (ratio - 1) / 2 - std::log(ratio * std::sqrt(ratio) * cut);
    }
    return odds;
  }

  std::vector<Member> all;  // At the start of an update, those inside come first.
  Tableau tableau;

 private:
  void sweep(Size j) {
    Member& member = all[j];
    for (int part = 0; part < parts_; ++part) {
      tableau.sweep(j * parts_ + part, member.precision, member.centre[part] - member.mean[part]);
    }
    member.inside = true;
  }

  // Reads what the measurements say of a member, with its own term taken out.
  void read(Size j) {
    Member& member = all[j];
    const Size first = j * parts_;
    const double diagonal = (tableau.diagonal(first) + tableau.diagonal(first + parts_ - 1)) / 2;
    const double total = -1 / diagonal;
    member.information =
        member.inside ? std::max(total - member.precision, 1e-9 * total) : std::max(diagonal, 0.0);
    for (int part = 0; part < parts_; ++part) {
      const double right = tableau.right(first + part);
      member.evidence[part] = member.inside ? (member.mean[part] + right) * total -
                                                  member.precision * member.centre[part]
                                            : right;
    }
  }

  Size best_candidate(const SpikeAndSlab& prior) {
    Size best = -1;
    double most = 0;
    for (Size j = 0; j < static_cast<Size>(all.size()); ++j) {
      if (all[j].inside) continue;
      read(j);
      const double slab = prior.slab * all[j].stretch;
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

  void judge(Member& member, const SpikeAndSlab& prior) const {
    const double slab = prior.slab * member.stretch;
    const double widening = 1 + slab * member.information;
    const double gain = member.gain = slab / widening;
    double score = gain * squared(member.evidence);
    // If it is present, it has this mean and variance.
    Member::Parts mean{gain * member.evidence[0], gain * member.evidence[1]};
    double spread = gain * parts_;
    if (prior.nonnegative) {
      const Slab half = positive(member.evidence[0], score);
      score = half.score;
      mean[0] = half.mean * std::sqrt(gain);
      spread = half.spread * gain;
    }
    const double against = (1 / prior.rate - 1) * (parts_ == 1 ? std::sqrt(widening) : widening);
    const double p = member.presence =
        1 / (1 + against * std::exp(-std::min((score + member.favour) / 2, 600.0)));
    member.estimate = {p * mean[0], p * mean[1]};
    member.second_moment = p * (spread + squared(mean));
    member.variance = p * (spread + (1 - p) * squared(mean));
  }

  // The term gives the posterior's mean, and its variance as far as it can. It is no flatter than
  // the slab, and centred no farther out than a few times the estimate: similar columns would
  // amplify it.
  void fit_term(Member& member, const SpikeAndSlab& prior) const {
    const double least = 1 / (prior.slab * member.stretch);
    const double kept = member.presence * member.gain * member.information;
    const double steady = member.information * (1 - kept) / (kept + 4);
    member.precision = std::clamp(std::max(parts_ / member.variance - member.information, steady),
                                  least, least + 1e3 * member.information);
    for (int part = 0; part < parts_; ++part) {
      member.centre[part] = (member.estimate[part] * (member.precision + member.information) -
                             member.evidence[part]) /
                            member.precision;
    }
  }

  void revise(Size j, const SpikeAndSlab& prior) {
    Member& member = all[j];
    const Member old = member;
    fit_term(member, prior);
    // The term of a sure entry is all but flat beside the measurements, and hardly changes.
    const double total = member.information + member.precision;
    Member::Parts pulls{};
    for (int part = 0; part < parts_; ++part) {
      const double mean = member.mean[part] + tableau.right(j * parts_ + part);
      pulls[part] = member.precision * (member.centre[part] - mean) -
                    old.precision * (old.centre[part] - mean);
    }
    const double added = member.precision - old.precision;
    if (std::abs(added) < 0.01 * total && squared(pulls) < 1e-3 * total) {
      member = old;
      return;
    }
    for (int part = 0; part < parts_; ++part) {
      // Revising one part has moved the mean of the other.
      const double mean = member.mean[part] + tableau.right(j * parts_ + part);
      tableau.revise(j * parts_ + part, added,
                     member.precision * (member.centre[part] - mean) -
                         old.precision * (old.centre[part] - mean));
    }
  }

  int parts_;
};

}  // namespace qiht
