// A pack of complex numbers, and the roots of unity.
#pragma once

#include <complex>
#include <vector>

#include "qiht/kernels/pack.hpp"

namespace qiht {

template <class T>
struct ComplexPack {
  using P = Pack<T>;
  static constexpr Size kNumbers = 2 * P::kSize;

  // Entry i of an array of these.
  static EIGEN_ALWAYS_INLINE ComplexPack load(const T* x, Size i) {
    return {P::load(x + i * kNumbers), P::load(x + i * kNumbers + P::kSize)};
  }
  EIGEN_ALWAYS_INLINE void store(T* x, Size i) const {
    re.store(x + i * kNumbers);
    im.store(x + i * kNumbers + P::kSize);
  }

  EIGEN_ALWAYS_INLINE ComplexPack operator+(const ComplexPack& b) const {
    return {re + b.re, im + b.im};
  }
  EIGEN_ALWAYS_INLINE ComplexPack operator-(const ComplexPack& b) const {
    return {re - b.re, im - b.im};
  }
  EIGEN_ALWAYS_INLINE ComplexPack operator*(const P& b) const { return {re * b, im * b}; }
  EIGEN_ALWAYS_INLINE ComplexPack operator*(const ComplexPack& b) const {
    return {fnma(im, b.im, re * b.re), fma(re, b.im, im * b.re)};
  }
  EIGEN_ALWAYS_INLINE ComplexPack times(const std::complex<T>& b) const {
    return *this * ComplexPack{b.real(), b.imag()};
  }

  EIGEN_ALWAYS_INLINE ComplexPack conjugate() const { return {re, -im}; }

  // a + i b, and a - i b.
  EIGEN_ALWAYS_INLINE ComplexPack plus_i(const ComplexPack& b) const {
    return {re - b.im, im + b.re};
  }
  EIGEN_ALWAYS_INLINE ComplexPack minus_i(const ComplexPack& b) const {
    return {re + b.im, im - b.re};
  }

  P re;
  P im;
};

// The powers of exp(-2 pi i / order). Each is a product from two short tables, which costs far less
// than its sine and cosine.
class RootsOfUnity {
 public:
  explicit RootsOfUnity(Size order) : order_(order) {
    while (Size{1} << (2 * bits_) < order) ++bits_;
    const auto root = [&](Size power) {
      return std::polar(1.0, -2 * kPi * static_cast<double>(power) / static_cast<double>(order));
    };
    for (Size power = 0; power < Size{1} << bits_; ++power) fine_.push_back(root(power));
    for (Size power = 0; power < order; power += Size{1} << bits_) coarse_.push_back(root(power));
  }

  // The power is not negative.
  std::complex<double> operator()(Size power) const {
    if (power >= order_) power %= order_;
    const std::complex<double> a = coarse_[power >> bits_];
    const std::complex<double> b = fine_[power & ((Size{1} << bits_) - 1)];
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
  }

 private:
  Size order_;
  int bits_ = 0;
  std::vector<std::complex<double>> fine_;
  std::vector<std::complex<double>> coarse_;
};

}  // namespace qiht
