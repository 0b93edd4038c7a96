// The tones at the samples, and their Jacobian J in the amplitudes and the frequencies.
//
// With U for the waves along the rows' times and V for those along the columns', a snapshot is
// U diag(a) V. So it costs one matrix product, and J or its transpose one more for each axis along
// which the rows differ. The rows' times are symmetric, so U's cosines are even and its sines odd,
// and the products need only the first half of the rows.
#pragma once

#include "qiht/kernels/dots.hpp"
#include "qiht/kernels/fused_product.hpp"
#include "qiht/runtime/batch.hpp"
#include "qiht/tones/layout.hpp"
#include "qiht/tones/symmetric.hpp"
#include "qiht/transforms/complex_pack.hpp"

namespace qiht {

// exp(2 pi i turns), for at most half a turn either way: Taylor's series of half the angle,
// squared.
template <class T>
EIGEN_ALWAYS_INLINE ComplexPack<T> unit_circle(const Pack<T>& turns) {
  const Pack<T> half = turns * kPi;
  const Pack<T> square = half * half;
  Pack<T> cosine = 1;
  Pack<T> sine = 1;
  for (int n = sizeof(T) == 4 ? 12 : 20; n > 0; n -= 2) {
    cosine = fnma(square * (1.0 / (n * (n - 1))), cosine, 1);
    sine = fnma(square * (1.0 / (n * (n + 1))), sine, 1);
  }
  const ComplexPack<T> root{cosine, sine * half};
  return root * root;
}

template <class T>
class Waves {
  using P = Pack<T>;
  using C = ComplexPack<T>;

 public:
  Waves(const Scene& scene, const SampleLayout& layout)
      : scene_(scene),
        layout_(layout),
        sets_(1 + layout.row_axes),
        column_times_(layout.column_times.begin(), layout.column_times.end()),
        half_((layout.rows + 1) / 2),
        pitch_(round_up(half_, P::kSize)),
        block_pitch_(line_stride<T>(2 * std::min(kWidth, layout.stride))),
        folded_(2 * half_ * block_pitch_) {}

  // The other functions take a fit with the frequencies that were last drawn.
  EIGEN_DONT_INLINE void draw(const ToneFit& fit) {
    waves_ = fit.waves();
    across_.resize(2 * waves_ * layout_.stride);
    down_.resize(2 * sets_ * waves_ * pitch_);
    block_.resize(2 * sets_ * waves_ * block_pitch_);
    for (Size k = 0; k < waves_; ++k) {
      const Frequency& w = fit.wave(k).frequency;
      const double last = w[scene_.axes - 1];
      const double* times = layout_.column_times.data();
      T* across = across_.data() + 2 * k * layout_.stride;
      draw_wave(
          layout_.stride, [=](Size c) { return last * times[c]; }, across, across + layout_.stride);
      const double* first = layout_.row_times[0].data();
      const double* second = layout_.row_times[1].data();
      T* cosines = down(kEven, 0, k);
      T* sines = down(kOdd, 0, k);
      draw_wave(half_, [=](Size r) { return w[0] * first[r] + w[1] * second[r]; }, cosines, sines);
      for (Size set = 1; set < sets_; ++set) {
        const double* own = layout_.row_times[set - 1].data();
        T* __restrict even = down(kEven, set, k);
        T* __restrict odd = down(kOdd, set, k);
        for (Size r = 0; r < half_; ++r) {
          even[r] = static_cast<T>(own[r]) * sines[r];
          odd[r] = static_cast<T>(own[r]) * cosines[r];
        }
      }
    }
  }

