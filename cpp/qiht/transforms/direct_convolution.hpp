// Convolution as a sum over the taps that are not zero.
#pragma once

#include "qiht/transforms/filter.hpp"
#include "qiht/transforms/rearrange.hpp"
#include "qiht/types/operators.hpp"

namespace qiht {

// The adjoint of a convolution is one with the kernel reversed and conjugated.
inline Convolution adjoint_of(const Convolution& c) {
  Convolution adjoint{c.output, c.signal, c.taps,
                      {},       c.wraps,  {c.kernel.rbegin(), c.kernel.rend()}};
  for (const int axis : {0, 1}) adjoint.shift[axis] = c.taps[axis] - 1 - c.shift[axis];
  for (std::complex<double>& tap : adjoint.kernel) tap = std::conj(tap);
  return adjoint;
}

// The input is first copied with a margin, so that every tap reads a contiguous line.
template <class T>
class DirectConvolution {
 public:
  // With two `planes` it maps complex vectors, and with one it maps real lines.
  DirectConvolution(const Convolution& c, int planes)
      : input_(c.signal),
        output_(c.output),
        wraps_(c.wraps),
        planes_(planes),
        first_{c.shift[0] + 1 - c.taps[0], c.shift[1] + 1 - c.taps[1]},
        height_(c.output[0] + c.taps[0] - 1),
        width_(c.output[1] + c.taps[1] - 1),
        stride_(line_stride<T>(round_up(width_, kCacheLine / sizeof(T)))) {
    for (Size t = 0; t < static_cast<Size>(c.kernel.size()); ++t) {
      const std::complex<double> tap = c.kernel[c.kernel.size() - 1 - t];
      for (int source = 0; tap != 0.0 && source < planes; ++source) {
        offsets_.push_back((source * height_ + t / c.taps[1]) * stride_ + t % c.taps[1]);
        weights_.push_back(static_cast<T>(source == 0 ? tap.real() : -tap.imag()));
        if (planes == 2) weights_.push_back(static_cast<T>(source == 0 ? tap.imag() : tap.real()));
      }
    }
  }

  Size room() const { return planes_ * height_ * stride_; }

  // `scratch` holds room() values, and must not overlap `in` or `out`. `out` may be `in`.
  void apply(const T* in, T* out, T* scratch) const {
    each_piece(planes_ * height_, width_, 1, [&](Size row, Size begin, Size count) {
      const Size i = row % height_ + first_[0];
      T* to = scratch + row * stride_ + begin;
      if (!wraps_ && (i < 0 || i >= input_[0])) return void(std::fill_n(to, count, T{0}));
      extend(in + (row / height_ * input_[0] + wrapped(i, input_[0])) * input_[1],
             begin + first_[1], count, to);
    });
    const auto taps = static_cast<Size>(offsets_.size());
    each_piece(output_[0], output_[1], 1 + taps / 8, [&](Size row, Size begin, Size count) {
      const T* base = scratch + row * stride_ + begin;
      T* to = out + row * output_[1] + begin;
      planes_ == 1 ? ShiftedSum<1, T>{base, offsets_.data(), weights_.data(), taps}(count, {to})
                   : ShiftedSum<2, T>{base, offsets_.data(), weights_.data(), taps}(
                         count, {to, to + output_[0] * output_[1]});
    });
  }

 private:
  // Calls visit(row, first entry, entries) on pieces of rows. `cost` is the work per entry, which
  // decides how many threads are used.
  template <class Visit>
  static void each_piece(Size rows, Size width, Size cost, const Visit& visit) {
    constexpr Size kPiece = 4096;
    const Size pieces = (width + kPiece - 1) / kPiece;
    parallel_for(rows * pieces, cost * width / pieces, [&](Size begin, Size end, Size /*thread*/) {
      for (Size i = begin; i < end; ++i)
        visit(i / pieces, i % pieces * kPiece, std::min(kPiece, width - i % pieces * kPiece));
    });
  }

  void extend(const T* line, Size start, Size count, T* to) const {
    if (wraps_) return copy_periodic(line, input_[1], start, count, to);
    const Size before = std::clamp<Size>(-start, 0, count);
    const Size within = std::clamp<Size>(input_[1] - start - before, 0, count - before);
    std::fill_n(to, before, T{0});
    if (within > 0) std::copy_n(line + start + before, within, to + before);
    std::fill(to + before + within, to + count, T{0});
  }

  Convolution::Sizes input_;
  Convolution::Sizes output_;
  bool wraps_;
  int planes_;
  Convolution::Sizes first_;  // The entry of the input that the copy starts with.
  Size height_;               // The height of the copy.
  Size width_;
  Size stride_;
  std::vector<Size> offsets_;
  std::vector<T> weights_;
};

}  // namespace qiht
