// The periodogram sum_l |sum_t x_l(t) exp(-i w . t)|^2 on a grid of cells, and its peaks. Single
// precision is enough to find those.
//
// In real samples with gaps, the cosine and the sine of a frequency are not orthogonal. The power
// of their least-squares fit is then (Lomb, 1976; Scargle, 1982)
//
//   (|X|^2 - Re(X^2 conj(r))) / (1 - |r|^2),  where r is the mean of exp(-2 i w t) over the
//   samples.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/tones/gridding.hpp"
#include "qiht/transforms/fourier.hpp"

namespace qiht {

using Cell = std::array<Size, kMostAxes>;

// The frequencies of the cells. For even samples they go once around the circle.
struct FrequencyGrid {
  // The noise's floor needs this many bins on both sides of a band.
  static constexpr double kMargin = 40;

  FrequencyGrid(const ToneProblem& problem, const ToneOptions& options) {
    const Scene& scene = problem.scene;
    // Gaps make fringes, which are half as wide as a full grid's peaks.
    const bool gaps = scene.positions != nullptr || problem.missing.data != nullptr;
    const Size finer = gaps && scene.axes < 3 ? 4 : 2;
    for (int axis = 0; axis < scene.axes; ++axis) {
      sizes[axis] = fast_length(std::max<Size>(finer * scene.sizes[axis], scene.axes > 1 ? 4 : 32));
      steps[axis] = 2 * kPi / static_cast<double>(sizes[axis]);
      per_bin[axis] = static_cast<double>(sizes[axis]) / static_cast<double>(scene.sizes[axis]);
    }
    if (scene.positions == nullptr) return;
    const auto [low, high] = options.band[0].value_or(std::array{-kPi, kPi});
    per_bin[0] = static_cast<double>(finer);
    steps[0] = bin_width(scene, 0) / per_bin[0];
    const double half = (high - low) / 2 + kMargin * bin_width(scene, 0);
    sizes[0] = 2 * fast_length(static_cast<Size>(half / steps[0]) + 1);
    origin = (low + high) / 2 - steps[0] * static_cast<double>(sizes[0]) / 2;
  }

  Size count() const { return sizes[0] * sizes[1] * sizes[2]; }
  double place_of(const Frequency& frequency, int axis) const {
    return (frequency[axis] - origin) / steps[axis];
  }
  Size wrapped(Size cell, int axis) const {
    return (cell %= sizes[axis]) < 0 ? cell + sizes[axis] : cell;
  }
  Size nearest(const Frequency& frequency, int axis) const {
    return wrapped(static_cast<Size>(std::floor(place_of(frequency, axis) + 0.5)), axis);
  }

  Cell sizes{1, 1, 1};
  Frequency steps{1, 1, 1};
  Frequency per_bin{1, 1, 1};
  double origin = 0;
};

struct Peak {
  double power;
  Frequency frequency;
};

class Periodogram {
  using P = Pack<float>;

 public:
  Periodogram(const Scene& scene, const FrequencyGrid& grid)
      : scene_(scene),
        grid_(grid),
        length_(grid.count() * (scene.positions != nullptr ? 2 : 1)),
        stride_(padded(length_)),
        batch_(scene.axes == 1 && length_ <= kLongestBatched ? std::min<Size>(scene.snapshots, 32)
                                                             : 1),
        transform_(scene.positions != nullptr
                       ? std::vector<Size>{length_}
                       : std::vector<Size>(grid.sizes.begin(), grid.sizes.end()),
                   batch_, stride_),
        workspace_(transform_.workspace()),
        samples_(scene.axes > 1 || scene.positions != nullptr ? 2 * scene.samples() : 0),
        padded_(2 * batch_ * stride_),
        spectra_(2 * batch_ * stride_),
        powers_(length_) {
    if (scene.positions == nullptr) return;
    const double centre = grid.origin + grid.steps[0] * static_cast<double>(grid.count()) / 2;
    gridding_.emplace(scene, centre, grid.steps[0], length_);
    if (scene.parts == 1) doubled_.emplace(scene, 2 * centre, 2 * grid.steps[0], length_);
  }

  void use_plain_powers() { least_squares_ = false; }

