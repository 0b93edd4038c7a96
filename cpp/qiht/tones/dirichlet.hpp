// The inner products of tones over all the samples of an even grid, in closed form.
//
// With times that are symmetric about zero, sum_t exp(i v . t) is real. It is the product over the
// axes of Dirichlet's kernel D(v) = sin(n v / 2) / sin(v / 2).
#pragma once

#include "qiht/tones/fit.hpp"
#include "qiht/tones/symmetric.hpp"

namespace qiht {

class DirichletGram {
 public:
  explicit DirichletGram(const Scene& scene) : scene_(scene) {}

  // The real parts of the amplitudes are not coupled to the imaginary parts. For those of one kind,
  // and the frequencies of tones whose amplitudes are one, this writes `weight` J' J:
  //
  //   amplitudes j, k: G = D(w_k - w_j),  amplitude j and frequency k: dG / dw_k,
  //   frequencies j, k: d^2 G / dw_j dw_k.
  //
  // In real samples, G = (D(w_k - w_j) +- D(w_k + w_j)) / 2, with plus for the real parts.
  EIGEN_DONT_INLINE void build(const ToneFit& fit, double weight, int part, Symmetric& out) {
    const Size waves = fit.waves();
    const int axes = scene_.axes;
    angles_.resize(waves * axes);
    for (Size i = 0; i < waves * axes; ++i) {
      const double half = fit.wave(i / axes).frequency[i % axes] / 2;
      angles_[i] = {half, std::polar(1.0, half),
                    std::polar(1.0, half * static_cast<double>(scene_.sizes[i % axes]))};
    }
    out.reset(waves + fit.count() * axes);
    if (scene_.parts == 2) return add(fit, -1, weight, out);
    add(fit, -1, weight / 2, out);
    add(fit, 1, part == 0 ? weight / 2 : -weight / 2, out);
  }

 private:
  struct Angle {
    double half;                 // Of the frequency.
    std::complex<double> small;  // exp(i half).
    std::complex<double> large;  // exp(i n half).
  };

  // D and its first two derivatives.
  using Kernel = std::array<double, 3>;

  // Adds the terms of D(w_k + sign w_j).
  void add(const ToneFit& fit, double sign, double weight, Symmetric& out) const {
    const Size waves = fit.waves();
    const int axes = scene_.axes;
    for (Size k = 0; k < waves; ++k) {
      for (Size j = 0; j <= k; ++j) {
        std::array<Kernel, kMostAxes> kernels{};
        for (int axis = 0; axis < axes; ++axis)
          kernels[axis] =
              kernel(angles_[k * axes + axis], sign, angles_[j * axes + axis], scene_.sizes[axis]);
        // The derivative along the axes a and b, where -1 stands for none.
        const auto derivative = [&](int a, int b) {
          double product = weight;
          for (int axis = 0; axis < axes; ++axis)
            product *= kernels[axis][static_cast<int>(axis == a) + static_cast<int>(axis == b)];
          return product;
        };
        out(k, j) += derivative(-1, -1);
        for (int a = 0; a < axes && j < fit.count(); ++a) {
          const double slope = derivative(a, -1);
          if (j < k) out(waves + j * axes + a, k) += sign * slope;
        }
        for (int a = 0; a < axes && k < fit.count(); ++a) {
          out(waves + k * axes + a, j) += derivative(a, -1);
          for (int b = 0; b < axes; ++b)
            out(waves + k * axes + a, waves + j * axes + b) += sign * derivative(a, b);
        }
      }
    }
  }

  static Kernel kernel(const Angle& a, double sign, const Angle& b, Size size) {
    const auto n = static_cast<double>(size);
    const auto sum = [&](const std::complex<double>& x, const std::complex<double>& y) {
      return std::complex(x.real() * y.real() - sign * x.imag() * y.imag(),
                          x.imag() * y.real() + sign * x.real() * y.imag());
    };
    const std::complex<double> small = sum(a.small, b.small);
    if (n * std::abs(small.imag()) > 1) return quotient(small, sum(a.large, b.large), n, 1);
    // Near a whole turn, those sums would cancel. Each turn changes the sign if n is even.
    const double turns = std::rint((a.half + sign * b.half) / kPi);
    const double half = a.half + sign * b.half - turns * kPi;
    const double flip = std::fmod(turns * (n - 1), 2) == 0 ? 1 : -1;
    if (n * std::abs(half) > 0.01)
      return quotient(std::polar(1.0, half), std::polar(1.0, n * half), n, flip);
    const double second = flip * n * (n * n - 1) / 12;  // The sums of t^2 and of t^4.
    const double fourth = second * (3 * n * n - 7) / 20;
    const double v = 2 * half;
    return {flip * n - v * v * (second / 2 - v * v * fourth / 24),
            v * (v * v * fourth / 6 - second), v * v * fourth / 2 - second};
  }

  static Kernel quotient(const std::complex<double>& small, const std::complex<double>& large,
                         double n, double factor) {
    const double inverse = 1 / small.imag();
    const double value = large.imag() * inverse;
    const double slope = (n * large.real() - value * small.real()) * inverse / 2;
    return {factor * value, factor * slope,
            factor * ((1 - n * n) / 4 * value - small.real() * inverse * slope)};
  }

  Scene scene_;
  std::vector<Angle> angles_;
};

}  // namespace qiht
