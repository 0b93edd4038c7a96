#include "qiht/transforms/cosine.hpp"

namespace qiht {

// Two strips of real lines go through the FFT as the parts of one. With w = exp(-i pi k / 2n),
//   X_k = (w V_k + conj(w) V_(n-k)) / 2,   X_(n-k) = i (w V_k - conj(w) V_(n-k)) / 2
// holds for complex lines too, so the parts need not be separated.
template <class T>
class CosineTransform<T>::ShortAxis {
  using C = ComplexPack<T>;
  static constexpr Size kLines = Strip<T>::kLines;

 public:
  explicit ShortAxis(const AxisLines& lines) : lines_(lines), fft_(lines.length) {
    const Size n = lines.length;
    const RootsOfUnity root(4 * n);
    for (Size j = 0; j < n; ++j)
      reordered_.push_back(static_cast<Index>(j % 2 == 0 ? j / 2 : n - 1 - j / 2));
    for (Size k = 0; 2 * k <= n; ++k) twiddles_.emplace_back(root(k) * std::sqrt(0.5));
  }

  Size room() const { return fft_.room(); }

  void apply(bool inverse, const T* in, T* out, double factor, Workspace& work) const {
    const Index* from = inverse ? fft_.places().data() : reordered_.data();
    const Index* to = inverse ? reordered_.data() : fft_.places().data();
    const auto scale = static_cast<T>(factor / std::sqrt(static_cast<double>(lines_.length)));
    const Size pairs = (lines_.count + 2 * kLines - 1) / (2 * kLines);
    parallel_for(pairs, 2 * kLines * lines_.length, [&](Size begin, Size end, Size thread) {
      Strip<T>& strip = work.strips[thread];
      for (Size first = 2 * kLines * begin; first < 2 * kLines * end; first += 2 * kLines) {
        const Size ways = strip.ways(lines_, first);
        for (Size w = strip.ways(lines_, first + kLines); w < ways; ++w)
          std::fill_n(strip.way(w), lines_.length * C::kNumbers, T{0});
        for (const int part : {0, 1}) strip.read(in, lines_, first + part * kLines, part, from);
        for (Size w = 0; w < ways; ++w) inverse ? synthesise(strip.way(w)) : analyse(strip.way(w));
        for (const int part : {0, 1})
          strip.write(out, lines_, first + part * kLines, part, to, scale);
      }
    });
  }

 private:
  void analyse(T* x) const {
    fft_.forward(x);
    const Index* places = fft_.places().data();
    for (Size k = 1, n = lines_.length; 2 * k <= n; ++k) {
      const C low = C::load(x, places[k]).times(twiddles_[k]);
      const C high = C::load(x, places[n - k]).times(std::conj(twiddles_[k]));
      C{high.im - low.im, low.re - high.re}.store(x, places[n - k]);
      (low + high).store(x, places[k]);
    }
  }

  // The transpose of `analyse`.
  void synthesise(T* x) const {
    const Index* places = fft_.places().data();
    for (Size k = 1, n = lines_.length; 2 * k <= n; ++k) {
      const C low = C::load(x, places[k]);
      const C high = C::load(x, places[n - k]);
      low.plus_i(high).times(twiddles_[k]).store(x, places[n - k]);
      low.minus_i(high).times(std::conj(twiddles_[k])).store(x, places[k]);
    }
    fft_.backward(x);
  }

  AxisLines lines_;
  Fft<T> fft_;
  std::vector<Index> reordered_;
  std::vector<std::complex<T>> twiddles_;
};

// An axis whose lines are transformed one at a time. For even n, consecutive pairs of v form the
// real and imaginary parts of z, whose transform has the length h = n / 2. Then X_k - i X_(n-k) =
// a_k Z_k + b_k conj(Z_(h-k)). For odd n, z is v itself, and X_k = Re(a_k Z_k).
template <class T>
class CosineTransform<T>::LongAxis {
  using Work = typename FourierTransform<T>::Workspace;

