#include "qiht/transforms/fourier.hpp"

#include <numeric>

namespace qiht {

template <class T>
class FourierTransform<T>::Axis : public Interface {
 public:
  virtual Size strip_room() const = 0;
  virtual Size line_room() const { return 0; }
  virtual void apply(Planes<const T> in, Planes<T> out, double factor, Workspace& work) const = 0;
};

// An axis whose lines go through the FFT a strip at a time.
template <class T>
class FourierTransform<T>::ShortAxis final : public Axis {
  using C = ComplexPack<T>;

 public:
  explicit ShortAxis(const AxisLines& lines)
      : lines_(lines), fft_(lines.length), in_order_(lines.length) {
    std::iota(in_order_.begin(), in_order_.end(), 0);
  }

  Size strip_room() const override { return fft_.room(); }
  const std::vector<Index>& places() const { return fft_.places(); }

  void apply(Planes<const T> in, Planes<T> out, double factor, Workspace& work) const override {
    apply(in, nullptr, out, lines_, factor, work);
  }

  // Transforms the lines, multiplies them by `twiddles` unless that is null, and writes them in the
  // layout `to`. The twiddles are arrays of ComplexPack, one for each way of each strip.
  void apply(Planes<const T> in, const T* twiddles, Planes<T> out, const AxisLines& to,
             double factor, Workspace& work) const {
    constexpr Size kLines = Strip<T>::kLines;
    const Size length = lines_.length;
    const Size strips = (lines_.count + kLines - 1) / kLines;
    parallel_for(strips, 2 * kLines * length, [&](Size begin, Size end, Size thread) {
      Strip<T>& strip = work.strips[thread];
      for (Size first = begin * kLines; first < end * kLines; first += kLines) {
        strip.read(in.re, lines_, first, 0, in_order_.data());
        strip.read(in.im, lines_, first, 1, in_order_.data());
        for (Size w = 0; w < strip.ways(lines_, first); ++w) {
          T* way = strip.way(w);
          fft_.forward(way);
          if (twiddles == nullptr) continue;
          const T* own = twiddles + 2 * (first + w * Pack<T>::kSize) * length;
          for (Size i = 0; i < length; ++i) (C::load(way, i) * C::load(own, i)).store(way, i);
        }
        strip.write(out.re, to, first, 0, places().data(), static_cast<T>(factor));
        strip.write(out.im, to, first, 1, places().data(), static_cast<T>(factor));
      }
    });
  }

 private:
  AxisLines lines_;
  Fft<T> fft_;
  std::vector<Index> in_order_;
};

// An axis whose lines are transformed one at a time. Each is folded into a matrix of rows x columns
// entries, whose own lines fill the strips (Bailey's four-step FFT):
//   X[k + rows l] = sum_c w_columns^(c l) w_n^(c k) sum_r w_rows^(r k) x[r columns + c].
// A length with no suitable divisor uses Bluestein's algorithm, through a length that has one.
template <class T>
class FourierTransform<T>::LongAxis final : public Axis {
 public:
  explicit LongAxis(const AxisLines& lines)
      : lines_(lines),
        size_(rows_of(lines.length) >= kFewestRows ? lines.length : chirp_size(lines.length)),
        plane_(line_stride<T>(size_)),
        rows_(rows_of(size_)),
        down_(AxisLines::of({rows_, size_ / rows_}, 0)),
        across_(AxisLines::of({size_ / rows_, rows_}, 0)),
        twiddles_(2 * rows_ * round_up(size_ / rows_, Pack<T>::kSize)) {
    constexpr Size kLanes = Pack<T>::kSize;
    const RootsOfUnity root(size_);
    for (Size c = 0; c < round_up(size_ / rows_, kLanes); ++c) {
      T* lane = twiddles_.data() + 2 * (c - c % kLanes) * rows_ + c % kLanes;
      for (Size k = 0; k < rows_; ++k) {
        // A lane with no line must go on repeating the last.
        const std::complex<double> twiddle = root(std::min(c, size_ / rows_ - 1) * k);
        lane[2 * kLanes * down_.places()[k]] = static_cast<T>(twiddle.real());
        lane[2 * kLanes * down_.places()[k] + kLanes] = static_cast<T>(twiddle.imag());
      }
    }
    if (size_ != lines.length) plan_chirp();
  }

  Size strip_room() const override { return std::max(down_.strip_room(), across_.strip_room()); }
  Size line_room() const override { return (copies() ? 4 : 2) * plane_; }

  void apply(Planes<const T> in, Planes<T> out, double factor, Workspace& work) const override {
    const Size length = lines_.length;
    const Size step = lines_.step;
    for (Size line = 0; line < lines_.count; ++line) {
      const Planes<const T> from = in + lines_.start(line);
      const Planes<T> to = out + lines_.start(line);
      if (!copies()) {
        folded(from, to, factor, work);
        continue;
      }
      const Planes<T> copy = planes(work, 1);
      parallel_each(length, [=](Size i) {
        copy.re[i] = from.re[i * step];
        copy.im[i] = from.im[i * step];
      });
      chirp_.empty() ? folded(copy, copy, factor, work) : convolve_with_chirp(copy, factor, work);
      parallel_each(length, [=](Size i) {
        to.re[i * step] = copy.re[i];
        to.im[i * step] = copy.im[i];
      });
    }
  }

