// Convolution by the FFT. Unless the convolution is circular, the grid is padded so that nothing
// wraps around.
//
// A complex vector z is simply multiplied by the response: Y = H Z. For a real line, the even and
// the odd samples of each row are the parts of z, which halves the transforms. With the responses E
// and O of the even and the odd taps, and w the delay by one pair of samples,
//   Y_k = a_k Z_k + b_k conj(Z_-k),   a = E + i (1 - w) O / 2,   b = i (1 + w) O / 2.
#pragma once

#include "qiht/transforms/fourier.hpp"
#include "qiht/transforms/rearrange.hpp"
#include "qiht/types/operators.hpp"

namespace qiht {

template <class T>
class SpectralConvolution {
  using Sizes = Convolution::Sizes;

 public:
  struct Workspace {
    typename FourierTransform<T>::Workspace fourier;
    Buffer<T> spectra;
  };

  // With two `planes` it maps complex vectors. With one it maps real lines, whose rows must have an
  // even length if they wrap around.
  SpectralConvolution(const Convolution& c, int planes)
      : signal_(c.signal),
        output_(c.output),
        paired_(planes == 1),
        height_(period(c, 0)),
        width_(!paired_  ? period(c, 1)
               : c.wraps ? c.signal[1] / 2
                         : fast_length((period(c, 1) + 1) / 2)),
        plane_(line_stride<T>(height_ * width_)),
        fourier_({height_, width_}),
        response_((paired_ ? 4 : 2) * plane_) {
    find_response(c);
  }

  Workspace workspace() const { return {fourier_.workspace(), Buffer<T>(4 * plane_)}; }

  void apply(Direction direction, const T* in, T* out, Workspace& work) const {
    const bool forward = direction == Direction::kForward;
    const Planes<T> z{work.spectra.data(), work.spectra.data() + plane_};
    const Planes<T> y = z + 2 * plane_;
    embed(in, forward ? signal_ : output_, y);
    fourier_.apply(y, z, 1, work.fourier);
    forward ? multiply<false>(z, y) : multiply<true>(z, y);
    fourier_.apply(y.traded(), z.traded(), 1, work.fourier);
    crop(z, forward ? output_ : signal_, out);
  }

 private:
  static Size period(const Convolution& c, int axis) {
    if (c.wraps) return c.signal[axis];
    const Size reach = c.taps[axis] - 1 - c.shift[axis];
    return fast_length(std::max(c.signal[axis] + reach, c.output[axis] + c.shift[axis]));
  }

  // Computes the response in double precision. It is divided by the size, since the inverse
  // transform is not normalised.
  void find_response(const Convolution& c) {
    const Size size = height_ * width_;
    const Size phases = paired_ ? 2 : 1;
    std::vector<double> taps(2 * phases * size);
    for (Size t = 0; t < static_cast<Size>(c.kernel.size()); ++t) {
      const Size column = wrapped(t % c.taps[1] - c.shift[1], phases * width_);
      const Size at = wrapped(t / c.taps[1] - c.shift[0], height_) * width_ + column / phases;
      taps[2 * (column % phases) * size + at] += c.kernel[t].real();
      taps[(2 * (column % phases) + 1) * size + at] += c.kernel[t].imag();
    }
    const FourierTransform<double> fourier({height_, width_}, phases, 2 * size);
    auto work = fourier.workspace();
    const Planes<double> all{taps.data(), taps.data() + size};
    fourier.apply(all, all, 1 / static_cast<double>(size), work);
    const RootsOfUnity delay(width_);
    const auto put = [&](Size plane, Size at, std::complex<double> value) {
      response_.data()[plane * plane_ + at] = static_cast<T>(value.real());
      response_.data()[(plane + 1) * plane_ + at] = static_cast<T>(value.imag());
    };
    for (Size at = 0; at < size; ++at) {
      const std::complex<double> even(all.re[at], all.im[at]);
      if (!paired_) {
        put(0, at, even);
        continue;
      }
      const std::complex<double> half_i_odd(-all.im[2 * size + at] / 2, all.re[2 * size + at] / 2);
      const std::complex<double> delayed = delay(at % width_) * half_i_odd;
      put(0, at, even + half_i_odd - delayed);
      put(2, at, half_i_odd + delayed);
    }
  }

  void embed(const T* in, const Sizes& sizes, Planes<T> z) const {
    parallel_for(height_, 2 * width_, [&](Size begin, Size end, Size /*thread*/) {
      for (Size i = begin; i < end; ++i) {
        const Planes<T> row = z + i * width_;
        const Size count = i < sizes[0] ? sizes[1] : 0;
        const Size filled = paired_ ? count / 2 : count;
        for (T* part : {row.re, row.im}) std::fill(part + filled, part + width_, T{0});
        if (count == 0) continue;
        const T* line = in + i * sizes[1];
        if (paired_) {
          split_pairs(line, filled, row.re, row.im);
          if (count % 2 == 1) row.re[filled] = line[count - 1];
        } else {
          std::copy_n(line, count, row.re);
          std::copy_n(line + sizes[0] * sizes[1], count, row.im);
        }
      }
    });
  }

  void crop(Planes<T> z, const Sizes& sizes, T* out) const {
    if (!paired_) {
      copy_rows(z.re, width_, sizes[0], sizes[1], out, sizes[1]);
      return copy_rows(z.im, width_, sizes[0], sizes[1], out + sizes[0] * sizes[1], sizes[1]);
    }
    parallel_for(sizes[0], sizes[1], [&](Size begin, Size end, Size /*thread*/) {
      for (Size i = begin; i < end; ++i) {
        const Planes<T> row = z + i * width_;
        join_pairs(row.re, row.im, sizes[1] / 2, out + i * sizes[1]);
        if (sizes[1] % 2 == 1) out[(i + 1) * sizes[1] - 1] = row.re[sizes[1] / 2];
      }
    });
  }

  // The adjoint has conj(a_k) for a_k, and b_-k for b_k.
  template <bool kAdjoint>
  void multiply(Planes<T> z, Planes<T> y) const {
    const Planes<const T> a{response_.data(), response_.data() + plane_};
    const auto in_row = [=](Size row, Size first, Size last, Size mirror) {
      each_pack<T>(row + first, row + last, [=, paired = paired_](Size at, auto lanes) {
        const auto own = lanes.load(a, at);
        auto sum = (kAdjoint ? own.conjugate() : own) * lanes.load(z, at);
        if (paired) {
          const Size opposite = mirror - (at - row);
          const Planes<const T> b = a + 2 * plane_;
          sum = sum + (kAdjoint ? lanes.load_reversed(b, opposite) : lanes.load(b, at)) *
                          lanes.load_reversed(z, opposite).conjugate();
        }
        lanes.store(sum, y, at);
      });
    };
    parallel_for(height_, 2 * width_, [&](Size begin, Size end, Size /*thread*/) {
      for (Size i = begin; i < end; ++i) {
        const Size mirror = (height_ - i) % height_ * width_;
        in_row(i * width_, 0, 1, mirror);
        parallel_ranges(width_ - 1, [&](Size first, Size last) {
          in_row(i * width_, first + 1, last + 1, mirror + width_);
        });
      }
    });
  }

  Sizes signal_;
  Sizes output_;
  bool paired_;
  Size height_;  // The height of z.
  Size width_;
  Size plane_;
  FourierTransform<T> fourier_;
  Buffer<T> response_;  // The planes of a, and then of b.
};

}  // namespace qiht
