// Arithmetic on whole padded arrays.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

// out = a x + b y.
template <class T>
EIGEN_DONT_INLINE void mix(double a, const Padded<T>& x, double b, const Padded<T>& y,
                           Padded<T>& out) {
  for (Size at = 0; at < out.size(); at += Pack<T>::kSize)
    out.put(at, fma(x.at(at), a, y.at(at) * b));
}

// In runs, whose sums are added in double.
template <class T>
EIGEN_DONT_INLINE double dot(const Padded<T>& x, const Padded<T>& y) {
  constexpr Size kRun = 1024;
  double total = 0;
  for (Size start = 0; start < x.size(); start += kRun) {
    Pack<T, 2> sum = 0;
    for (Size at = start; at < std::min(start + kRun, x.size()); at += sum.kSize) {
      sum = fma(x.template at<2>(at), y.template at<2>(at), sum);
    }
    total += sum.sum();
  }
  return total;
}

template <class T>
EIGEN_DONT_INLINE double sum(const Padded<T>& x) {
  Pack<T, 2> total = 0;
  for (Size at = 0; at < x.size(); at += total.kSize) total += x.template at<2>(at);
  return total.sum();
}

template <class T>
void scale(double factor, Padded<T>& x) {
  mix(factor, x, 0, x, x);
}

}  // namespace qiht
