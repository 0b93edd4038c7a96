// The likelihood of the measurements. With z = A x, measurement i shows the bin [l_i, u_i) that
// z_i + offset + noise fell in. With the probability `flips`, it shows another bin at random.
//
// The methods know z_i + noise only as a Gaussian N(p, V). The bin then has the probability
//   Z = Phi(b) - Phi(a),  with a = (l_i - p) / sqrt(V) and b = (u_i - p) / sqrt(V).
// The derivatives of log Z are moments of a standard normal value t that is truncated to [a, b):
//   g = d log Z / dp = E[t] / sqrt(V),  h = -d^2 log Z / dp^2 = (1 - var t) / V.
//
// The operator's rows are normalised. So each row has its bin divided by its scale, and the
// variance of its noise divided by the square of that scale.
#pragma once

#include "qiht/kernels/truncated_normal.hpp"
#include "qiht/types/measurements.hpp"

namespace qiht {

template <class T>
class Channel {
 public:
  using P = Pack<T, 2>;
  static constexpr Size kBlock = 128;

  // For each measurement, the moments of a standard normal value that is truncated to its bin.
  //
  struct Moments {
    explicit Moments(Size size)
        : truncated_mean(size), variance_reduction(size), inverse_std(size) {}
    Padded<T> truncated_mean;      // E[t].
    Padded<T> variance_reduction;  // 1 - var t.
    Padded<T> inverse_std;         // 1 / sqrt(V).
    double corrupted = 0;          // The expected share of corrupted codes.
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
  EIGEN_DONT_INLINE double observe(const Observed<Given>& signal) {
    const bool* missing = signal.missing;
    seen_ = missing != nullptr
                ? static_cast<double>(std::count(missing, missing + m_, false) * parts_)
                : count();
    double sizes = 0;
    double powers = 0;
    BinBlock bins;
    for (int part = 0; part < parts_; ++part) {
      const auto each_block = [&](auto visit) {
        for (Size first = 0; first < m_; first += BinBlock::kRows) {
          const Size rows = std::min(BinBlock::kRows, m_ - first);
          signal.bins(model_, parts_, part, first, rows, bins);
          visit(first, rows);
        }
      };
      double total = 0;
      if (model_.offset)
        each_block(
            [&](Size /*first*/, Size rows) { total += view(bins.level.data(), rows).sum(); });
      const double offset = offsets_[part] = total * parts_ / std::max(seen_, 1.0);
      each_block([&](Size first, Size rows) {
        for (Size i = 0; i < rows; ++i) {
          lower_[part * m_ + first + i] = static_cast<T>(bins.lower[i] - offset);
          upper_[part * m_ + first + i] = static_cast<T>(bins.upper[i] - offset);
        }
        for (Size i = 0; model_.offset && i < rows; ++i)
          bins.level[i] -= signal.seen(first + i) ? offset : 0;
        sizes += view(bins.level.data(), rows).abs().sum();
        powers += view(bins.level.data(), rows).square().sum();
      });
    }
    for (Size at = 0; at < size(); at += P::kSize) {
      const P inverse = inverse_scales_.template at<2>(at);
      const P seen = 0 < inverse;
      lower_.put(at, where(seen, max(lower_.template at<2>(at) * inverse, -kFar), -kFar));
      upper_.put(at, where(seen, min(upper_.template at<2>(at) * inverse, kFar), kFar));
    }
    if (seen_ == 0) seen_ = powers = sizes = 1;
    const double power = std::max(powers / seen_, 1e-12);
    const double size = sizes / seen_;
    evenness_ = std::clamp(2 * size * size / power, 1e-3, 1.0);
    return power;
  }

