// The plain types that cross the core's boundary.
//
// All arithmetic is on a real type T. A complex vector has two `parts`, real and imaginary, and a
// complex matrix likewise has two `planes`. Parts are interleaved in the arrays that callers pass,
// and planar (all real parts, then all imaginary parts) everywhere else, so that one set of real
// kernels serves every mix of real and complex data. A `line` is a row or a column of a matrix.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <utility>

namespace qiht {

using Size = std::ptrdiff_t;
using Index = std::int32_t;
using Code = std::uint16_t;

inline constexpr double kPi = 3.14159265358979323846;
inline constexpr Size kCacheLine = 64;  // In bytes.

// Why a solver stopped on a signal.
enum class Status : std::int8_t { kConsistent, kTolerance, kMaxIter, kDiverged };

// Called on the calling thread, on a timer, with the number of signals done. It stops the batch by
// throwing.
using Poll = std::function<void(Size done)>;

// The threads of a call. Threads that have no signal of their own share other signals' long loops.
struct Threads {
  Size count = 1;
  // The most signals that may be solved at once, as the memory or a user's code allows.
  Size signals = std::numeric_limits<Size>::max();
};

// A base for objects that are used through pointers.
class Interface {
 public:
  Interface() = default;
  Interface(const Interface&) = delete;
  Interface& operator=(const Interface&) = delete;
  virtual ~Interface() = default;
};

constexpr Size round_up(Size value, Size multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

// |re + i im|, capped at the largest double. std::hypot is slow, so it is used only where the
// squares would overflow or underflow.
inline double modulus(double re, double im) {
  const double squared = re * re + im * im;
  if (squared > 1e-290 && squared < 1e290) return std::sqrt(squared);
  return std::min(std::hypot(re, im), std::numeric_limits<double>::max());
}

// One row of interleaved values per signal. A stride of zero shares one row among all signals.
template <class T>
struct Rows {
  const T* data = nullptr;
  Size stride = 0;

  // Null where the rows were not given.
  const T* operator[](Size signal) const { return data ? data + signal * stride : nullptr; }
  Rows from(Size first) const { return {(*this)[first], stride}; }
};

template <class T>
void to_planar(const T* interleaved, Size length, int parts, T* planar) {
  if (parts == 1) {
    std::copy_n(interleaved, length, planar);
    return;
  }
  for (Size i = 0; i < length; ++i) {
    planar[i] = interleaved[2 * i];
    planar[length + i] = interleaved[2 * i + 1];
  }
}

template <class T>
void to_interleaved(const T* planar, Size length, int parts, T* interleaved) {
  if (parts == 1) {
    std::copy_n(planar, length, interleaved);
    return;
  }
  for (Size i = 0; i < length; ++i) {
    interleaved[2 * i] = planar[i];
    interleaved[2 * i + 1] = planar[length + i];
  }
}

// The sizes of a problem: m measurements of a signal with n entries.
struct Shape {
  Size m = 0;
  Size n = 0;
  int measurement_parts = 1;
  int signal_parts = 1;
};

}  // namespace qiht