 public:
  explicit LongAxis(const AxisLines& lines)
      : lines_(lines),
        n_(lines.length),
        h_(n_ % 2 == 0 ? n_ / 2 : n_),
        plane_(line_stride<T>(h_)),
        fourier_({h_}),
        weights_((h_ < n_ ? 4 : 2) * plane_) {
    const RootsOfUnity root(4 * n_);
    const auto put = [&](Size plane, Size k, std::complex<double> weight) {
      weights_.data()[plane * plane_ + k] = static_cast<T>(weight.real());
      weights_.data()[(plane + 1) * plane_ + k] = static_cast<T>(weight.imag());
    };
    for (Size k = 1; k < h_; ++k) {
      const std::complex<double> turned(-root(5 * k).imag(), root(5 * k).real());
      put(0, k, h_ < n_ ? (root(k) - turned) * std::sqrt(0.5) : root(k) * std::sqrt(2.0));
      if (h_ < n_) put(2, k, (root(k) + turned) * std::sqrt(0.5));
    }
    put(0, 0, 1);
  }

  Size room() const { return 2 * plane_ + (lines_.step > 1 ? n_ : 0); }
  Work workspace() const { return fourier_.workspace(); }

  void apply(bool inverse, const T* in, T* out, double factor, T* scratch, Work& work) const {
    const Planes<T> z{scratch, scratch + plane_};
    const Size step = lines_.step;
    T* copy = scratch + 2 * plane_;
    factor /= std::sqrt(static_cast<double>(n_));
    for (Size line = 0; line < lines_.count; ++line) {
      const T* from = in + lines_.start(line);
      T* to = out + lines_.start(line);
      if (step > 1) parallel_each(n_, [=](Size i) { copy[i] = from[i * step]; });
      const T* source = step > 1 ? copy : from;
      T* target = step > 1 ? copy : to;
      if (inverse) {
        to_spectrum(source, z);
        fourier_.apply(z.traded(), z.traded(), factor, work);
        reorder(target, z, [](T& sample, const T& own) { sample = own; });
      } else {
        if (h_ == n_) std::fill_n(z.im, h_, T{0});
        reorder(source, z, [](const T& sample, T& own) { own = sample; });
        fourier_.apply(z, z, factor, work);
        from_spectrum(z, target);
      }
      if (step > 1) parallel_each(n_, [=](Size i) { to[i * step] = copy[i]; });
    }
  }

 private:
  // Calls pair(sample, its place in z) for each sample.
  template <class Sample, class Pair>
  void reorder(Sample* x, Planes<T> z, Pair pair) const {
    const Size last = h_ - 1;
    if (h_ == n_) {
      for (Size j = 0; j < n_; ++j) pair(x[j], z.re[j % 2 == 0 ? j / 2 : last - j / 2]);
      return;
    }
    parallel_for(n_ / 4, 4, [&](Size begin, Size end, Size /*thread*/) {
      pair_fours(x, z.re, z.im, z.re + last, z.im + last, begin, end, pair);
    });
    if (n_ % 4 == 2) {
      pair(x[n_ - 2], z.re[n_ / 4]);
      pair(x[n_ - 1], z.im[n_ / 4]);
    }
  }

  template <class Sample, class Pair>
  static EIGEN_DONT_INLINE void pair_fours(Sample* __restrict x, T* __restrict re, T* __restrict im,
                                           T* __restrict last_re, T* __restrict last_im, Size begin,
                                           Size end, Pair pair) {
    for (Size j = begin; j < end; ++j) {
      pair(x[4 * j], re[j]);
      pair(x[4 * j + 1], last_im[-j]);
      pair(x[4 * j + 2], im[j]);
      pair(x[4 * j + 3], last_re[-j]);
    }
  }

  Planes<const T> a() const { return {weights_.data(), weights_.data() + plane_}; }
  Planes<const T> b() const { return a() + 2 * plane_; }