  // For a real line. add(snapshot, planes) adds one for each sample that is there.
  template <class Add>
  void use_least_squares(const Add& add) {
    const Size n = scene_.samples();
    Padded<float> counts(2 * n);
    for (Size l = 0; l < scene_.snapshots; ++l)
      add(l, Planes<float>{counts.data(), counts.data() + n});
    const Planes<float> spread = planes(padded_, 0);
    for (float* part : {spread.re, spread.im}) std::fill_n(part, length_, 0.0F);
    if (doubled_) doubled_->spread({counts.data(), counts.data() + n}, spread);
    for (Size i = 0; !doubled_ && i < n; ++i) spread.re[2 * i] = counts[i];
    // A little less than the mean keeps the quotient finite where the sine vanishes.
    transform_.apply(planes(padded_, 0), planes(spectra_, 0), 0.999 / std::max(sum(counts), 1.0),
                     workspace_);
    std::fill_n(spread.re, length_, 0.0F);
    if (overlaps_.size() == 0) overlaps_ = Padded<float>(2 * stride_);
    const Planes<float> means = planes(spectra_, 0);
    for (Size m = 0; m < length_; ++m) {
      const Size signed_m = 2 * m < length_ ? m : m - length_;
      const double factor = !doubled_ ? 1
                            : 4 * std::abs(signed_m) <= length_
                                ? std::sqrt(doubled_->correction(signed_m))
                                : 0;
      overlaps_[m] = static_cast<float>(means.re[m] * factor);
      overlaps_[stride_ + m] = static_cast<float>(means.im[m] * factor);
    }
    least_squares_ = true;
  }

  // add(snapshot, planes) adds the samples to planes of zeros. They should be of about size one.
  template <class Add>
  void take(const Add& add) {
    powers_.fill(0);
    for (Size first = 0; first < scene_.snapshots; first += batch_) {
      const Size count = std::min(batch_, scene_.snapshots - first);
      for (Size i = 0; i < count; ++i) {
        add(first + i, cleared(i));
        place(i);
      }
      add_powers(count);
    }
    if (gridding_) keep_band();
  }

  const Padded<float>& powers() const { return powers_; }
  double highest() const { return view(powers_.data(), grid_.count()).maxCoeff(); }

  // The local maxima that are above `least`, the strongest first. A parabola through the roots of
  // the power places each between the cells. Real samples show each twice; one is kept.
  template <class Keep>
  std::vector<Peak> peaks(double least, const Keep& keep) const {
    std::vector<Peak> found;
    const auto lowest = static_cast<float>(least * std::pow(kWorstCell, scene_.axes));
    const Size last = scene_.axes - 1;
    const Size length = grid_.sizes[last];
    const Size end = scene_.parts == 1 && !gridding_ ? length / 2 + 1 : length;
    for (Size start = 0; start < grid_.count(); start += length) {
      const float* line = powers_.data() + start;
      for (Size c = 0; c < end; ++c) {
        if (!(line[c] > lowest)) continue;
        if (0 < c && c + 1 < length && (line[c - 1] >= line[c] || line[c + 1] > line[c])) continue;
        std::optional<Peak> peak = peak_at(start + c);
        if (peak && peak->power > least && keep(*peak)) found.push_back(*peak);
      }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const Peak& a, const Peak& b) { return a.power > b.power; });
    return found;
  }

  // Of the last snapshot of an even line: E |u|^4 / (E |u|^2)^2 for the part u that lies in some
  // cells.
  EIGEN_DONT_INLINE double envelope_kurtosis(Size first, Size count) {
    const Planes<float> band = planes(spectra_, 0);
    const Planes<float> last = planes(spectra_, (scene_.snapshots - 1) % batch_);
    if (last.re != band.re) {
      std::copy_n(last.re, length_, band.re);
      std::copy_n(last.im, length_, band.im);
    }
    for (Size i = count; i < length_; ++i) {
      const Size cell = grid_.wrapped(first + i, 0);
      band.re[cell] = band.im[cell] = 0;
    }
    transform_.apply(band.traded(), band.traded(), 1 / static_cast<double>(length_), workspace_);
    const Size n = scene_.samples();
    const auto square = [=](Size i) {
      return std::norm(std::complex<double>(band.re[i], band.im[i]));
    };
    return static_cast<double>(n) * sum_of(n, [=](Size i) { return square(i) * square(i); }) /
           std::pow(sum_of(n, square), 2);
  }

 private:
  static constexpr Size kLongestBatched = 1024;  // A longer line fills the FFT's lanes by itself.
  static constexpr double kWorstCell = 0.8;      // The power a quarter of a bin from a peak.

