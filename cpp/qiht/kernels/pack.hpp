// Pack: a few vector registers of values, built on Eigen's portable packet functions.
//
// Formulas on packs read as on scalars, and compile far faster than Eigen's array expressions. They
// fuse multiply-adds where the processor can, so their last bits depend on the instruction set.
#pragma once

#include "qiht/kernels/vectors.hpp"
#include "qiht/runtime/buffer.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {

// Arrays that are read in packs have a length that is a multiple of this.
inline constexpr Size kPackPadding = 32;
constexpr Size padded(Size length) { return round_up(length, kPackPadding); }

// With two registers, a long formula has two independent chains to hide its latency.
template <class T, int kRegisters = 1>
class Pack {
  using Raw = typename Eigen::internal::packet_traits<T>::type;
  static constexpr Size kLanes = Eigen::internal::packet_traits<T>::size;

 public:
  using Scalar = T;
  static constexpr Size kSize = kRegisters * kLanes;

  Pack() = default;
  // GCC would make the default copy in narrow pieces, which a later wide load has to wait for.
  EIGEN_ALWAYS_INLINE Pack(const Pack& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment)
  EIGEN_ALWAYS_INLINE Pack& operator=(const Pack& other) {
    for (int i = 0; i < kRegisters; ++i) raw_[i] = other.raw_[i];
    return *this;
  }
  // NOLINTNEXTLINE(google-explicit-constructor): a scalar in a formula stands for all lanes.
  EIGEN_ALWAYS_INLINE Pack(double value) {
    for (Raw& raw : raw_) raw = Eigen::internal::pset1<Raw>(static_cast<T>(value));
  }

  static EIGEN_ALWAYS_INLINE Pack load(const T* from) {
    Pack out;
    for (int i = 0; i < kRegisters; ++i)
      out.raw_[i] = Eigen::internal::ploadu<Raw>(from + i * kLanes);
    return out;
  }

  EIGEN_ALWAYS_INLINE void store(T* to) const {
    for (int i = 0; i < kRegisters; ++i) Eigen::internal::pstoreu(to + i * kLanes, raw_[i]);
  }

  // These read or write only the first `count` lanes. The other lanes are read as zero.
  static EIGEN_ALWAYS_INLINE Pack load_first(const T* from, Size count) {
    if (count == kSize) return load(from);
    T lanes[kSize];
    for (Size i = 0; i < kSize; ++i) lanes[i] = i < count ? from[i] : 0;
    return load(lanes);
  }

  EIGEN_ALWAYS_INLINE void store_first(T* to, Size count) const {
    if (count == kSize) return store(to);
    T lanes[kSize];
    store(lanes);
    for (Size i = 0; i < kSize; ++i) {
      if (i < count) to[i] = lanes[i];
    }
  }

  EIGEN_ALWAYS_INLINE T first() const { return Eigen::internal::pfirst(raw_[0]); }

  EIGEN_ALWAYS_INLINE T sum() const {
    Raw total = raw_[0];
    for (int i = 1; i < kRegisters; ++i) total = Eigen::internal::padd(total, raw_[i]);
    return Eigen::internal::predux(total);
  }

