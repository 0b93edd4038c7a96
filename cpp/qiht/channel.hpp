// The likelihood of the measurements: z + offset + noise fell in the observed bin or, with
// probability `flips`, the code was corrupted into another one at random.
//
// The operator's rows are normalised, so each has its bin divided by its scale, and the variance of
// its noise multiplied by a gain: one over the square of that scale.
#pragma once

#include <utility>

#include "qiht/api/measurements.hpp"
#include "qiht/kernels/mills_ratio.hpp"

namespace qiht {

template <class T>
class Channel {
 public:
  using P = Pack<T, 2>;

  // The moments of a standard normal value, truncated to a measurement's bin. Where z + noise has
  // the variance V, the log-likelihood has the slope shift / sqrt(V) and the curvature
  // -narrowing / V.
  struct Truncated {
    P shift;      // The mean.
    P narrowing;  // One minus the variance.
    P sound;      // The probability that the code was not replaced at random...
    P corrupted;  // ...and that it was replaced by a wrong one.
  };

  // Those of all the measurements.
  struct Moments {
    explicit Moments(Size size) : shift(size), narrowing(size), sharpness(size) {}
    Padded<T> shift;
    Padded<T> narrowing;
    Padded<T> sharpness;   // 1 / sqrt(V).
    double corrupted = 0;  // The expected share.
  };

  // `scale_of(row)` gives the scale of a row. Their mean square is one.
  template <class ScaleOf>
  Channel(const ChannelModel& model, Size m, int parts, const ScaleOf& scale_of)
      : model_(model),
        m_(m),
        parts_(parts),
        lower_(m * parts, -kFar),
        upper_(m * parts, kFar),
        inverse_scales_(m * parts) {
    for (Size row = 0; row < m; ++row)
      inverse_scales_[row] = inverse_scales_[(parts - 1) * m + row] =
          static_cast<T>(1 / scale_of(row));
  }

  Channel(const ChannelModel& model, Size m, int parts)
      : Channel(model, m, parts, [](Size /*row*/) { return 1.0; }) {}

  // Takes one signal, and returns a first guess at the power of z.
  template <class Given>
  EIGEN_DONT_INLINE double observe(const Observed<Given>& given) {
    const Observed<Given> signal = given;  // The stores below cannot alias a copy.
    const bool* missing = signal.missing;
    seen_ = missing != nullptr
                ? static_cast<double>(std::count(missing, missing + m_, false) * parts_)
                : count();
    std::array<double, 4> sizes{};
    std::array<double, 4> powers{};  // Several sums hide the latency of one.
    for (int part = 0; part < parts_; ++part) {
      double offset = 0;
      for (Size row = 0; model_.offset && row < m_; ++row) {
        if (signal.seen(row)) offset += signal.bin(model_, row * parts_ + part).level;
      }
      offsets_[part] = offset = offset * parts_ / std::max(seen_, 1.0);
      T* lower = lower_.data() + part * m_;
      T* upper = upper_.data() + part * m_;
      for (Size row = 0; row < m_; ++row) {
        if (!signal.seen(row)) {  // Its bin holds everything.
          upper[row] = std::numeric_limits<T>::infinity();
          lower[row] = -upper[row];
          continue;
        }
        const Bin bin = signal.bin(model_, row * parts_ + part);
        sizes[row % 4] += std::abs(bin.level - offset);
        powers[row % 4] += (bin.level - offset) * (bin.level - offset);
        lower[row] = static_cast<T>(bin.lower - offset);
        upper[row] = static_cast<T>(bin.upper - offset);
      }
    }
    for (Size at = 0; at < size(); at += P::kSize) {
      const P inverse = inverse_scales_.template at<2>(at);
      const P seen = 0 < inverse;
      lower_.put(at, where(seen, max(lower_.template at<2>(at) * inverse, -kFar), -kFar));
      upper_.put(at, where(seen, min(upper_.template at<2>(at) * inverse, kFar), kFar));
    }
    if (seen_ == 0) seen_ = powers[0] = sizes[0] = 1;
    const double power = std::max((powers[0] + powers[1] + powers[2] + powers[3]) / seen_, 1e-12);
    const double size = (sizes[0] + sizes[1] + sizes[2] + sizes[3]) / seen_;
    evenness_ = std::clamp(2 * size * size / power, 1e-3, 1.0);
    return power;
  }

