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
        lost_(mixture.variances.size()),
        components_(mixture.weights.size()),
        noisy_(hop_ * stride_),
        sums_(hop_ * stride_),
        errors_(stride_),
        present_(patches_),
        patch_(width_),
        guess_(width_),
        change_(width_),
        turned_(lost_.size()) {
    std::fill_n(present_.data(), patches_, T{1});
  }

  void denoise(const Beliefs<T>& beliefs) override {
    for (Belief<T>* belief : beliefs) {
      const double deviation = std::sqrt(belief->noisy.variance);
      deal(belief->noisy.mean, static_cast<T>(1 / deviation));
      scale_mixture();
      sums_.fill(0);
      for (Size at = 0; at < patches_; at += P::kSize) estimate(at);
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
    double freedom = 0;
    P odds = 0;
  };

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
  P load(Size at) {
    P level = 0;
    for (Size i = 0; i < width_; ++i) level += patch_[i] = noisy_.template at<2>(at + place(i));
    level = level * (1 / static_cast<double>(width_));
    P energy = 0;
    for (P& entry : patch_) {
      entry = entry - level;
      energy = fma(entry, entry, energy);
    }
    return energy;
  }

  // Gives the mixture the power of this signal's patches, less that of the noise.
  void scale_mixture() {
    double energy = 0;
    for (Size at = 0; at < patches_; at += P::kSize)
      energy += (load(at) * present_.template at<2>(at)).sum();
    const auto width = static_cast<double>(width_);
    const double power =
        std::max(energy / (static_cast<double>(patches_) * width) - 1 + 1 / width, 0.01);
    for (std::size_t c = 0; c < components_.size(); ++c) {
      const double* variances = mixture_.variances.data() + c * width_;
      Component& own = components_[c] = {0, std::log(mixture_.weights[c])};
      for (; own.rank < width_ && variances[own.rank] * power > kNegligible; own.rank += kFour) {
        double product = 1;
        for (Size i = own.rank; i < own.rank + kFour; ++i) {
          const double lost = 1 / (1 + variances[i] * power);
          lost_[c * width_ + i] = static_cast<T>(lost);
          own.freedom += 1 - lost;
          product *= lost;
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

  void weigh_components(const P& energy) {
    P best = std::numeric_limits<T>::lowest();
    for (std::size_t c = 0; c < components_.size(); ++c) {
      Component& own = components_[c];
      P* turned = turned_.data() + c * width_;
      multiply(axes_.data() + c * width_ * width_, own.rank, width_, width_, 1, patch_.data(),
               turned);
      P outside = energy;
      P misfit = 0;
      for (Size i = 0; i < own.rank; ++i) {
        const P taken = turned[i] * lost_[c * width_ + i];
        outside = outside - turned[i] * turned[i];
        misfit = fma(taken, turned[i], misfit);
        turned[i] = turned[i] - taken;
      }
      // Where every axis counts, what is outside is only rounding, which can be large.
      own.odds = fma(own.rank < width_ ? misfit + outside : misfit, -0.5, own.log_weight);
      best = max(best, own.odds);
    }
    P total = 0;
    for (Component& own : components_) {
      const P odds = exp(max(own.odds - best, -20));
      total += own.odds = where(kUnlikely < odds, odds, 0);
    }
    for (Component& own : components_) own.odds = own.odds / total;
  }

  // The posterior's variance is its slope: the level's, each component's, and that between them.
  void estimate(Size at) {
    weigh_components(load(at));
    std::fill(change_.begin(), change_.end(), 0);
    P error = 1;
    for (std::size_t c = 0; c < components_.size(); ++c) {
      const Component& own = components_[c];
      if (!(own.odds.largest() > 0)) continue;
      multiply(axes_.data() + c * width_ * width_, width_, 1, own.rank, width_,
               turned_.data() + c * width_, guess_.data());
      P spread = own.freedom;
      for (Size i = 0; i < width_; ++i) {
        const P change = guess_[i] - patch_[i];
        change_[i] = fma(own.odds, change, change_[i]);
        spread = fma(change, change, spread);
      }
      error = fma(own.odds, spread, error);
    }
    for (Size i = 0; i < width_; ++i) {
      error = error - change_[i] * change_[i];
      sums_.put(at + place(i), sums_.template at<2>(at + place(i)) + change_[i]);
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
  std::vector<T> lost_;  // The share that each axis takes for noise.
  std::vector<Component> components_;
  Padded<T> noisy_;
  Padded<T> sums_;  // Of what the patches would change each sample by.
  Padded<T> errors_;
  Padded<T> present_;
  std::vector<P> patch_;
  std::vector<P> guess_;
  std::vector<P> change_;
  std::vector<P> turned_;
};

}  // namespace qiht
