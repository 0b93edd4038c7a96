// Discrete Fourier transforms of a pack of vectors side by side, in place.
//
// The solvers need many short ones between other steps, where a call to a library in Python would
// cost more than the transform. None needs its frequencies in order, so they stay bit-reversed.
#pragma once

#include <vector>

#include "qiht/kernels/pack.hpp"

namespace qiht {

template <class T>
class Fft {
 public:
  using P = Pack<T>;

  // `length` is a power of two.
  explicit Fft(Size length) : length_(length), data_(2 * length * P::kSize), turns_(2 * length) {
    for (Size half = 1; half < length; half *= 2) {
      for (Size i = 0; i < half; ++i) {
        const double angle = -kPi * static_cast<double>(i) / static_cast<double>(half);
        turns_[2 * (half + i)] = static_cast<T>(std::cos(angle));
        turns_[2 * (half + i) + 1] = static_cast<T>(std::sin(angle));
      }
    }
  }

  Size length() const { return length_; }

  // One part of entry i of all the vectors.
  T* entry(Size i, int part) { return data_.data() + (2 * i + part) * P::kSize; }

  // The frequency at place i after `forward`.
  Size frequency(Size i) const {
    Size reversed = 0;
    for (Size bit = 1; bit < length_; bit *= 2, i /= 2) reversed = 2 * reversed + i % 2;
    return reversed;
  }

  void forward() { forward(data_.data(), length_); }
  // Undoes that, but for a factor of the length.
  void backward() { backward(data_.data(), length_); }

 private:
  struct Complex {
    static EIGEN_ALWAYS_INLINE Complex load(const T* x, Size i) {
      return {P::load(x + 2 * i * P::kSize), P::load(x + (2 * i + 1) * P::kSize)};
    }
    EIGEN_ALWAYS_INLINE void store(T* x, Size i) const {
      re.store(x + 2 * i * P::kSize);
      im.store(x + (2 * i + 1) * P::kSize);
    }
    EIGEN_ALWAYS_INLINE Complex operator+(const Complex& b) const { return {re + b.re, im + b.im}; }
    EIGEN_ALWAYS_INLINE Complex operator-(const Complex& b) const { return {re - b.re, im - b.im}; }
    EIGEN_ALWAYS_INLINE Complex times(T c, T s) const {
      return {fma(re, c, im * -s), fma(re, s, im * c)};
    }

    P re;
    P im;
  };

  // Recursion finishes each half while it is in the cache.
  static constexpr Size kCached = 128;

  EIGEN_DONT_INLINE void forward(T* x, Size length) {
    for (Size half = length / 2; half >= (length > kCached ? length / 2 : 1); half /= 2) {
      const T* turns = turns_.data() + 2 * half;
      for (Size start = 0; start < length; start += 2 * half) {
        for (Size i = 0; i < half; ++i) {
          const Complex a = Complex::load(x, start + i);
          const Complex b = Complex::load(x, start + half + i);
          (a + b).store(x, start + i);
          (a - b).times(turns[2 * i], turns[2 * i + 1]).store(x, start + half + i);
        }
      }
    }
    for (Size at = 0; length > kCached && at < 2; ++at)
      forward(x + at * length * P::kSize, length / 2);
  }

  EIGEN_DONT_INLINE void backward(T* x, Size length) {
    for (Size at = 0; length > kCached && at < 2; ++at)
      backward(x + at * length * P::kSize, length / 2);
    for (Size half = length > kCached ? length / 2 : 1; half < length; half *= 2) {
      const T* turns = turns_.data() + 2 * half;
      for (Size start = 0; start < length; start += 2 * half) {
        for (Size i = 0; i < half; ++i) {
          const Complex a = Complex::load(x, start + i);
          const Complex b =
              Complex::load(x, start + half + i).times(turns[2 * i], -turns[2 * i + 1]);
          (a + b).store(x, start + i);
          (a - b).store(x, start + half + i);
        }
      }
    }
  }

  Size length_;
  Padded<T> data_;
  std::vector<T> turns_;  // Cosines and sines; those of a stage start at its half-length.
};

}  // namespace qiht
