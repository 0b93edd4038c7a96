// The learned prior: each patch gets its posterior mean under a mixture of Gaussians, and each
// sample the average over its patches (Zoran and Weiss, 2011).
//
// A pack holds neighbouring patches. The signal is dealt out to as many lines as samples lie
// between two patches, so that one entry of all of them is a plain load.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class PatchDenoiser final : public Denoiser<T> {
  using P = Pack<T, 2>;
  static constexpr Size kFour = 4;  // Axes and entries are taken in fours.

 public:
  PatchDenoiser(const PatchMixture& mixture, const Layout& layout)
      : mixture_(mixture),
        n_(layout.n),
        width_(mixture.width),
        hop_(width_ >= 32 ? 4 : 1),
        patches_((n_ + width_ - 1) / hop_),
        stride_(padded(patches_) + width_),
        axes_(mixture.axes.begin(), mixture.axes.end()),
        noise_shares_(mixture.variances.size()),
        components_(mixture.weights.size()),
        noisy_(hop_ * stride_),
        sums_(hop_ * stride_),
        errors_(stride_),
        present_(patches_),
        scratch_(ThreadPool::size(), Scratch(width_, components_.size())) {
    std::fill_n(present_.data(), patches_, T{1});
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) {
      const double deviation = std::sqrt(belief->noisy.variance);
      deal(belief->noisy.mean, static_cast<T>(1 / deviation));
      scale_mixture();
      sums_.fill(0);
      sum_over_packs(width_ / hop_, [&](Size at, Scratch& work) {
        estimate(at, work);
        return 0.0;
      });
      gather(*belief, deviation);
    }
  }

 private:
  // An axis with less variance than this, in units of the noise, is left out. So is a component
  // with these odds against the best.
  static constexpr double kNegligible = 0.1;
  static constexpr double kUnlikely = 1e-3;

  struct Component {
    Size rank = 0;
    double log_weight = 0;  // Over the root of its determinant.
    double degrees_of_freedom = 0;
  };

  // For one pack of patches.
  struct Scratch {
    Scratch(Size width, std::size_t components)
        : patch(width), guess(width), change(width), turned(components * width), odds(components) {}

    std::vector<P> patch;
    std::vector<P> guess;
    std::vector<P> change;
    std::vector<P> turned;  // The patch along each component's axes.
    std::vector<P> odds;
  };

  // Adds up visit(first patch, scratch) over the packs. A visit may add to `reach` patches' places.
  template <class Visit>
  double sum_over_packs(Size reach, const Visit& visit) {
    const auto packs = [](Size patches) { return (patches + P::kSize - 1) / P::kSize; };
    return parallel_sum_in_turns(packs(patches_), P::kSize * width_, packs(reach),
                                 [&](Size begin, Size end, Size thread) {
                                   double sum = 0;
                                   for (Size i = begin; i < end; ++i)
                                     sum += visit(i * P::kSize, scratch_[thread]);
                                   return sum;
                                 });
  }

  // Where entry i of a patch is, relative to the patch's number.
  Size place(Size i) const { return i % hop_ * stride_ + i / hop_; }

  void deal(const Padded<T>& signal, T factor) {
    for (Size line = 0; line < hop_; ++line) {
      for (Size i = 0, j = line + hop_ - width_; i < stride_; ++i, j += hop_) {
        const Size folded = j >= 0 && j < n_ ? j : (j % (2 * n_) + 2 * n_) % (2 * n_);
        noisy_[line * stride_ + i] = signal[std::min(folded, 2 * n_ - 1 - folded)] * factor;
      }
    }
  }

  // Loads a pack of patches without their means, and returns their energies.
  P load(Size at, Scratch& work) const {
    P level = 0;
    for (Size i = 0; i < width_; ++i) level += work.patch[i] = noisy_.template at<2>(at + place(i));
    level = level * (1 / static_cast<double>(width_));
    P energy = 0;
    for (P& entry : work.patch) {
      entry = entry - level;
      energy = fma(entry, entry, energy);
    }
    return energy;
  }

  // Gives the mixture the power of this signal's patches, less that of the noise.
  void scale_mixture() {
    // In units of the noise. Chance can make the estimate negative.
    constexpr double kLeastPower = 0.01;
    const double energy = sum_over_packs(0, [&](Size at, Scratch& work) {
      return (load(at, work) * present_.template at<2>(at)).sum();
    });
    const auto width = static_cast<double>(width_);
    const double power =
        std::max(energy / (static_cast<double>(patches_) * width) - 1 + 1 / width, kLeastPower);
    for (std::size_t c = 0; c < components_.size(); ++c) {
      const double* variances = mixture_.variances.data() + c * width_;
      Component& own = components_[c] = {0, std::log(mixture_.weights[c])};
      for (; own.rank < width_ && variances[own.rank] * power > kNegligible; own.rank += kFour) {
        double product = 1;
        for (Size i = own.rank; i < own.rank + kFour; ++i) {
          const double noise_share = 1 / (1 + variances[i] * power);
          noise_shares_[c * width_ + i] = static_cast<T>(noise_share);
          own.degrees_of_freedom += 1 - noise_share;
          product *= noise_share;
        }
        own.log_weight += std::log(product) / 2;
      }
    }
  }

  // out[i] = the sum over j of matrix[i * row_stride + j * column_stride] in[j].
  static EIGEN_DONT_INLINE void multiply(const T* matrix, Size rows, Size row_stride, Size columns,
                                         Size column_stride, const P* in, P* out) {
    for (Size top = 0; top < rows; top += kFour) {
      std::array<P, kFour> sums{0, 0, 0, 0};
      const T* entries = matrix + top * row_stride;
      for (Size j = 0; j < columns; ++j, entries += column_stride) {
        for (Size i = 0; i < kFour; ++i) sums[i] = fma(in[j], entries[i * row_stride], sums[i]);
      }
      std::copy(sums.begin(), sums.end(), out + top);
    }
  }

  void weigh_components(const P& energy, Scratch& work) const {
    P best = std::numeric_limits<T>::lowest();
    for (std::size_t c = 0; c < components_.size(); ++c) {
      const Component& own = components_[c];
      P* turned = work.turned.data() + c * width_;
      multiply(axes_.data() + c * width_ * width_, own.rank, width_, width_, 1, work.patch.data(),
               turned);
      P outside = energy;
      P misfit = 0;
      for (Size i = 0; i < own.rank; ++i) {
        const P taken = turned[i] * noise_shares_[c * width_ + i];
        outside = outside - turned[i] * turned[i];
        misfit = fma(taken, turned[i], misfit);
        turned[i] = turned[i] - taken;
      }
      // Where every axis counts, what is outside is only rounding, which can be large.
      work.odds[c] = fma(own.rank < width_ ? misfit + outside : misfit, -0.5, own.log_weight);
      best = max(best, work.odds[c]);
    }
    P total = 0;
    for (P& odds : work.odds) {
      odds = exp(max(odds - best, -20));
      total += odds = where(kUnlikely < odds, odds, 0);
    }
    for (P& odds : work.odds) odds = odds / total;
  }

  // The posterior's variance is its slope: the level's, each component's, and that between them.
  void estimate(Size at, Scratch& work) {
    weigh_components(load(at, work), work);
    std::fill(work.change.begin(), work.change.end(), 0);
    P error = 1;
    for (std::size_t c = 0; c < components_.size(); ++c) {
      const Component& own = components_[c];
      if (!(work.odds[c].largest() > 0)) continue;
      multiply(axes_.data() + c * width_ * width_, width_, 1, own.rank, width_,
               work.turned.data() + c * width_, work.guess.data());
      P second_moment = own.degrees_of_freedom;
      for (Size i = 0; i < width_; ++i) {
        const P change = work.guess[i] - work.patch[i];
        work.change[i] = fma(work.odds[c], change, work.change[i]);
        second_moment = fma(change, change, second_moment);
      }
      error = fma(work.odds[c], second_moment, error);
    }
    for (Size i = 0; i < width_; ++i) {
      error = error - work.change[i] * work.change[i];
      sums_.put(at + place(i), sums_.template at<2>(at + place(i)) + work.change[i]);
    }
    errors_.put(at, max(error, 1));
  }

  void gather(Belief<T>& belief, double deviation) const {
    const Size covering = width_ / hop_;
    const auto factor = static_cast<T>(deviation / static_cast<double>(covering));
    double total = 0;
    for (Size first = 0, j = 0; j < n_; ++first) {
      const double error = sum_of(covering, [&](Size i) { return errors_[first + i]; }) /
                           static_cast<double>(covering * width_);
      for (Size line = 0; line < hop_ && j < n_; ++line, ++j) {
        belief.mean[j] =
            belief.noisy.mean[j] + factor * sums_[line * stride_ + first + covering - 1];
        belief.variance[j] = static_cast<T>(error * belief.noisy.variance);
        total += error;
      }
    }
    belief.divergence = total / static_cast<double>(n_);
  }

  const PatchMixture& mixture_;
  Size n_;
  Size width_;
  Size hop_;
  Size patches_;
  Size stride_;
  std::vector<T> axes_;
  std::vector<T> noise_shares_;  // The share that each axis takes for noise.
  std::vector<Component> components_;
  Padded<T> noisy_;
  Padded<T> sums_;  // Of what the patches would change each sample by.
  Padded<T> errors_;
  Padded<T> present_;
  std::vector<Scratch> scratch_;  // For each thread.
};

}  // namespace qiht
