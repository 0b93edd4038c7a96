// Which vector instructions both the processor and the operating system support.
#pragma once

#include <array>
#include <cstdint>

// GCC and Clang define _M_X64 too on Windows, but their _xgetbv would need a flag for xsave.
#ifdef __x86_64__
#include <cpuid.h>
#elif defined(_M_X64)
#include <intrin.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace qiht {

struct Cpu {
  bool avx2 = false;          // With FMA.
  bool avx512 = false;        // F, CD, BW, DQ and VL.
  bool dot_products = false;  // Of bytes: AVX-512's VNNI, or ARM's sdot.
};

#if defined(__x86_64__) || defined(_M_X64)

namespace detail {

inline std::array<std::uint32_t, 4> cpuid(std::uint32_t leaf) {
  std::array<std::uint32_t, 4> r{};
#ifndef __x86_64__
  __cpuidex(reinterpret_cast<int*>(r.data()), static_cast<int>(leaf), 0);
#else
  __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]);
#endif
  return r;
}

// The registers that the operating system saves when it switches threads.
inline std::uint32_t saved_registers() {
#ifndef __x86_64__
  return static_cast<std::uint32_t>(_xgetbv(0));
#else
  std::uint32_t low = 0;
  std::uint32_t high = 0;
  __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
#endif
}

}  // namespace detail

inline Cpu detect_cpu() {
  constexpr std::uint32_t kFmaPopcntXsaveAvx = 1U << 12 | 1U << 23 | 1U << 27 | 1U << 28;
  constexpr std::uint32_t kAvx2 = 1U << 5;
  constexpr std::uint32_t kAvx512 = 1U << 16 | 1U << 17 | 1U << 28 | 1U << 30 | 1U << 31;
  constexpr std::uint32_t kVnni = 1U << 11;
  constexpr std::uint32_t kYmmState = 0x06;
  constexpr std::uint32_t kZmmState = 0xE6;
  const auto has = [](std::uint32_t bits, std::uint32_t all) { return (bits & all) == all; };

  Cpu cpu;
  if (detail::cpuid(0)[0] < 7 || !has(detail::cpuid(1)[2], kFmaPopcntXsaveAvx)) return cpu;
  const std::uint32_t state = detail::saved_registers();
  const auto features = detail::cpuid(7);
  cpu.avx2 = has(state, kYmmState) && has(features[1], kAvx2);
  cpu.avx512 = cpu.avx2 && has(state, kZmmState) && has(features[1], kAvx512);
  cpu.dot_products = cpu.avx512 && has(features[2], kVnni);
  return cpu;
}

#else

inline Cpu detect_cpu() {
  Cpu cpu;
#ifdef __ARM_FEATURE_DOTPROD  // As on every Mac.
  cpu.dot_products = true;
#elif defined(__aarch64__) && defined(__linux__)
  constexpr unsigned long kAsimdDotProduct = 1UL << 20;  // Old headers lack HWCAP_ASIMDDP.
  cpu.dot_products = (getauxval(AT_HWCAP) & kAsimdDotProduct) != 0;
#endif
  return cpu;
}

#endif

}  // namespace qiht