  void from_spectrum(Planes<T> z, T* x) const {
    if (h_ == n_) {
      parallel_each(n_, [=, a = a()](Size k) { x[k] = a.re[k] * z.re[k] - a.im[k] * z.im[k]; });
      return;
    }
    x[0] = z.re[0] + z.im[0];
    x[h_] = z.re[0] - z.im[0];
    each_frequency([=, a = a(), b = b(), h = h_](Size k, auto lanes) {
      const auto y = lanes.load(a, k) * lanes.load(z, k) +
                     lanes.load(b, k) * lanes.load_reversed(z, h - k).conjugate();
      lanes.store(y.re, x + k);
      lanes.store_reversed(-y.im, x + 2 * h - k);
    });
  }

  // The transpose of `from_spectrum`.
  void to_spectrum(const T* x, Planes<T> z) const {
    if (h_ == n_) {
      parallel_each(n_, [=, a = a()](Size k) {
        z.re[k] = a.re[k] * x[k];
        z.im[k] = -a.im[k] * x[k];
      });
      return;
    }
    z.re[0] = x[0] + x[h_];
    z.im[0] = x[0] - x[h_];
    each_frequency([=, a = a(), b = b(), h = h_](Size k, auto lanes) {
      const ComplexPack<T> own{lanes.load(x + k), lanes.load_reversed(x + 2 * h - k)};
      const ComplexPack<T> mirror{lanes.load_reversed(x + h - k), lanes.load(x + h + k)};
      lanes.store((lanes.load(a, k) * own).conjugate() + lanes.load_reversed(b, h - k) * mirror, z,
                  k);
    });
  }

  template <class Visit>
  void each_frequency(const Visit& visit) const {
    parallel_ranges(h_ - 1, [&](Size begin, Size end) { each_pack<T>(begin + 1, end + 1, visit); });
  }

  AxisLines lines_;
  Size n_;
  Size h_;
  Size plane_;
  FourierTransform<T> fourier_;
  Buffer<T> weights_;
};

template <class T>
CosineTransform<T>::CosineTransform(const std::vector<Size>& grid, Size count) : size_(count) {
  for (std::size_t axis = 0; axis < grid.size(); ++axis) {
    size_ *= grid[axis];
    if (grid[axis] == 1) continue;
    const AxisLines lines = AxisLines::of(grid, axis, count);
    if (suits_strips<T>(lines)) {
      short_axes_.push_back(std::make_unique<ShortAxis>(lines));
    } else {
      long_axes_.push_back(std::make_unique<LongAxis>(lines));
    }
  }
}

template <class T>
CosineTransform<T>::~CosineTransform() = default;

template <class T>
auto CosineTransform<T>::workspace() const -> Workspace {
  Size strip_room = 0;
  Size line_room = 0;
  for (const auto& axis : short_axes_) strip_room = std::max(strip_room, axis->room());
  for (const auto& axis : long_axes_) line_room = std::max(line_room, axis->room());
  Workspace work{strips_for_threads<T>(strip_room), Buffer<T>(line_room), {}};
  for (const auto& axis : long_axes_) work.fourier.push_back(axis->workspace());
  return work;
}

template <class T>
void CosineTransform<T>::apply(bool inverse, const T* in, T* out, double factor,
                               Workspace& work) const {
  if (short_axes_.empty() && long_axes_.empty())
    parallel_each(size_, [=, times = static_cast<T>(factor)](Size i) { out[i] = in[i] * times; });
  for (const auto& axis : short_axes_)
    axis->apply(inverse, std::exchange(in, out), out, std::exchange(factor, 1), work);
  for (std::size_t i = 0; i < long_axes_.size(); ++i) {
    long_axes_[i]->apply(inverse, std::exchange(in, out), out, std::exchange(factor, 1),
                         work.lines.data(), work.fourier[i]);
  }
}

template class CosineTransform<float>;
template class CosineTransform<double>;

}  // namespace qiht