  const std::array<double, 2>& offsets() const { return offsets_; }

  // Writes the offset of each part, times `unit`, if it is learned.
  void report_offset(double unit, double* offsets, Size signal) const {
    for (int part = 0; model_.offset && part < parts_; ++part)
      offsets[signal * parts_ + part] = offsets_[part] * unit;
  }

  void scale_offset(double factor) {
    for (int part = 0; model_.offset && part < parts_; ++part)
      move_offset(part, (factor - 1) * offsets_[part]);
  }

  // It is one for Gaussian measurements, and small where a few huge ones hold the power.
  double evenness() const { return evenness_; }

  // The padded number of real measurements, and their true number.
  Size size() const { return lower_.size(); }
  double count() const { return static_cast<double>(m_ * parts_); }
  double seen() const { return seen_; }
  double seen_share() const { return seen_ / count(); }
  const Padded<T>& inverse_scales() const { return inverse_scales_; }

  P present(Size at) const { return where(0 < inverse_scales_.template at<2>(at), 1, 0); }
  P gains(Size at) const {
    const P inverse = inverse_scales_.template at<2>(at);
    return inverse * inverse;
  }

  // One for each value that is outside its bin.
  P outside(Size at, const P& z) const {
    return where(z < lower_.template at<2>(at), 1, where(z < upper_.template at<2>(at), 0, 1));
  }

  bool holds_zero() const {
    P count = 0;
    for (Size at = 0; at < size(); at += P::kSize) count += outside(at, 0);
    return count.sum() == 0;
  }

  // For the bins from `at` on, given that z + noise is N(mean, 1 / sharpness^2).
  EIGEN_ALWAYS_INLINE Truncated truncated(Size at, const P& mean, const P& sharpness,
                                          double flips) const {
    const auto [mirrored, inside, moved, width, a, b, density, at_a, at_b, mass] =
        slice(at, mean, sharpness);
    const P first = at_a - at_b;
    const P second = a * at_a - b * at_b;
    P weight = 1 / mass;
    P corrupted = 0;
    P sound = 1;
    if (flips > 0) {
      const P probability =
          mass * where(inside, 1, density) * min(max(width, 0) * (1 / kThinnest), 1);
      const double stray = flips / static_cast<double>(model_.bins.size() - 1);
      const P strayed = stray / fma(probability, 1 - flips - stray, stray);
      sound = 1 - strayed;
      weight = weight * sound;
      corrupted = strayed * (1 - probability);
    }
    const P shift = weight * first;
    const P whole_shift = fma(sound, moved, shift);
    return {where(mirrored, -whole_shift, whole_shift), shift * shift - weight * second, sound,
            corrupted};
  }

  // Finds the moments at the sharpness that they have, and refits the offset.
  EIGEN_DONT_INLINE void weigh(const Padded<T>& mean, double flips, Moments& moments) {
    P corrupted = 0;
    for (Size at = 0; at < size(); at += P::kSize) {
      const Truncated own =
          truncated(at, mean.template at<2>(at), moments.sharpness.template at<2>(at), flips);
      moments.shift.put(at, own.shift);
      moments.narrowing.put(at, own.narrowing);
      corrupted += own.corrupted;
    }
    moments.corrupted = corrupted.sum() / seen_;
    for (int part = 0; model_.offset && part < parts_; ++part) refit_offset(part, moments);
  }

