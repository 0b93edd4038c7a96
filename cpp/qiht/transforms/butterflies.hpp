// One pass of the FFT: short transforms across a block, and their twiddle factors.
#pragma once

#include "qiht/transforms/complex_pack.hpp"

namespace qiht::butterflies {

// A larger prime factor costs more as a butterfly than by Bluestein's algorithm.
inline constexpr int kLargestRadix = 31;

template <class T>
EIGEN_ALWAYS_INLINE void of_two(ComplexPack<T>& a, ComplexPack<T>& b) {
  b = std::exchange(a, a + b) - b;
}

template <class T>
EIGEN_ALWAYS_INLINE void of_four(ComplexPack<T>& a, ComplexPack<T>& b, ComplexPack<T>& c,
                                 ComplexPack<T>& d) {
  of_two(a, c);
  of_two(b, d);
  const ComplexPack<T> first = c.minus_i(d);
  d = c.plus_i(d);
  c = a - b;
  a = a + b;
  b = first;
}

template <class T>
EIGEN_ALWAYS_INLINE void of_eight(ComplexPack<T>* v) {
  using C = ComplexPack<T>;
  of_four(v[0], v[2], v[4], v[6]);
  of_four(v[1], v[3], v[5], v[7]);
  const Pack<T> root = std::sqrt(0.5);
  const C even[4] = {v[0], v[2], v[4], v[6]};
  // The odd ones get the twiddles 1, (1 - i) root, -i, and -i times (1 - i) root.
  const C odd[4] = {v[1], v[3].minus_i(v[3]) * root, v[5], v[7].minus_i(v[7]) * root};
  for (int k = 0; k < 2; ++k) {
    v[k] = even[k] + odd[k];
    v[k + 4] = even[k] - odd[k];
    v[k + 2] = even[k + 2].minus_i(odd[k + 2]);
    v[k + 6] = even[k + 2].plus_i(odd[k + 2]);
  }
}

// The DFT of an odd length. Entries j and radix - j are multiplied by conjugate roots, so their sum
// takes the cosines and their difference the sines.
template <int kRoom, class T>
EIGEN_ALWAYS_INLINE void of_odd(ComplexPack<T>* v, int radix, const std::complex<T>* roots) {
  using C = ComplexPack<T>;
  const C first = v[0];
  C sums[kRoom / 2 + 1];
  C differences[kRoom / 2 + 1];
  for (int j = 1; 2 * j < radix; ++j) {
    sums[j] = v[j] + v[radix - j];
    differences[j] = v[j] - v[radix - j];
    v[0] = v[0] + sums[j];
  }
  for (int k = 1; 2 * k < radix; ++k) {
    C even = first;
    C odd{0, 0};
    for (int j = 1, power = k; 2 * j < radix; ++j, power += power + k < radix ? k : k - radix) {
      const Pack<T> c = roots[power].real();
      const Pack<T> s = roots[power].imag();
      even = {fma(sums[j].re, c, even.re), fma(sums[j].im, c, even.im)};
      odd = {fma(differences[j].re, s, odd.re), fma(differences[j].im, s, odd.im)};
    }
    v[k] = even.plus_i(odd);
    v[radix - k] = even.minus_i(odd);
  }
}

// The backward transform is the forward one with the real and imaginary parts swapped.
template <bool kBackward, class T>
EIGEN_ALWAYS_INLINE ComplexPack<T> oriented(const ComplexPack<T>& z) {
  return {kBackward ? z.im : z.re, kBackward ? z.re : z.im};
}

// One DFT of `radix` entries that lie `span` apart. With a kRadix of 0, the radix is the odd
// `given_radix`. The twiddles are applied after the DFT going forward, and before it going
// backward.
template <int kRadix, bool kBackward, bool kTwiddled, class T>
EIGEN_ALWAYS_INLINE void butterfly(T* x, int given_radix, Size span,
                                   const std::complex<T>* twiddles, const std::complex<T>* roots) {
  using C = ComplexPack<T>;
  constexpr int kRoom = kRadix > 0 ? kRadix : kLargestRadix;
  const int radix = kRadix > 0 ? kRadix : given_radix;
  C v[kRoom];
  v[0] = oriented<kBackward>(C::load(x, 0));
  for (int j = 1; j < radix; ++j) {
    v[j] = oriented<kBackward>(C::load(x, j * span));
    if constexpr (kBackward && kTwiddled) v[j] = v[j].times(twiddles[j - 1]);
  }
  if constexpr (kRadix == 2) {
    of_two(v[0], v[1]);
  } else if constexpr (kRadix == 4) {
    of_four(v[0], v[1], v[2], v[3]);
  } else if constexpr (kRadix == 8) {
    of_eight(v);
  } else {
    of_odd<kRoom>(v, radix, roots);
  }
  oriented<kBackward>(v[0]).store(x, 0);
  for (int j = 1; j < radix; ++j) {
    if constexpr (!kBackward && kTwiddled) v[j] = v[j].times(twiddles[j - 1]);
    oriented<kBackward>(v[j]).store(x, j * span);
  }
}

template <int kRadix, bool kBackward, class T>
EIGEN_DONT_INLINE void pass(T* x, Size length, int radix, Size span,
                            const std::complex<T>* twiddles, const std::complex<T>* roots) {
  constexpr Size kNumbers = ComplexPack<T>::kNumbers;
  for (T* block = x; block < x + length * kNumbers; block += radix * span * kNumbers) {
    butterfly<kRadix, kBackward, false>(block, radix, span, twiddles, roots);
    for (Size i = 1; i < span; ++i) {
      butterfly<kRadix, kBackward, true>(block + i * kNumbers, radix, span,
                                         twiddles + i * (radix - 1), roots);
    }
  }
}

}  // namespace qiht::butterflies