  Planes<float> planes(Padded<float>& array, Size line) const {
    return Planes<float>{array.data(), array.data() + batch_ * stride_} + line * stride_;
  }

  // An even line is written straight into its padded array.
  Planes<float> cleared(Size line) {
    const Size n = scene_.samples();
    const Planes<float> out = samples_.size() > 0
                                  ? Planes<float>{samples_.data(), samples_.data() + n}
                                  : planes(padded_, line);
    for (float* part : {out.re, out.im}) std::fill_n(part, n, 0.0F);
    return out;
  }

  void place(Size line) {
    if (samples_.size() == 0) return;
    const Planes<float> from{samples_.data(), samples_.data() + scene_.samples()};
    const Planes<float> to = planes(padded_, line);
    if (gridding_) {
      for (float* part : {to.re, to.im}) std::fill_n(part, length_, 0.0F);
      return gridding_->spread(from, to);
    }
    const Size columns = scene_.sizes[scene_.axes - 1];
    for (Size row = 0; row * columns < scene_.samples(); ++row) {
      const Size own =
          scene_.axes == 2 ? row : row / scene_.sizes[1] * grid_.sizes[1] + row % scene_.sizes[1];
      std::copy_n(from.re + row * columns, columns, to.re + own * grid_.sizes[scene_.axes - 1]);
      std::copy_n(from.im + row * columns, columns, to.im + own * grid_.sizes[scene_.axes - 1]);
    }
  }

  EIGEN_DONT_INLINE void add_powers(Size count) {
    transform_.apply(planes(padded_, 0), planes(spectra_, 0), 1, workspace_);
    for (Size line = 0; line < count; ++line) {
      const Planes<float> spectrum = planes(spectra_, line);
      for (Size at = 0; at < stride_; at += P::kSize) {
        const P re = P::load(spectrum.re + at);
        const P im = P::load(spectrum.im + at);
        P power = fma(re, re, im * im);
        if (least_squares_) {
          const ComplexPack<float> r{overlaps_.at(at), overlaps_.at(stride_ + at)};
          power = max(power - (re * re - im * im) * r.re - re * im * r.im * 2, 0) /
                  max(1 - r.re * r.re - r.im * r.im, 1e-3);
        }
        powers_.put(at, powers_.at(at) + power);
      }
    }
  }

  // The band is the first and the last quarter of the transform.
  void keep_band() {
    const Size half = grid_.count() / 2;
    for (Size m = 0; m < half && gridding_; ++m) {
      powers_[half + m] = powers_[m] * static_cast<float>(gridding_->correction(m));
      powers_[m] =
          powers_[length_ - half + m] * static_cast<float>(gridding_->correction(m - half));
    }
  }

  std::optional<Peak> peak_at(Size at) const {
    const float own = powers_[at];
    Peak peak{own, {}};
    Size stride = grid_.count();
    for (int axis = 0; axis < scene_.axes; ++axis) {
      const Size size = grid_.sizes[axis];
      stride /= size;
      const Size cell = at / stride % size;
      const float before = powers_[at + (cell > 0 ? -1 : size - 1) * stride];
      const float after = powers_[at + (cell + 1 < size ? 1 : 1 - size) * stride];
      double shift = 0;
      if (scene_.sizes[axis] == 1) {  // One sample shows no frequency.
        if (cell > 0) return {};
      } else {
        if (before >= own || after > own) return {};
        const double left = 1 - std::sqrt(static_cast<double>(before) / own);
        const double right = 1 - std::sqrt(static_cast<double>(after) / own);
        shift = (left - right) / (2 * (left + right));
        peak.power *= std::pow(1 + shift * (left - right) / 4, 2);
      }
      peak.frequency[axis] = grid_.origin + (static_cast<double>(cell) + shift) * grid_.steps[axis];
    }
    return peak;
  }

  Scene scene_;
  const FrequencyGrid& grid_;
  Size length_;  // Of a snapshot's transform.
  Size stride_;
  Size batch_;  // The snapshots that are transformed at once.
  FourierTransform<float> transform_;
  FourierTransform<float>::Workspace workspace_;
  std::optional<Gridding> gridding_;
  std::optional<Gridding> doubled_;  // For twice the frequencies.
  bool least_squares_ = false;
  Padded<float> overlaps_;  // The two parts of r.
  Padded<float> samples_;
  Padded<float> padded_;
  Padded<float> spectra_;
  Padded<float> powers_;
};

}  // namespace qiht