  EIGEN_ALWAYS_INLINE T largest() const {
    Raw best = raw_[0];
    for (int i = 1; i < kRegisters; ++i) best = Eigen::internal::pmax(best, raw_[i]);
    return Eigen::internal::predux_max(best);
  }

#define QIHT_LANEWISE(signature, formula)                       \
  friend EIGEN_ALWAYS_INLINE Pack signature {                   \
    using namespace Eigen::internal;                            \
    Pack out;                                                   \
    for (int i = 0; i < kRegisters; ++i) out.raw_[i] = formula; \
    return out;                                                 \
  }
  // clang-format off
  QIHT_LANEWISE(operator+(const Pack& a, const Pack& b), padd(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(operator-(const Pack& a, const Pack& b), psub(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(operator*(const Pack& a, const Pack& b), pmul(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(operator/(const Pack& a, const Pack& b), pdiv(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(operator-(const Pack& a), pnegate(a.raw_[i]))
  QIHT_LANEWISE(fma(const Pack& a, const Pack& b, const Pack& c), pmadd(a.raw_[i], b.raw_[i], c.raw_[i]))
  // c - a b.
  QIHT_LANEWISE(fnma(const Pack& a, const Pack& b, const Pack& c), pmadd(negated(a.raw_[i]), b.raw_[i], c.raw_[i]))
  QIHT_LANEWISE(min(const Pack& a, const Pack& b), pmin(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(max(const Pack& a, const Pack& b), pmax(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(abs(const Pack& a), pabs(a.raw_[i]))
  QIHT_LANEWISE(reversed(const Pack& a), preverse(a.raw_[kRegisters - 1 - i]))
  QIHT_LANEWISE(sqrt(const Pack& a), psqrt(a.raw_[i]))
  // For arguments whose result is a normal number.
  QIHT_LANEWISE(exp(const Pack& a), exponential(a.raw_[i]))
  QIHT_LANEWISE(log(const Pack& a), plog(a.raw_[i]))
  // A comparison gives a mask for `where`.
  QIHT_LANEWISE(operator<(const Pack& a, const Pack& b), pcmp_lt(a.raw_[i], b.raw_[i]))
  QIHT_LANEWISE(where(const Pack& mask, const Pack& a, const Pack& b), pselect(mask.raw_[i], a.raw_[i], b.raw_[i]))
  // clang-format on
#undef QIHT_LANEWISE

  EIGEN_ALWAYS_INLINE void operator+=(const Pack& other) { *this = *this + other; }

  // Lane j of pack i trades places with lane i of pack j.
  friend EIGEN_ALWAYS_INLINE void transpose(Pack (&square)[kSize]) {
    static_assert(kRegisters == 1);
#ifdef __GNUC__  // The block holds vector types as Eigen's own code does, without their attributes.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"
#endif
    Eigen::internal::PacketBlock<Raw, kLanes> block;
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
    for (Size i = 0; i < kLanes; ++i) block.packet[i] = square[i].raw_[0];
    Eigen::internal::ptranspose(block);
    for (Size i = 0; i < kLanes; ++i) square[i].raw_[0] = block.packet[i];
  }

 private:
  // GCC and Clang fold their own negation into a multiply-add, but not Eigen's.
  static EIGEN_ALWAYS_INLINE Raw negated(const Raw& x) {
#ifdef __GNUC__
    return -x;
#else
    return Eigen::internal::pnegate(x);
#endif
  }

  // exp(x) = 2^n exp(x - n log 2), with a polynomial for the second factor. Eigen's own takes twice
  // as long, because it handles overflow and subnormal results.
  template <class Packet>
  static EIGEN_ALWAYS_INLINE Packet exponential(const Packet& x) {
    using namespace Eigen::internal;
    if constexpr (kLanes == 1) {
      return pexp(x);
    } else if constexpr (sizeof(T) == 8) {
      return double_exponential(x);
    } else {
      // Adding this rounds to an integer, and leaves that plus the exponent's bias in the low bits.
      const Packet magic = pset1<Packet>(0x1.8p23F + 127);
      const Packet rounded = pmadd(x, pset1<Packet>(1.44269504F), magic);
      const Packet rest = pmadd(psub(rounded, magic), pset1<Packet>(-0.693147181F), x);
      Packet sum = pset1<Packet>(0.00829031F);
      for (const float term : {0.04189793F, 0.16667636F, 0.49999150F, 0.99999970F, 1.0F}) {
        sum = pmadd(sum, rest, pset1<Packet>(term));
      }
      using Bits = typename unpacket_traits<Packet>::integer_packet;
      return pmul(sum, preinterpret<Packet>(plogical_shift_left<23>(preinterpret<Bits>(rounded))));
    }
  }

  // The same reduction in double, with Taylor's series. Eigen has no packets of 64-bit integers, so
  // the shift uses a compiler extension.
  template <class Packet>
  static EIGEN_ALWAYS_INLINE Packet double_exponential(const Packet& x) {
    using namespace Eigen::internal;
#ifdef __GNUC__
    const Packet magic = pset1<Packet>(0x1.8p52 + 1023);
    const Packet rounded = pmadd(x, pset1<Packet>(1.4426950408889634), magic);
    const Packet count = psub(rounded, magic);
    // The first part of log 2 is short enough for its product to be exact.
    const Packet rest = pmadd(count, pset1<Packet>(-1.9082149292705877e-10),
                              pmadd(count, pset1<Packet>(-0.6931471803691238), x));
    const Packet square = pmul(rest, rest);
    Packet even = pset1<Packet>(1.0 / 479001600);
    Packet odd = pset1<Packet>(1.0 / 39916800);
    for (const double factorial : {3628800, 40320, 720, 24, 2, 1})
      even = pmadd(even, square, pset1<Packet>(1 / factorial));
    for (const double factorial : {362880, 5040, 120, 6, 1})
      odd = pmadd(odd, square, pset1<Packet>(1 / factorial));
    // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from an alias.
    typedef std::uint64_t Bits __attribute__((vector_size(sizeof(Packet))));
    return pmul(pmadd(odd, rest, even),
                reinterpret_cast<Packet>(reinterpret_cast<Bits>(rounded) << 52));
#else
    return pexp(x);
#endif
  }

  Raw raw_[kRegisters];
};

// An array whose length is padded to a multiple of kPackPadding. By default it starts as zeros.
template <class T>
class Padded {
 public:
  explicit Padded(Size length = 0, T value = 0) : data_(padded(length)) {
    advise_huge_pages(data(), size() * static_cast<Size>(sizeof(T)));
    fill(value);
  }

  Size size() const { return data_.size(); }
  T* data() { return data_.data(); }
  const T* data() const { return data_.data(); }
  T& operator[](Size i) { return data()[i]; }
  T operator[](Size i) const { return data()[i]; }
  EIGEN_DONT_INLINE void fill(T value) {
    parallel_ranges(size(), [to = data(), value](Size begin, Size end) {
      std::fill(to + begin, to + end, value);
    });
  }
  // Copies an array of the same size.
  void copy(const Padded& other) { copy_values(other.data(), size(), data()); }

  template <int kRegisters = 1>
  EIGEN_ALWAYS_INLINE Pack<T, kRegisters> at(Size i) const {
    return Pack<T, kRegisters>::load(data() + i);
  }

  template <int kRegisters>
  EIGEN_ALWAYS_INLINE void put(Size i, const Pack<T, kRegisters>& values) {
    values.store(data() + i);
  }

 private:
  Vector<T> data_;
};

}  // namespace qiht