  // Writes the fit's samples or, given a change of its unknowns, J times that.
  EIGEN_DONT_INLINE void synthesise(const ToneFit& fit, const double* change, T* out) {
    const Unknowns unknowns(scene_, fit);
    const Size sets = change != nullptr ? sets_ : 1;
    each_block([&](Size l, Size first, Size width) {
      for (Size k = 0; k < waves_; ++k) {
        const std::complex<double> a = fit.wave(k).amplitudes[l];
        // The derivative of a exp(i w t) in w is i a t exp(i w t).
        const auto turned = [&](Size axis) {
          const bool moves = change != nullptr && k < fit.count();
          const double move = moves ? change[unknowns.amplitudes + k * scene_.axes + axis] : 0;
          return C{-a.imag() * move, a.real() * move};
        };
        const C constant = change != nullptr
                               ? C{change[unknowns.real(l, k)], change[unknowns.imaginary(l, k)]}
                               : C{a.real(), a.imag()};
        for (Size set = 0; set < sets; ++set) {
          const C factor = set == 0 ? constant : turned(set - 1);
          const C ramp = set == 0 ? turned(scene_.axes - 1) : C{0, 0};
          T* by_cosine = block(set == 0 ? kEven : kOdd, set, k);
          T* by_sine = block(set == 0 ? kOdd : kEven, set, k);
          for (Size c = 0; c < width; c += P::kSize) {
            const C value = across(k, first + c) * (factor + ramp * column_time(first + c));
            value.re.store(by_cosine + c);
            value.im.store(by_cosine + width + c);
            (-value.im).store(by_sine + c);
            value.re.store(by_sine + width + c);
          }
        }
      }
      for (const Parity parity : {kEven, kOdd})
        fused_product<T>(table(parity).transposed(), {block(parity, 0, 0), block_pitch_}, half_,
                         sets * waves_, scene_.parts * width, {folded(parity, 0), block_pitch_});
      each_pair(out, l, first, width, [&](T* even, T* odd, T* early, T* late) {
        (P::load(even) - P::load(odd)).store(late);
        (P::load(even) + P::load(odd)).store(early);
      });
    });
  }

  // out = J' samples.
  EIGEN_DONT_INLINE void correlate(const ToneFit& fit, const T* samples, std::vector<double>& out) {
    const Unknowns unknowns(scene_, fit);
    out.assign(unknowns.size(), 0);
    if (waves_ == 0) return;
    each_block([&](Size l, Size first, Size width) {
      each_pair(samples, l, first, width, [&](T* even, T* odd, const T* early, const T* late) {
        (early == late ? P::load(early) : P::load(early) + P::load(late)).store(even);
        (P::load(early) - P::load(late)).store(odd);
      });
      for (const Parity parity : {kEven, kOdd})
        fused_product<T>(table(parity), {folded(parity, 0), block_pitch_}, sets_ * waves_, half_,
                         scene_.parts * width, {block(parity, 0, 0), block_pitch_});
      for (Size k = 0; k < waves_; ++k) {
        const std::complex<double> a = fit.wave(k).amplitudes[l];
        const auto add_slope = [&](Size axis, const C& timed) {
          if (k < fit.count())
            out[unknowns.amplitudes + k * scene_.axes + axis] +=
                (timed.im * a.real() - timed.re * a.imag()).sum();
        };
        const auto load = [&](const T* at) {
          return C{P::load(at), scene_.parts == 2 ? P::load(at + width) : 0};
        };
        for (Size set = 0; set < sets_; ++set) {
          const T* by_cosine = block(set == 0 ? kEven : kOdd, set, k);
          const T* by_sine = block(set == 0 ? kOdd : kEven, set, k);
          C plain{0, 0};
          C timed{0, 0};
          for (Size c = 0; c < width; c += P::kSize) {
            const C value =
                across(k, first + c).conjugate() * load(by_cosine + c).minus_i(load(by_sine + c));
            plain = plain + value;
            timed = timed + value * column_time(first + c);
          }
          if (set > 0) {
            add_slope(set - 1, plain);
            continue;
          }
          out[unknowns.real(l, k)] += plain.re.sum();
          out[unknowns.imaginary(l, k)] += plain.im.sum();
          add_slope(scene_.axes - 1, timed);
        }
      }
    });
  }