  // The logarithm of the chance of all the bins, at the sharpness that `moments` have. That of a
  // plain number is its density, but for a constant.
  EIGEN_DONT_INLINE double log_likelihood(const Padded<T>& mean, double flips,
                                          const Moments& moments) const {
    P total = 0;
    for (Size at = 0; at < size(); at += P::kSize) {
      const P sharpness = moments.sharpness.template at<2>(at);
      const Slice own = slice(at, mean.template at<2>(at), sharpness);
      const P nearest = own.a + own.moved;
      const P thinning = model_.bins.empty() ? sharpness : min(own.width * (1 / kThinnest), 1);
      P chance = log(own.mass * max(thinning, 1e-30)) +
                 where(own.inside, 0, fma(nearest * nearest, -0.5, -std::log(2 * kPi) / 2));
      if (flips > 0) {
        const double stray = flips / static_cast<double>(model_.bins.size() - 1);
        chance = log(fma(exp(max(chance, kLeastExponent)), 1 - flips - stray, stray));
      }
      total += where(lower_.template at<2>(at) + kFar / 2 < 0,
                     where(kFar / 2 < upper_.template at<2>(at), 0, chance), chance);
    }
    return total.sum();
  }

  void move_offset(int part, double step) {
    offsets_[part] += step;
    for (Size i = part * m_; i < (part + 1) * m_; ++i) {
      lower_[i] -= static_cast<T>(step) * inverse_scales_[i];
      upper_[i] -= static_cast<T>(step) * inverse_scales_[i];
    }
  }

  // The log-likelihood to second order, in each z and in t, by which 1 + t multiplies the inverse
  // of the noise. It is concave in those.
  struct Expansion {
    explicit Expansion(Size size) : slopes(size), weights(size), couplings(size) {}
    double value = 0;
    Padded<T> slopes;
    Padded<T> weights;    // Minus the second derivatives in z...
    Padded<T> couplings;  // ...in z and t...
    double t_weight = 0;  // ...and in t.
    double t_slope = 0;
  };

  // For rows of one scale, without corruption. Without bins, the values were measured exactly.
  EIGEN_DONT_INLINE void expand(const Padded<T>& z, double noise, Expansion& out) const {
    const P sharpness = 1 / noise;
    P value = 0;
    P masses = 1;  // The log of a product costs less than those of its factors.
    P t_slope = 0;
    P t_weight = 0;
    for (Size at = 0; at < size(); at += P::kSize) {
      // With the edges a and b, moment k is (a^k density(a) - b^k density(b)) / mass.
      std::array<P, 4> moments;
      P firmness;
      if (model_.bins.empty()) {
        const P seen = where(lower_.template at<2>(at) < -kFar / 2, 0, 1);
        const P a = seen * (lower_.template at<2>(at) - z.template at<2>(at)) * sharpness;
        value += fma(a * a, -0.5, seen * -std::log(noise));
        firmness = seen;
        moments[0] = a;
        t_slope += seen - a * a;
        t_weight += seen + a * a;
        out.couplings.put(at, -a * sharpness);
      } else {
        const Slice own = slice(at, z.template at<2>(at), sharpness);
        const P inverse = 1 / own.mass;
        P at_a = own.at_a * inverse;
        P at_b = own.at_b * inverse;
        for (P& moment : moments) {
          moment = at_a - at_b;
          at_a = at_a * own.a;
          at_b = at_b * own.b;
        }
        const P nearest = own.a + own.moved;
        value += where(own.inside, 0, fma(nearest * nearest, -0.5, -std::log(2 * kPi) / 2));
        masses = masses * own.mass * min(max(own.width * (1 / kThinnest), 1e-9), 1);
        if (at % (8 * P::kSize) == 0) value += log(std::exchange(masses, 1));
        firmness = max(moments[0] * moments[0] - moments[1], 0);
        t_slope = t_slope - moments[1];
        t_weight += moments[1] * moments[1] - moments[3];
        const P sign = where(own.mirrored, -1, 1);
        out.couplings.put(at, sign * (moments[2] - moments[0] * moments[1]) * sharpness);
        moments[0] = sign * (moments[0] + own.moved);
      }
      out.slopes.put(at, moments[0] * sharpness);
      out.weights.put(at, firmness * sharpness * sharpness);
    }
    out.value = (value + log(masses)).sum();
    out.t_slope = t_slope.sum();
    out.t_weight = t_weight.sum();
  }

