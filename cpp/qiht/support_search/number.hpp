// An entry of a real or a complex signal. The standard complex product checks for NaN, which keeps
// its loops from being vectorised.
#pragma once

#include <array>

namespace qiht {

template <int kParts>
struct Number {
  friend Number operator+(Number a, const Number& b) {
    for (int i = 0; i < kParts; ++i) a.parts[i] += b.parts[i];
    return a;
  }
  friend Number operator*(Number a, double factor) {
    for (double& part : a.parts) part *= factor;
    return a;
  }
  friend Number operator-(const Number& a, const Number& b) { return a + b * -1.0; }
  friend Number operator*(const Number& a, const Number& b) {
    if constexpr (kParts == 1) {
      return a * b.parts[0];
    } else {
      return {a.parts[0] * b.parts[0] - a.parts[1] * b.parts[1],
              a.parts[0] * b.parts[1] + a.parts[1] * b.parts[0]};
    }
  }
  void operator+=(const Number& other) { *this = *this + other; }
  void operator-=(const Number& other) { *this = *this - other; }

  Number conjugate() const {
    Number own = *this;
    if constexpr (kParts == 2) own.parts[1] = -parts[1];
    return own;
  }
  double squared() const {
    return parts[0] * parts[0] + (kParts - 1) * parts.back() * parts.back();
  }

  std::array<double, kParts> parts{};
};

}  // namespace qiht
