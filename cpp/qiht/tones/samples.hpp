// The likelihood of a scene's bins, or of its plain values, in one precision.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/kernels/truncated_normal.hpp"
#include "qiht/tones/likelihood.hpp"
#include "qiht/tones/waves.hpp"

namespace qiht {

template <class T>
class ToneSamples final : public ToneLikelihood {
  using Normal = TruncatedNormal<T>;
  using P = typename Normal::P;

 public:
  ToneSamples(const ToneProblem& problem, Worker& worker)
      : scene_(problem.scene),
        model_(problem.channel),
        worker_(worker),
        layout_(scene_, Pack<T>::kSize),
        waves_(scene_, layout_),
        normal_(model_.bins.size() == 2),
        size_(padded(scene_.snapshots * layout_.snapshot_size())) {}

  EIGEN_DONT_INLINE void observe(const Observed<double>& observed) override {
    BinBlock bins;
    const auto each_block = [&](auto visit) {
      each_row([&](Size l, int part, Size sample, Size count, Size at) {
        for (Size done = 0; done < count; done += BinBlock::kRows) {
          const Size first = l * scene_.samples() + sample + done;
          const Size some = std::min(BinBlock::kRows, count - done);
          observed.bins(model_, scene_.parts, part, first, some, bins);
          visit(part, first, some, at + done);
        }
      });
    };
    const bool* missing = observed.missing;
    const auto rows = static_cast<double>(
        missing != nullptr ? std::count(missing, missing + scene_.rows(), false) : scene_.rows());
    centre = {};
    if (model_.offset)
      each_block([&](int part, Size /*first*/, Size count, Size /*at*/) {
        centre[part] += view(bins.level.data(), count).sum() / std::max(rows, 1.0);
      });
    each_block([&](int part, Size first, Size count, Size at) {
      const double shift = centre[part];
      for (Size i = 0; i < count; ++i) {
        lower_[at + i] = static_cast<T>(std::clamp(bins.lower[i] - shift, -kFar, kFar));
        upper_[at + i] = static_cast<T>(std::clamp(bins.upper[i] - shift, -kFar, kFar));
        levels_[at + i] = static_cast<T>(bins.level[i] - shift);
      }
      for (Size i = 0; i < count; ++i) presence_[at + i] = observed.seen(first + i) ? 1 : 0;
    });
    seen = rows * scene_.parts;
    const double energy = sum_of_packs<P>(size_, [&](Size at) {
      return load(presence_, at) * load(levels_, at) * load(levels_, at);
    });
    power = seen > 0 ? std::max(energy / seen, 1e-12) : 1;
    least_noise = 100 * std::max<double>(std::numeric_limits<T>::epsilon(), 1e-9);
    rounding = 100 * std::numeric_limits<T>::epsilon() * std::sqrt(seen);
    pull = 0;
    tapered_ = false;
  }

  // Tukey's window: half a period of a cosine over an eighth of the samples at each end.
  void taper() override {
    const auto n = static_cast<double>(scene_.samples());
    each_row([&](Size /*l*/, int /*part*/, Size sample, Size count, Size at) {
      for (Size i = 0; i < count; ++i) {
        const double place = (static_cast<double>(sample + i) + 0.5) / n;
        const double rise = 8 * std::min(place, 1 - place);
        if (rise < 1) presence_[at + i] *= static_cast<T>((1 - std::cos(kPi * rise)) / 2);
      }
    });
    seen = sum(presence_);
    tapered_ = true;
  }

  EIGEN_DONT_INLINE void expand(const ToneFit& fit) override {
    waves_.draw(fit);
    waves_.synthesise(fit, nullptr, z_.data());
    value = t_slope = t_weight = weight = weight_squares = slope_squares = kurtosis = 0;
    for (Size start = 0; start < size_; start += kRun) {
      const Size count = std::min(kRun, size_ - start);
      model_.bins.empty() ? expand_values(start, count, fit.noise)
                          : expand_bins(start, count, fit.noise);
      if (pull > 0) pull_to_levels(start, count);
      P weights = 0;
      P squares = 0;
      P slopes = 0;
      P fourths = 0;
      for (Size at = start; at < start + count; at += P::kSize) {
        // In units of the noise, where no square can overflow.
        const P own = load(weights_, at) * (fit.noise * fit.noise);
        const P slope = max(abs(load(slopes_, at)) * fit.noise, 1e-9);
        weights += own;
        squares = fma(own + kLeastWeight, own + kLeastWeight, squares);
        slopes = fma(slope, slope, slopes);
        fourths = fma(slope * slope, slope * slope, fourths);
      }
      weight += weights.sum();
      weight_squares += squares.sum();
      slope_squares += slopes.sum();
      kurtosis += fourths.sum();
    }
    kurtosis *= seen / (slope_squares * slope_squares);
    const double precision = 1 / (fit.noise * fit.noise);
    weight *= precision;
    weight_squares *= precision * precision;
    slope_squares *= precision;
  }