  // out = J' diag(weights) J for one snapshot's amplitudes and the frequencies, in double
  // precision. Samples whose weight is not above `least` are passed over.
  EIGEN_DONT_INLINE void curvature(const ToneFit& fit, Size snapshot, const T* weights, T least,
                                   Worker& worker, Symmetric& out) {
    const Size size = 2 * waves_ + fit.count() * scene_.axes;
    out.reset(size);
    jacobian_.resize(size * kRunStride);
    if (snapshot == 0) unfold();
    Size count = 0;
    for (Size line = 0; line < layout_.lines; ++line) {
      const T* own = weights + layout_.start(snapshot, 0, line);
      for (Size c = 0; c < layout_.columns; ++c) {
        run_[count] = {line, c, own[c]};
        count += static_cast<Size>(own[c] > least);
        if (count < kRun) continue;
        if (worker.stop_requested()) return;
        add_run(fit, snapshot, std::exchange(count, 0), out);
      }
    }
    if (count > 0) add_run(fit, snapshot, count, out);
  }

 private:
  // The columns, and the samples, that are taken at once to stay in the cache.
  static constexpr Size kWidth = 128;
  static constexpr Size kRun = 128;
  static constexpr Size kRunStride = kRun + 8;

  struct Sample {
    Size line;
    Size column;
    double weight;
  };

  using Aligned = std::vector<T, Eigen::aligned_allocator<T>>;
  enum Parity : std::uint8_t { kEven, kOdd };

  T* down(Parity parity, Size set, Size k) {
    return down_.data() + ((parity * sets_ + set) * waves_ + k) * pitch_;
  }
  Strided<T> table(Parity parity) { return {down(parity, 0, 0), pitch_, 1}; }
  T* block(Parity parity, Size set, Size k) {
    return block_.data() + ((parity * sets_ + set) * waves_ + k) * block_pitch_;
  }
  T* folded(Parity parity, Size row) {
    return folded_.data() + (parity * half_ + row) * block_pitch_;
  }
  P column_time(Size column) const { return P::load(column_times_.data() + column); }
  C across(Size k, Size column) const {
    const T* at = across_.data() + 2 * k * layout_.stride + column;
    return {P::load(at), P::load(at + layout_.stride)};
  }

  template <class Visit>
  void each_block(const Visit& visit) const {
    for (Size l = 0; l < scene_.snapshots; ++l) {
      for (Size first = 0; first < layout_.stride; first += kWidth)
        visit(l, first, std::min(kWidth, layout_.stride - first));
    }
  }

  // Visits each pack of a block's even and odd parts, and of the two rows that they stand for.
  template <class Value, class Visit>
  EIGEN_ALWAYS_INLINE void each_pair(Value* samples, Size l, Size first, Size width,
                                     const Visit& visit) {
    for (int part = 0; part < scene_.parts; ++part) {
      for (Size r = 0; r < half_; ++r) {
        T* even = folded(kEven, r) + part * width;
        T* odd = folded(kOdd, r) + part * width;
        Value* early = samples + layout_.start(l, part, r) + first;
        Value* late = samples + layout_.start(l, part, layout_.rows - 1 - r) + first;
        for (Size c = 0; c < width; c += P::kSize) visit(even + c, odd + c, early + c, late + c);
      }
    }
  }

  // Writes the cosines and the sines of some angles, padded to whole packs.
  template <class Angle>
  static void draw_wave(Size count, const Angle angle, T* out, T* sines) {
    constexpr double kRounder = 0x1.8p52;  // Adding it rounds to a whole number.
    const Size length = round_up(count, P::kSize);
    for (Size i = 0; i < count; ++i) {
      const double turns = angle(i) * (1 / (2 * kPi));
      out[i] = static_cast<T>(turns - ((turns + kRounder) - kRounder));
    }
    std::fill(out + count, out + length, T{0});
    for (Size i = 0; i < length; i += P::kSize) {
      const C value = unit_circle(P::load(out + i));
      value.re.store(out + i);
      value.im.store(sines + i);
    }
  }

  void unfold() {
    const Size rows = layout_.rows;
    by_line_.resize(2 * waves_ * layout_.lines);
    for (Size k = 0; k < waves_; ++k) {
      T* of_real = by_line_.data() + 2 * k * layout_.lines;
      T* of_imaginary = of_real + layout_.lines;
      for (Size r = 0; r < half_; ++r) {
        of_real[r] = of_real[rows - 1 - r] = down(kEven, 0, k)[r];
        of_imaginary[r] = -(of_imaginary[rows - 1 - r] = down(kOdd, 0, k)[r]);
      }
      for (Size r = 0; scene_.parts == 2 && r < rows; ++r) {
        of_real[rows + r] = -of_imaginary[r];
        of_imaginary[rows + r] = of_real[r];
      }
    }
  }