  const std::array<double, 2>& offsets() const { return offsets_; }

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
  P noise_factors(Size at) const {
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

  // For the `count` bins from `start` on, at most kBlock, given that z + noise is
  // N(means, 1 / inverse_stds^2). `intact_chances` get the probability that a code was not replaced
  // at random. Returns the expected number of corrupted codes.
  //
  // Three short loops overlap their latencies far better than one long one.
  EIGEN_DONT_INLINE double truncate(Size start, Size count, const T* means, const T* inverse_stds,
                                    double flips, T* truncated_means, T* variance_reductions,
                                    T* intact_chances = nullptr) const {
    Edges edges[kBlock / P::kSize];
    Tails tails[kBlock / P::kSize];
    for (Size i = 0, at = 0; at < count; ++i, at += P::kSize)
      edges[i] = edges_of(start + at, P::load(means + at), P::load(inverse_stds + at));
    for (Size i = 0, at = 0; at < count; ++i, at += P::kSize) tails[i] = normal_.tails_of(edges[i]);
    const double flip_chance = flips > 0 ? flips / static_cast<double>(model_.bins.size() - 1) : 0;
    P corrupted = 0;
    for (Size i = 0, at = 0; at < count; ++i, at += P::kSize) {
      const auto& [mirrored, moved, width, a, b] = edges[i];
      const auto& [density, at_a, at_b, mass] = tails[i];
      P weight = 1 / mass;
      P intact = 1;
      if (flips > 0) {
        const P probability =
            mass * where(a < 0, 1, density) * min(max(width, 0) * (1 / Normal::kThinnest), 1);
        const P flipped = flip_chance / fma(probability, 1 - flips - flip_chance, flip_chance);
        intact = 1 - flipped;
        weight = weight * intact;
        corrupted = fma(flipped, 1 - probability, corrupted);
      }
      if (intact_chances != nullptr) intact.store(intact_chances + at);
      const P truncated_mean = weight * (at_a - at_b);
      const P whole_mean = fma(intact, moved, truncated_mean);
      where(mirrored, -whole_mean, whole_mean).store(truncated_means + at);
      fnma(weight, fnma(b, at_b, a * at_a), truncated_mean * truncated_mean)
          .store(variance_reductions + at);
    }
    return corrupted.sum();
  }

  // Finds the moments for the `inverse_std` that they hold, and refits the offset.
  void find_moments(const Padded<T>& mean, double flips, Moments& moments) {
    double corrupted = 0;
    for (Size at = 0; at < size(); at += kBlock) {
      corrupted += truncate(
          at, std::min(kBlock, size() - at), mean.data() + at, moments.inverse_std.data() + at,
          flips, moments.truncated_mean.data() + at, moments.variance_reduction.data() + at);
    }
    moments.corrupted = corrupted / seen_;
    for (int part = 0; model_.offset && part < parts_; ++part) refit_offset(part, moments);
  }

  // The logarithm of the chance of all the bins, for the `inverse_std` in `moments`. That of a
  // plain number is its density, but for a constant.
  EIGEN_DONT_INLINE double log_likelihood(const Padded<T>& mean, double flips,
                                          const Moments& moments) const {
    P total = 0;
    for (Size at = 0; at < size(); at += P::kSize) {
      const P inverse_std = moments.inverse_std.template at<2>(at);
      const Slice own = slice(at, mean.template at<2>(at), inverse_std);
      const P nearest = own.a + own.moved;
      const P thinning =
          model_.bins.empty() ? inverse_std : min(own.width * (1 / Normal::kThinnest), 1);
      P chance = log(own.mass * max(thinning, 1e-30)) +
                 where(own.inside, 0, fma(nearest * nearest, -0.5, -std::log(2 * kPi) / 2));
      if (flips > 0) {
        const double flip_chance = flips / static_cast<double>(model_.bins.size() - 1);
        chance = log(
            fma(exp(max(chance, Normal::kLeastExponent)), 1 - flips - flip_chance, flip_chance));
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

 private:
  // Newton's step, which the moments follow to first order. The added row keeps it finite.
  void refit_offset(int part, Moments& moments) {
    T* truncated_mean = moments.truncated_mean.data() + part * m_;
    const T* inverse_std = moments.inverse_std.data() + part * m_;
    const T* variance_reduction = moments.variance_reduction.data() + part * m_;
    const T added = 1 / static_cast<T>(m_);
    const auto reach = [&](Size i) { return inverse_std[i] * inverse_scales_[i]; };
    const auto firmness = [&](Size i) { return std::max(variance_reduction[i], T{0}); };
    const double step =
        sum_of(m_, [&](Size i) { return truncated_mean[i] * reach(i); }) /
        sum_of(m_, [&](Size i) { return (firmness(i) + added) * reach(i) * reach(i); });
    for (Size i = 0; i < m_; ++i)
      truncated_mean[i] -= firmness(i) * reach(i) * static_cast<T>(step);
    move_offset(part, step);
  }

  using Normal = TruncatedNormal<T>;
  using Edges = typename Normal::Edges;
  using Tails = typename Normal::Tails;

  struct Slice : Edges, Tails {
    P inside;
  };

  EIGEN_ALWAYS_INLINE Edges edges_of(Size at, const P& mean, const P& inverse_std) const {
    return Normal::edges_of((lower_.template at<2>(at) - mean) * inverse_std,
                            (mean - upper_.template at<2>(at)) * inverse_std);
  }

  EIGEN_ALWAYS_INLINE Slice slice(Size at, const P& mean, const P& inverse_std) const {
    const Edges edges = edges_of(at, mean, inverse_std);
    return {edges, normal_.tails_of(edges), edges.a < 0};
  }

  static constexpr T kFar = 1e18;

  const ChannelModel& model_;
  Normal normal_{model_.bins.size() == 2};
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
