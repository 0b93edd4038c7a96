#include "qiht/transforms/fft.hpp"

#include <numeric>

#include "qiht/transforms/butterflies.hpp"

namespace qiht {
namespace {

// The radices of the passes, or none if a prime factor is too large.
std::vector<int> radices_of(Size length) {
  std::vector<int> radices;
  for (int prime = 3; prime <= butterflies::kLargestRadix; prime += 2) {
    for (; length % prime == 0; length /= prime) radices.push_back(prime);
  }
  if ((length & (length - 1)) != 0) return {};
  for (; length > 8; length /= radices.back()) radices.push_back(length == 16 ? 4 : 8);
  if (length > 1) radices.push_back(static_cast<int>(length));
  return radices;
}

}  // namespace

Size fast_length(Size least) {
  Size best = std::numeric_limits<Size>::max();
  for (Size fives = 1; fives < 2 * least; fives *= 5) {
    for (Size odd = fives; odd < 2 * least; odd *= 3) {
      Size length = odd;
      while (length < least) length *= 2;
      best = std::min(best, length);
    }
  }
  return best;
}

template <class T>
Fft<T>::Fft(Size length) : length_(length), places_(length) {
  const std::vector<int> radices = radices_of(length);
  if (radices.empty() && length > 1) {
    plan_chirp();
    return;
  }
  const RootsOfUnity root(length);
  Size blocks = 1;
  for (const int radix : radices) {
    Pass& pass = passes_.emplace_back(Pass{radix, length / blocks / radix, {}, {}});
    pass.twiddles.reserve(pass.span * (radix - 1));
    for (Size i = 0; i < pass.span; ++i) {
      for (int j = 1; j < radix; ++j) pass.twiddles.emplace_back(root(blocks * i * j));
    }
    for (int j = 0; radix % 2 == 1 && j < radix; ++j)
      pass.roots.emplace_back(root(length / radix * j));
    // This pass reads the next digit of the frequency, and sends it to one of the blocks.
    for (Size k = blocks; k < blocks * radix; ++k)
      places_[k] = places_[k - blocks] + static_cast<Index>(pass.span);
    blocks *= radix;
  }
}

template <class T>
void Fft<T>::forward(T* x) const {
  longer_ ? convolve_with_chirp(x, false) : run<false>(x, length_, 0);
}

template <class T>
void Fft<T>::backward(T* x) const {
  longer_ ? convolve_with_chirp(x, true) : run<true>(x, length_, 0);
}

// A block that is too large for the cache takes one pass, and then each of its parts is finished.
template <class T>
template <bool kBackward>
void Fft<T>::run(T* x, Size length, std::size_t first_pass) const {
  constexpr Size kCachedBytes = Size{1} << 14;
  const auto take = [&](const Pass& own) {
    using butterflies::pass;
    const auto kernel = own.radix == 4   ? pass<4, kBackward, T>
                        : own.radix == 8 ? pass<8, kBackward, T>
                        : own.radix == 2 ? pass<2, kBackward, T>
                        : own.radix == 3 ? pass<3, kBackward, T>
                        : own.radix == 5 ? pass<5, kBackward, T>
                        : own.radix == 7 ? pass<7, kBackward, T>
                                         : pass<0, kBackward, T>;
    kernel(x, length, own.radix, own.span, own.twiddles.data(), own.roots.data());
  };
  if (length * static_cast<Size>(sizeof(ComplexPack<T>)) <= kCachedBytes) {
    for (std::size_t i = first_pass; i < passes_.size(); ++i)
      take(passes_[kBackward ? passes_.size() - 1 - (i - first_pass) : i]);
    return;
  }
  const Pass& first = passes_[first_pass];
  if (!kBackward) take(first);
  for (Size start = 0; start < length; start += first.span)
    run<kBackward>(x + start * ComplexPack<T>::kNumbers, first.span, first_pass + 1);
  if (kBackward) take(first);
}

// With the chirp c_j = exp(-pi i j^2 / n), X_k = c_k sum_j (x_j c_j) conj(c_(k - j)).
template <class T>
void Fft<T>::plan_chirp() {
  using C = ComplexPack<T>;
  std::iota(places_.begin(), places_.end(), 0);
  longer_ = std::make_unique<Fft>(fast_length(2 * length_ - 1));
  const Size size = longer_->length();
  const RootsOfUnity root(2 * length_);
  Padded<T> filter(size * C::kNumbers);
  for (Size j = 0; j < length_; ++j) {
    const std::complex<double> c = root(j * j) / static_cast<double>(size);
    chirp_.emplace_back(root(j * j));
    for (const Size at : {j, (size - j) % size}) C{c.real(), -c.imag()}.store(filter.data(), at);
  }
  longer_->forward(filter.data());
  for (Size at = 0; at < size * C::kNumbers; at += C::kNumbers)
    chirp_spectrum_.emplace_back(filter[at], filter[at + Pack<T>::kSize]);
}

// The filter is even, so conjugating it conjugates its spectrum.
template <class T>
void Fft<T>::convolve_with_chirp(T* x, bool conjugate) const {
  using C = ComplexPack<T>;
  const auto multiply = [&](const std::vector<std::complex<T>>& by) {
    for (Size i = 0; i < static_cast<Size>(by.size()); ++i)
      C::load(x, i).times(conjugate ? std::conj(by[i]) : by[i]).store(x, i);
  };
  multiply(chirp_);
  std::fill(x + length_ * C::kNumbers, x + room() * C::kNumbers, T{0});
  longer_->forward(x);
  multiply(chirp_spectrum_);
  longer_->backward(x);
  multiply(chirp_);
}

template class Fft<float>;
template class Fft<double>;

}  // namespace qiht