  void add_run(const ToneFit& fit, Size snapshot, Size count, Symmetric& out) {
    const Size length = round_up(count, Pack<double>::kSize);
    std::fill(run_.begin() + count, run_.begin() + length, Sample{0, 0, 0});
    double roots[kRun];
    double times[kMostAxes][kRun];
    for (Size i = 0; i < length; ++i) roots[i] = std::sqrt(run_[i].weight);
    for (Size i = 0; i < length; ++i) {
      const Size line = run_[i].line;
      for (int axis = 0; axis < scene_.axes; ++axis)
        times[axis][i] = layout_.row_times[axis][line < layout_.rows ? line : line - layout_.rows];
      times[scene_.axes - 1][i] += layout_.column_times[run_[i].column];
    }
    const auto by = [&](Size unknown) { return jacobian_.data() + unknown * kRunStride; };
    for (Size k = 0; k < waves_; ++k) {
      const T* of_real = by_line_.data() + 2 * k * layout_.lines;
      const T* of_imaginary = of_real + layout_.lines;
      const T* cosines = across_.data() + 2 * k * layout_.stride;
      const T* sines = cosines + layout_.stride;
      double* __restrict by_real = by(k);
      double* __restrict by_imaginary = by(waves_ + k);
      for (Size i = 0; i < length; ++i) {
        const Size line = run_[i].line;
        const Size c = run_[i].column;
        by_real[i] = roots[i] * (of_real[line] * cosines[c] + of_imaginary[line] * sines[c]);
        by_imaginary[i] = roots[i] * (of_imaginary[line] * cosines[c] - of_real[line] * sines[c]);
      }
      const std::complex<double> a = fit.wave(k).amplitudes[snapshot];
      for (int axis = 0; k < fit.count() && axis < scene_.axes; ++axis) {
        double* __restrict by_frequency = by(2 * waves_ + k * scene_.axes + axis);
        for (Size i = 0; i < length; ++i)
          by_frequency[i] = times[axis][i] * (a.real() * by_imaginary[i] - a.imag() * by_real[i]);
      }
    }
    const Size size = 2 * waves_ + fit.count() * scene_.axes;
    for (Size top = 0; top < size; top += kTileRows) {
      const double* left[kTileRows];
      for (Size i = 0; i < kTileRows; ++i) left[i] = by(std::min(top + i, size - 1));
      for (Size side = 0; side < std::min(top + kTileRows, size); side += kTileColumns) {
        const double* right[kTileColumns];
        for (Size j = 0; j < kTileColumns; ++j) right[j] = by(std::min(side + j, size - 1));
        double tile[kTileRows][kTileColumns];
        dot_tile(left, right, length, tile);
        for (Size i = 0; i < std::min(kTileRows, size - top); ++i) {
          for (Size j = 0; j < std::min(kTileColumns, size - side); ++j)
            out(top + i, side + j) += tile[i][j];
        }
      }
    }
  }

  Scene scene_;
  const SampleLayout& layout_;
  Size sets_;  // U itself, and U times the rows' times along each axis.
  Size waves_ = 0;
  std::vector<T> column_times_;
  Size half_;  // Of the rows, with any middle one.
  Size pitch_;
  Size block_pitch_;
  Padded<T> folded_;        // A block of samples, as (parities, half, parts, columns).
  Aligned across_;          // V, as (waves, parts, columns).
  std::vector<T> down_;     // The sets' cosines and sines, as (parities, sets, waves, half).
  Aligned block_;           // What each of those is multiplied by, or correlates with.
  std::vector<T> by_line_;  // What V's two parts add to each line, as (waves, parts, lines).
  std::array<Sample, kRun> run_{};
  std::vector<double> jacobian_;  // Of a run, times the roots of the weights.
};

}  // namespace qiht