 private:
  static constexpr Size kFewestRows = 5;

  // The largest divisor up to the square root.
  static Size rows_of(Size length) {
    auto rows = static_cast<Size>(std::sqrt(static_cast<double>(length)));
    while (length % rows != 0) --rows;
    return rows;
  }

  static Size chirp_size(Size length) {
    constexpr Size kSquare = 64;  // A multiple of this folds well.
    return kSquare * fast_length((2 * length + kSquare - 1) / kSquare);
  }

  bool copies() const { return lines_.step > 1 || size_ != lines_.length; }

  Planes<T> planes(Workspace& work, Size which) const {
    return Planes<T>{work.lines.data(), work.lines.data() + plane_} + 2 * which * plane_;
  }

  void folded(Planes<const T> in, Planes<T> out, double factor, Workspace& work) const {
    const Planes<T> turned = in.re == out.re ? planes(work, 0) : out;
    down_.apply(in, twiddles_.data(), turned, {rows_, 1, size_ / rows_, rows_}, 1, work);
    across_.apply(turned, out, factor, work);
  }

  // As in `Fft::plan_chirp`.
  void plan_chirp() {
    const Size length = lines_.length;
    const RootsOfUnity root(2 * length);
    chirp_.resize(2 * length);
    chirp_spectrum_.resize(2 * size_);
    const Planes<T> filter{chirp_spectrum_.data(), chirp_spectrum_.data() + size_};
    for (Size j = 0; j < length; ++j) {
      const std::complex<T> c(root(j * j));
      filter.re[j] = filter.re[(size_ - j) % size_] = chirp_[j] = c.real();
      filter.im[j] = filter.im[(size_ - j) % size_] = -(chirp_[length + j] = c.imag());
    }
    Workspace work{strips_for_threads<T>(strip_room()), Buffer<T>(2 * plane_)};
    folded(filter, filter, 1 / static_cast<double>(size_), work);
  }

  void convolve_with_chirp(Planes<T> x, double factor, Workspace& work) const {
    const auto multiply = [&](const std::vector<T>& planar) {
      const auto count = static_cast<Size>(planar.size() / 2);
      parallel_each(count, [x, re = planar.data(), im = planar.data() + count](Size i) {
        const T real = x.re[i] * re[i] - x.im[i] * im[i];
        x.im[i] = x.re[i] * im[i] + x.im[i] * re[i];
        x.re[i] = real;
      });
    };
    multiply(chirp_);
    for (T* part : {x.re, x.im}) std::fill(part + lines_.length, part + size_, T{0});
    folded(x, x, 1, work);
    multiply(chirp_spectrum_);
    folded(x.traded(), x.traded(), factor, work);
    multiply(chirp_);
  }

  AxisLines lines_;
  Size size_;  // The number of entries in the folded matrix.
  Size plane_;
  Size rows_;
  ShortAxis down_;
  ShortAxis across_;
  Buffer<T> twiddles_;
  std::vector<T> chirp_;
  std::vector<T> chirp_spectrum_;
};

template <class T>
FourierTransform<T>::FourierTransform(const std::vector<Size>& grid, Size count, Size stride)
    : stride_(stride) {
  std::vector<Size> lengths;
  std::copy_if(grid.begin(), grid.end(), std::back_inserter(lengths), [](Size n) { return n > 1; });
  if (lengths.empty()) lengths.push_back(1);
  if (lengths.size() > 1) repeats_ = count;
  // The last axis comes first: it may go from `in` to `out` with no copy.
  for (std::size_t axis = lengths.size(); axis-- > 0;) {
    const AxisLines lines = lengths.size() > 1 ? AxisLines::of(lengths, axis)
                                               : AxisLines::of(lengths, axis, count, stride);
    if (suits_strips<T>(lines)) {
      axes_.push_back(std::make_unique<ShortAxis>(lines));
    } else {
      axes_.push_back(std::make_unique<LongAxis>(lines));
    }
  }
}

template <class T>
FourierTransform<T>::~FourierTransform() = default;

template <class T>
auto FourierTransform<T>::workspace() const -> Workspace {
  Size strip_room = 0;
  Size line_room = 0;
  for (const auto& axis : axes_) {
    strip_room = std::max(strip_room, axis->strip_room());
    line_room = std::max(line_room, axis->line_room());
  }
  return {strips_for_threads<T>(strip_room), Buffer<T>(line_room)};
}

template <class T>
void FourierTransform<T>::apply(Planes<const T> in, Planes<T> out, double factor,
                                Workspace& work) const {
  for (Size i = 0; i < repeats_; ++i) {
    const Planes<T> to = out + i * stride_;
    axes_[0]->apply(in + i * stride_, to, factor, work);
    for (std::size_t axis = 1; axis < axes_.size(); ++axis) axes_[axis]->apply(to, to, 1, work);
  }
}

template class FourierTransform<float>;
template class FourierTransform<double>;

}  // namespace qiht
