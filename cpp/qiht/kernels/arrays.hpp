// Arithmetic on whole padded arrays. Long ones are shared among the threads of the pool.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {

// Calls visit(at) for the start of each pack of an array of this padded size.
template <class P, class Visit>
void parallel_packs(Size size, const Visit& visit) {
  parallel_each<P::kSize>(size, visit);
}

// Writes the packs value(at) into an array of this padded size. A store of a pack may alias
// anything, so `value` should hold its pointers itself.
template <class P, class T, class Value>
QIHT_FLATTEN void map_packs(Size size, T* out, const Value value) {
  for (Size at = 0; at < size; at += P::kSize) value(at).store(out + at);
}

// The sum of term(i) below `count`.
template <class Term>
double parallel_sum_of(Size count, const Term& term) {
  return parallel_sum(count, [&](Size begin, Size end) {
    return sum_of(end - begin, [term, begin](Size i) { return term(begin + i); });
  });
}

// Sums in runs of 1024 entries, and adds the runs in double to limit rounding.
template <class P, class Term>
// NOLINTNEXTLINE(performance-unnecessary-value-param): the copy stays in registers.
QIHT_FLATTEN double sum_of_packs(Size begin, Size end, const Term term) {
  constexpr Size kRun = 1024;
  double total = 0;
  for (Size start = begin; start < end; start += kRun) {
    P sum = 0;
    for (Size at = start, last = std::min(start + kRun, end); at < last; at += P::kSize)
      sum += term(at);
    total += sum.sum();
  }
  return total;
}

// The sum of the packs term(at), over an array of this padded size.
template <class P, class Term>
double sum_of_packs(Size size, const Term& term) {
  return parallel_sum(size,
                      [&](Size begin, Size end) { return sum_of_packs<P>(begin, end, term); });
}

// out = a x + b y.
template <class T>
EIGEN_DONT_INLINE void mix(double a, const Padded<T>& x, double b, const Padded<T>& y,
                           Padded<T>& out) {
  using P = Pack<T, 2>;
  parallel_packs<P>(out.size(),
                    [a = P(a), b = P(b), x = x.data(), y = y.data(), to = out.data()](Size at) {
                      fma(P::load(x + at), a, P::load(y + at) * b).store(to + at);
                    });
}

template <class T>
EIGEN_DONT_INLINE double dot(const Padded<T>& x, const Padded<T>& y) {
  using P = Pack<T, 2>;
  return sum_of_packs<P>(x.size(), [x = x.data(), y = y.data()](Size at) {
    return P::load(x + at) * P::load(y + at);
  });
}

template <class T>
EIGEN_DONT_INLINE double sum(const Padded<T>& x) {
  using P = Pack<T, 2>;
  return sum_of_packs<P>(x.size(), [x = x.data()](Size at) { return P::load(x + at); });
}

template <class T>
void scale(double factor, Padded<T>& x) {
  mix(factor, x, 0, x, x);
}

}  // namespace qiht
