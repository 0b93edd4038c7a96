// Planar complex arrays, and loops over them in packs that need no padding.
#pragma once

#include "qiht/transforms/complex_pack.hpp"

namespace qiht {

// The two parts of a complex array. Swapping them (`traded`) in both the input and the output of a
// DFT gives the inverse DFT, times the size.
template <class T>
struct Planes {
  Planes traded() const { return {im, re}; }
  Planes operator+(Size offset) const { return {re + offset, im + offset}; }
  // NOLINTNEXTLINE(google-explicit-constructor): as a pointer becomes a pointer to const.
  operator Planes<const T>() const { return {re, im}; }

  T* re;
  T* im;
};

// Reads and writes a whole pack or, with `kWhole` false, only its first lane. A reversed pack at
// index i holds the entries i, i - 1, i - 2 and so on.
template <class T, bool kWhole>
struct PackAccess {
  using P = Pack<T>;
  using C = ComplexPack<T>;
  static constexpr Size kBack = kWhole ? P::kSize - 1 : 0;

  static EIGEN_ALWAYS_INLINE P load(const T* at) { return kWhole ? P::load(at) : P(*at); }
  static EIGEN_ALWAYS_INLINE P load_reversed(const T* at) { return reversed(load(at - kBack)); }
  static EIGEN_ALWAYS_INLINE void store(const P& values, T* at) {
    if constexpr (kWhole) {
      values.store(at);
    } else {
      *at = values.first();
    }
  }
  static EIGEN_ALWAYS_INLINE void store_reversed(const P& values, T* at) {
    store(reversed(values), at - kBack);
  }

  static EIGEN_ALWAYS_INLINE C load(Planes<const T> x, Size i) {
    return {load(x.re + i), load(x.im + i)};
  }
  static EIGEN_ALWAYS_INLINE C load_reversed(Planes<const T> x, Size i) {
    return {load_reversed(x.re + i), load_reversed(x.im + i)};
  }
  static EIGEN_ALWAYS_INLINE void store(const C& values, Planes<T> x, Size i) {
    store(values.re, x.re + i);
    store(values.im, x.im + i);
  }
};

// Calls visit(i, access) for packs that cover a range, and for single entries at its end.
template <class T, class Visit>
QIHT_FLATTEN void each_pack(Size begin, Size end, const Visit visit) {
  for (; begin + Pack<T>::kSize <= end; begin += Pack<T>::kSize)
    visit(begin, PackAccess<T, true>{});
  for (; begin < end; ++begin) visit(begin, PackAccess<T, false>{});
}

}  // namespace qiht
