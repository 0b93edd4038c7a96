// One scene's samples, and their likelihood around a fit. Arrays are (parts, snapshots, samples).
#pragma once

#include "qiht/channel.hpp"
#include "qiht/kernels/arrays.hpp"
#include "qiht/tones/fit.hpp"

namespace qiht {

class ToneLikelihood {
 public:
  explicit ToneLikelihood(const ToneProblem& problem)
      : channel(problem.channel, problem.scene.rows(), problem.scene.parts),
        expansion(channel.size()),
        z(channel.size()),
        last_z_(channel.size()),
        scene_(problem.scene),
        model_(problem.channel),
        levels_(problem.quantizer != nullptr ? problem.quantizer->size() : 0) {}

  void observe(const Observed<double>& observed) {
    observed_ = observed;
    power = channel.observe(observed);
    seen = channel.seen_share() * channel.count();
    pull = last_noise_ = 0;
  }

  // The cosines of a tone of the last fit, and then its sines.
  const double* wave(Size tone) const { return waves_[tone].data(); }

  EIGEN_DONT_INLINE void expand(const ToneFit& fit) {
    const Size n = scene_.samples();
    std::swap(z, last_z_);
    while (static_cast<Size>(waves_.size()) < fit.count()) waves_.emplace_back(2 * n);
    for (Size k = 0; k < fit.count(); ++k) draw(fit.tones[k].frequency, waves_[k].data());
    for (int part = 0; part < scene_.parts; ++part) {
      for (Size l = 0; l < scene_.snapshots; ++l) {
        double* __restrict line = z.data() + part * scene_.rows() + l * n;
        std::fill_n(line, n, fit.offsets[l * scene_.parts + part]);
        for (Size k = 0; k < fit.count(); ++k) {
          const std::complex<double> a = fit.tones[k].amplitudes[l];
          const double of_cosine = part == 0 ? a.real() : a.imag();
          const double of_sine = part == 0 ? -a.imag() : a.real();
          const double* own = wave(k);
          for (Size i = 0; i < n; ++i) line[i] += of_cosine * own[i] + of_sine * own[n + i];
        }
      }
    }
    // A tone joins with no amplitude, and one refinement starts where another ended.
    const bool same =
        std::exchange(last_noise_, pull > 0 ? 0 : fit.noise) == fit.noise && pull == 0;
    if (same && std::equal(z.data(), z.data() + z.size(), last_z_.data())) return;
    channel.expand(z, fit.noise, expansion);
    if (pull > 0) pull_to_levels();
  }

  // The mean square of the sum of the last fit's tones.
  double power_of(const ToneFit& fit) const {
    double energy = 0;
    for (Size line = 0; line < scene_.snapshots * scene_.parts; ++line) {
      const double* values = z.data() + line * scene_.samples();
      const double offset =
          fit.offsets[line % scene_.snapshots * scene_.parts + line / scene_.snapshots];
      energy += sum_of(scene_.samples(),
                       [=](Size i) { return (values[i] - offset) * (values[i] - offset); });
    }
    return energy / channel.count();
  }

  // Whether fewer than so many samples hold most of the information.
  bool rests_on(double samples) const {
    return std::pow(sum(expansion.weights), 2) <
           samples * dot(expansion.weights, expansion.weights);
  }

  // Whether only the samples near a threshold have a say.
  bool concentrated() const { return rests_on(0.5 * seen); }

  Channel<double> channel;
  Channel<double>::Expansion expansion;
  Padded<double> z;
  double power = 0;
  double seen = 0;  // The real measurements that are not missing.
  double pull = 0;  // A weight with which each sample is also drawn to its level.

 private:
  // Each doubling of the part that is done turns a copy of it, so the errors do not add up.
  void draw(const Frequency& frequency, double* wave) const {
    const Size n = scene_.samples();
    const double first = -(frequency[0] * static_cast<double>(scene_.sizes[0] - 1) +
                           frequency[1] * static_cast<double>(scene_.sizes[1] - 1)) /
                         2;
    wave[0] = std::cos(first);
    wave[n] = std::sin(first);
    for (Size axis = 1, done = 1; axis >= 2 - scene_.axes; --axis) {
      std::complex<double> turn = std::polar(1.0, frequency[axis]);
      for (const Size end = done * scene_.sizes[axis]; done < end; done = std::min(2 * done, end)) {
        turn_copy(wave, wave + n, std::min(done, end - done), turn, wave + done, wave + n + done);
        turn = {turn.real() * turn.real() - turn.imag() * turn.imag(),
                2 * turn.real() * turn.imag()};
      }
    }
  }

  static void turn_copy(const double* cosines, const double* sines, Size count,
                        std::complex<double> turn, double* __restrict to_cosines,
                        double* __restrict to_sines) {
    for (Size i = 0; i < count; ++i) {
      to_cosines[i] = cosines[i] * turn.real() - sines[i] * turn.imag();
      to_sines[i] = cosines[i] * turn.imag() + sines[i] * turn.real();
    }
  }

  void pull_to_levels() {
    std::array<double, 2> offsets{};
    channel.report_offset(1, offsets.data(), 0);
    for (Size row = 0; row < scene_.rows(); ++row) {
      if (observed_.missing != nullptr && observed_.missing[row]) continue;
      for (int part = 0; part < scene_.parts; ++part) {
        const Size given = row * scene_.parts + part;
        const Size at = part * scene_.rows() + row;
        // Beyond two bits the inner bins suffice, and a clipped sample may be far from its level.
        const Size code = observed_.codes[given];
        if (levels_ > 4 && (code == 0 || code == levels_ - 1)) continue;
        const double miss = observed_.bin(model_, given).level - offsets[part] - z[at];
        expansion.value -= pull * miss * miss / 2;
        expansion.slopes[at] += pull * miss;
        expansion.weights[at] += pull;
      }
    }
  }

  Padded<double> last_z_;
  double last_noise_ = 0;
  Scene scene_;
  const ChannelModel& model_;
  Size levels_;
  Observed<double> observed_{};
  std::vector<std::vector<double>> waves_;
};

}  // namespace qiht
