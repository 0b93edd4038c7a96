// The core's one FFT: X_k = sum_j x_j exp(-2 pi i j k / n), for any n.
//
// It transforms as many lines at once as a pack has lanes, so it needs no shuffles. It works in
// place, by decimation in frequency, and leaves the frequencies in digit-reversed order. Callers
// reorder them at no extra cost while copying them out.
#pragma once

#include <memory>

#include "qiht/transforms/complex_pack.hpp"

namespace qiht {

// The least length from `least` on that has no prime factor but 2, 3 and 5.
Size fast_length(Size least);

// A plan is immutable, so threads may share it. Its arrays are of ComplexPack.
template <class T>
class Fft {
 public:
  explicit Fft(Size length);

  Size length() const { return length_; }
  // The entries that an array needs. Those beyond the length are scratch space.
  Size room() const { return longer_ ? longer_->length() : length_; }

  // Where each frequency is after `forward`.
  const std::vector<Index>& places() const { return places_; }

  void forward(T* x) const;
  // The inverse of `forward`, times the length.
  void backward(T* x) const;

 private:
  // Splits blocks of radix * span entries into `radix` blocks of `span`.
  struct Pass {
    int radix;
    Size span;
    std::vector<std::complex<T>> twiddles;  // (span, radix - 1).
    std::vector<std::complex<T>> roots;     // The roots of unity of order `radix`.
  };

  template <bool kBackward>
  void run(T* x, Size length, std::size_t first_pass) const;
  void plan_chirp();
  void convolve_with_chirp(T* x, bool conjugate) const;

  Size length_;
  std::vector<Pass> passes_;
  std::vector<Index> places_;
  // A length with a large prime factor uses Bluestein's algorithm, through this longer transform.
  std::unique_ptr<Fft> longer_;
  std::vector<std::complex<T>> chirp_;
  std::vector<std::complex<T>> chirp_spectrum_;
};

// A plan, with an array of its own.
template <class T>
class FftArray {
 public:
  explicit FftArray(Size length)
      : fft_(length), data_(fft_.room() * ComplexPack<T>::kNumbers), frequencies_(length) {
    for (Index k = 0; k < length; ++k) frequencies_[fft_.places()[k]] = k;
  }

  Size length() const { return fft_.length(); }
  // One part of entry i of all the lines.
  T* entry(Size i, int part) { return data_.data() + (2 * i + part) * Pack<T>::kSize; }
  // The frequency at place i after `forward`.
  Size frequency(Size i) const { return frequencies_[i]; }

  void forward() { fft_.forward(data_.data()); }
  void backward() { fft_.backward(data_.data()); }

 private:
  Fft<T> fft_;
  Padded<T> data_;
  std::vector<Index> frequencies_;
};

}  // namespace qiht