  void redraw(const ToneFit& fit) override { waves_.draw(fit); }

  void correlate(const ToneFit& fit, Field field, std::vector<double>& out) override {
    waves_.correlate(fit, array_of(field).data(), out);
  }

  double weigh_change(const ToneFit& fit, const std::vector<double>& change, double t) override {
    if (change_.size() == 0) change_ = Padded<T>(size_);
    waves_.synthesise(fit, change.data(), change_.data());
    const double coupled = dot(change_, couplings_);
    for (Size at = 0; at < size_; at += P::kSize)
      change_.put(at, fma(load(change_, at), load(weights_, at), load(couplings_, at) * t));
    return coupled;
  }

  void curvature(const ToneFit& fit, Size snapshot, Symmetric& out) override {
    // Together, the samples that are passed over hold under a millionth of the information.
    const auto least = static_cast<T>(1e-6 * weight / std::max(seen, 1.0));
    waves_.curvature(fit, snapshot, weights_.data(), least, worker_, out);
  }

  void add_to(Planes<float> out, Field field, Size snapshot, double factor) const override {
    const auto scale = static_cast<T>(factor);
    each_row_of(snapshot, [&](Size /*l*/, int part, Size sample, Size count, Size at) {
      const T* from = array_of(field).data() + at;
      float* __restrict to = (part == 0 ? out.re : out.im) + sample;
      for (Size i = 0; i < count; ++i) to[i] += static_cast<float>(from[i] * scale);
    });
  }

  double power_of(const ToneFit& fit) const override {
    double energy = 0;
    each_row([&](Size l, int part, Size /*sample*/, Size count, Size at) {
      const std::complex<double> both = fit.offset ? fit.offset->amplitudes[l] : 0;
      energy += sum_of(count, [z = z_.data() + at, offset = part == 0 ? both.real() : both.imag()](
                                  Size i) { return (z[i] - offset) * (z[i] - offset); });
    });
    return energy / static_cast<double>(scene_.rows() * scene_.parts);
  }

  bool consistent() const override {
    return 0 == sum_of_packs<P>(size_, [&](Size at) {
             const P z = load(z_, at);
             return where(z < load(lower_, at), 1, where(z < load(upper_, at), 0, 1));
           });
  }

 private:
  static constexpr double kFar = 1e18;
  static constexpr Size kRun = 256;  // The samples whose sums are taken in the precision of T.
  static constexpr double kLeastWeight =
      1e-15;  // Its square is not subnormal, which would be slow.

  static EIGEN_ALWAYS_INLINE P load(const Padded<T>& array, Size at) {
    return P::load(array.data() + at);
  }

  const Padded<T>& array_of(Field field) const {
    return *std::array{&slopes_, &couplings_, &change_, &presence_}[field];
  }

  // Calls visit(snapshot, part, first sample, count, place in the arrays).
  template <class Visit>
  void each_row_of(Size l, const Visit& visit) const {
    for (int part = 0; part < scene_.parts; ++part) {
      for (Size row = 0, sample = 0; row < layout_.rows; ++row, sample += layout_.columns)
        visit(l, part, sample, std::min(layout_.columns, scene_.samples() - sample),
              layout_.start(l, part, row));
    }
  }

  template <class Visit>
  void each_row(const Visit& visit) const {
    for (Size l = 0; l < scene_.snapshots; ++l) each_row_of(l, visit);
  }

  // With a for the residual over the noise, a sample has -a^2 / 2 - log(noise).
  void expand_values(Size start, Size count, double noise) {
    const P inverse_std = 1 / noise;
    P present = 0;
    P squares = 0;
    for (Size at = start; at < start + count; at += P::kSize) {
      const P presence = load(presence_, at);
      const P a = (load(levels_, at) - load(z_, at)) * inverse_std;
      const P slope = presence * a * inverse_std;
      present += presence;
      squares = fma(presence * a, a, squares);
      slopes_.put(at, slope);
      couplings_.put(at, -slope);
      weights_.put(at, presence * inverse_std * inverse_std);
    }
    value -= squares.sum() / 2 + present.sum() * std::log(noise);
    t_slope += present.sum() - squares.sum();
    t_weight += present.sum() + squares.sum();
  }