 private:
  // Newton's step, which the moments follow to first order. The added row keeps it finite.
  void refit_offset(int part, Moments& moments) {
    T* shift = moments.shift.data() + part * m_;
    const T* sharpness = moments.sharpness.data() + part * m_;
    const T* narrowing = moments.narrowing.data() + part * m_;
    const T added = 1 / static_cast<T>(m_);
    const auto reach = [&](Size i) { return sharpness[i] * inverse_scales_[i]; };
    const auto firmness = [&](Size i) { return std::max(narrowing[i], T{0}); };
    const double step =
        sum_of(m_, [&](Size i) { return shift[i] * reach(i); }) /
        sum_of(m_, [&](Size i) { return (firmness(i) + added) * reach(i) * reach(i); });
    for (Size i = 0; i < m_; ++i) shift[i] -= firmness(i) * reach(i) * static_cast<T>(step);
    move_offset(part, step);
  }

  // A standard normal value in a bin, which is mirrored to the upper side, as [a, b). A far one is
  // moved in, and a thin one widened. Where a >= 0, the densities at the edges and the mass are
  // divided by the density at a, which may underflow.
  struct Slice {
    P mirrored, inside, moved, width, a, b, density, at_a, at_b, mass;
  };

  EIGEN_ALWAYS_INLINE Slice slice(Size at, const P& mean, const P& sharpness) const {
    const P low = (lower_.template at<2>(at) - mean) * sharpness;
    const P high = (upper_.template at<2>(at) - mean) * sharpness;
    const P nearest = max(low, -high);
    const P a = min(max(nearest, -kDeepest), kFarthest);
    const P moved = max(nearest - kFarthest, 0);
    const P width = max(high, -low) - moved - a;
    const P b = a + min(max(width, kThinnest), 2 * kDeepest);
    const P inside = a < 0;
    const P density = exp(max(a * a * -0.5, kLeastExponent)) * (1 / std::sqrt(2 * kPi));
    const P at_a = where(inside, density, 1);
    const P beyond_a = at_a * mills_(abs(a));
    P mass = where(inside, 1 - beyond_a, beyond_a);
    P at_b = 0;
    if (model_.bins.size() != 2) {
      at_b = at_a * exp(max((a - b) * (a + b) * 0.5, kLeastRatio));
      mass = mass - at_b * mills_(abs(b));
    }
    return {low + high < 0, inside, moved, width, a, b, density, at_a, at_b, mass};
  }

  // The limits keep the arithmetic clear of cancellation and of subnormal numbers, which are slow.
  static constexpr bool kSingle = sizeof(T) == 4;
  static constexpr T kFar = 1e18;
  static constexpr double kDeepest = kSingle ? 7 : 12;
  static constexpr double kFarthest = kSingle ? 12 : 1e3;
  static constexpr double kThinnest = kSingle ? 0.02 : 1e-5;
  static constexpr double kLeastExponent = kSingle ? -55 : -600;
  static constexpr double kLeastRatio = kSingle ? -30 : -60;

  const ChannelModel& model_;
  const MillsRatio<T>& mills_ = MillsRatio<T>::instance();
  double evenness_ = 1;
  double seen_ = 0;  // The real measurements that are not missing.
  std::array<double, 2> offsets_{};
  Size m_;
  int parts_;
  Padded<T> lower_;  // The padding's bins hold everything.
  Padded<T> upper_;
  Padded<T> inverse_scales_;  // Zero in the padding.
};

}  // namespace qiht
