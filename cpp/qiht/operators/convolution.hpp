// Convolution on one or two axes, by the cheapest of three ways: a sum over the taps, two such sums
// for a kernel that is a column times a row, or the FFT.
#pragma once

#include <optional>

#include "qiht/operators/structured.hpp"
#include "qiht/transforms/direct_convolution.hpp"
#include "qiht/transforms/spectral_convolution.hpp"

namespace qiht {

template <class T>
class ConvolutionOperator final : public StructuredOperator<T> {
  using Tap = std::complex<double>;

 public:
  explicit ConvolutionOperator(const Convolution& c)
      : StructuredOperator<T>(c.output[0] * c.output[1], c.signal[0] * c.signal[1], planes_of(c)),
        whole_(c),
        planes_(this->planes()) {
    std::vector<Convolution> passes = separated(c);
    if (passes.empty() || cost(passes) >= cost({c})) passes = {c};
    if (cost(passes) > kCostOfFft) {
      if (c.wraps && c.signal[1] % 2 == 1) planes_ = 2;
      spectral_.emplace(c, planes_);
      return;
    }
    for (std::size_t i = 0; i < passes.size(); ++i) {
      forward_.emplace_back(passes[i], planes_);
      adjoint_.emplace_back(adjoint_of(passes[passes.size() - 1 - i]), planes_);
    }
  }

  std::unique_ptr<LinearMap<T>> batch_map(const Shape& shape, Size /*together*/) const override {
    return std::make_unique<Map>(*this, shape);
  }

 private:
  // Costs per output, in units of one tap, as measured on pictures and on long lines.
  static constexpr Size kCostOfFft = 100;
  static constexpr Size kCostOfPass = 6;

  static int planes_of(const Convolution& c) {
    const auto real = [](const Tap& tap) { return tap.imag() == 0; };
    return std::all_of(c.kernel.begin(), c.kernel.end(), real) ? 1 : 2;
  }

  Size cost(const std::vector<Convolution>& passes) const {
    Size taps = 0;
    for (const Convolution& pass : passes) {
      const auto zeros = std::count(pass.kernel.begin(), pass.kernel.end(), Tap{});
      taps += kCostOfPass + planes_ * (static_cast<Size>(pass.kernel.size()) - zeros);
    }
    return taps;
  }

  // Splits a kernel of rank one, up to rounding, into a pass along the rows and a pass down the
  // columns. It returns no passes for any other kernel.
  static std::vector<Convolution> separated(const Convolution& c) {
    const Size width = c.taps[1];
    const auto smaller = [](const Tap& a, const Tap& b) { return std::abs(a) < std::abs(b); };
    const Size pivot =
        std::max_element(c.kernel.begin(), c.kernel.end(), smaller) - c.kernel.begin();
    if (c.taps[0] == 1 || width == 1 || c.kernel[pivot] == 0.0) return {};
    const Convolution::Sizes between{c.signal[0], c.output[1]};
    Convolution along{c.signal, between, {1, width}, {0, c.shift[1]}, c.wraps, {}};
    Convolution down{between, c.output, {c.taps[0], 1}, {c.shift[0], 0}, c.wraps, {}};
    for (Size j = 0; j < width; ++j)
      along.kernel.push_back(c.kernel[pivot - pivot % width + j] / c.kernel[pivot]);
    for (Size i = 0; i < c.taps[0]; ++i) down.kernel.push_back(c.kernel[i * width + pivot % width]);
    double error = 0;
    double total = 0;
    for (Size t = 0; t < static_cast<Size>(c.kernel.size()); ++t) {
      error += std::abs(c.kernel[t] - down.kernel[t / width] * along.kernel[t % width]);
      total += std::abs(c.kernel[t]);
    }
    if (!(error <= 4 * std::numeric_limits<T>::epsilon() * total)) return {};
    return {along, down};
  }

  class Map final : public EvenPartsMap<T> {
   public:
    Map(const ConvolutionOperator& op, const Shape& shape)
        : EvenPartsMap<T>(shape, 1, op.planes_),
          op_(op),
          between_(op.forward_.size() < 2 ? 0
                                          : op.planes_ * op.whole_.signal[0] * op.whole_.output[1]),
          scratch_(op.room()) {
      if (op.spectral_) spectral_.emplace(op.spectral_->workspace());
    }

    // Column j is the kernel, shifted to entry j.
    bool column(Size j, T* z) override {
      const Convolution& c = op_.whole_;
      this->clear_column(z);
      const auto place = [&](int axis, Size entry, Size tap) {
        const Size at = entry + tap - c.shift[axis];
        return c.wraps ? wrapped(at, c.output[axis]) : at < c.output[axis] ? at : -1;
      };
      for (Size u = 0; u < c.taps[0]; ++u) {
        const Size row = place(0, j / c.signal[1], u);
        for (Size v = 0; row >= 0 && v < c.taps[1]; ++v) {
          const Size column = place(1, j % c.signal[1], v);
          if (column < 0) continue;
          const Tap& tap = c.kernel[u * c.taps[1] + v];
          z[row * c.output[1] + column] += static_cast<T>(tap.real());
          if (this->shape.measurement_parts == 2)
            z[this->shape.m + row * c.output[1] + column] += static_cast<T>(tap.imag());
        }
      }
      return true;
    }

   private:
    void apply_evenly(Direction direction, const T* in, T* out) override {
      const auto& passes = direction == Direction::kForward ? op_.forward_ : op_.adjoint_;
      for (int part = 0; part < this->parts; part += op_.planes_) {
        const T* from = in + part * input_of(this->shape, direction).length;
        T* to = out + part * output_of(this->shape, direction).length;
        if (op_.spectral_ && spectral_) op_.spectral_->apply(direction, from, to, *spectral_);
        for (const DirectConvolution<T>& pass : passes) {
          pass.apply(std::exchange(from, between_.data()),
                     &pass == &passes.back() ? to : between_.data(), scratch_.data());
        }
      }
    }

    const ConvolutionOperator& op_;
    Buffer<T> between_;
    Buffer<T> scratch_;
    std::optional<typename SpectralConvolution<T>::Workspace> spectral_;
  };

  Size room() const {
    Size most = 0;
    for (std::size_t i = 0; i < forward_.size(); ++i)
      most = std::max({most, forward_[i].room(), adjoint_[i].room()});
    return most;
  }

  Convolution whole_;
  int planes_;  // The planes that it computes in, which may be two even for a real kernel.
  std::vector<DirectConvolution<T>> forward_;
  std::vector<DirectConvolution<T>> adjoint_;
  std::optional<SpectralConvolution<T>> spectral_;
};

}  // namespace qiht