  // With the bin [a, b) in units of the noise around z, all derivatives follow from the moments
  //   m_k = (a^k density(a) - b^k density(b)) / mass.
  // Three short loops overlap their latencies far better than one long one.
  void expand_bins(Size start, Size count, double noise) {
    // A thinner bin is widened on both sides, and its mass scaled back, to avoid cancellation.
    constexpr double kThin = 1.5 * Normal::kThinnest;
    const P inverse_std = 1 / noise;
    typename Normal::Edges edges[kRun / P::kSize];
    typename Normal::Tails tails[kRun / P::kSize];
    const auto width_at = [&](Size at) {
      return (load(upper_, at) - load(lower_, at)) * inverse_std;
    };
    for (Size i = 0, at = start; at < start + count; ++i, at += P::kSize) {
      const P z = load(z_, at);
      const P added = max(kThin - width_at(at), 0) * 0.5;
      edges[i] = Normal::edges_of((load(lower_, at) - z) * inverse_std - added,
                                  (z - load(upper_, at)) * inverse_std - added);
    }
    for (Size i = 0; i < count / P::kSize; ++i) tails[i] = normal_.tails_of(edges[i]);
    P values = 0;
    P masses = 1;
    P t_slopes = 0;
    P t_weights = 0;
    for (Size i = 0, at = start; at < start + count; ++i, at += P::kSize) {
      const auto& [mirrored, moved, width, a, b] = edges[i];
      const P presence = load(presence_, at);
      const P inverse = 1 / tails[i].mass;
      // Where the far edge is negligible, its density is left out before it can go subnormal.
      P at_a = tails[i].at_a * inverse;
      P at_b = where(tails[i].at_b < kLeastWeight, 0, tails[i].at_b) * inverse;
      std::array<P, 4> m;
      for (P& moment : m) {
        moment = at_a - at_b;
        at_a = at_a * a;
        at_b = at_b * b;
      }
      const P nearest = a + moved;
      const P thinning = min(max(width_at(at) * (1 / kThin), sizeof(T) == 4 ? 1e-6 : 1e-9), 1);
      const P exponent = where(a < 0, 0, fma(nearest * nearest, -0.5, -std::log(2 * kPi) / 2));
      values = fma(presence, exponent, values);
      // The log of a product costs less than those of its factors. A missing sample has the mass
      // one.
      masses = masses * tails[i].mass * thinning;
      if (tapered_) {
        values = fma(presence, log(std::exchange(masses, 1)), values);
      } else if (i % 4 == 3) {
        values += log(std::exchange(masses, 1));
      }
      t_slopes = fnma(presence, m[1], t_slopes);
      t_weights = fma(presence, m[1] * m[1] - m[3], t_weights);
      const P scale = where(mirrored, -presence, presence) * inverse_std;
      slopes_.put(at, scale * (m[0] + moved));
      couplings_.put(at, scale * fnma(m[0], m[1], m[2]));
      weights_.put(at, presence * max(m[0] * m[0] - m[1], 0) * inverse_std * inverse_std);
    }
    value += (values + log(masses)).sum();
    t_slope += t_slopes.sum();
    t_weight += t_weights.sum();
  }

  void pull_to_levels(Size start, Size count) {
    P misses = 0;
    for (Size at = start; at < start + count; at += P::kSize) {
      // Beyond two bits the inner bins suffice, and a clipped sample may be far from its level.
      const double widest = model_.bins.size() > 4 ? kFar / 2 : 4 * kFar;
      const P own =
          where(load(upper_, at) - load(lower_, at) < widest, load(presence_, at) * pull, 0);
      const P miss = load(levels_, at) - load(z_, at);
      misses = fma(own * miss, miss, misses);
      slopes_.put(at, fma(own, miss, load(slopes_, at)));
      weights_.put(at, load(weights_, at) + own);
    }
    value -= misses.sum() / 2;
  }

  Scene scene_;
  const ChannelModel& model_;
  Worker& worker_;
  SampleLayout layout_;
  Waves<T> waves_;
  Normal normal_;
  bool tapered_ = false;
  Size size_;
  Padded<T> lower_{size_, static_cast<T>(-kFar)};  // The padding's bins hold everything.
  Padded<T> upper_{size_, static_cast<T>(kFar)};
  Padded<T> levels_{size_};
  Padded<T> presence_{size_};
  Padded<T> z_{size_};
  Padded<T> slopes_{size_};
  Padded<T> weights_{size_};
  Padded<T> couplings_{size_};
  Padded<T> change_;
};

}  // namespace qiht
