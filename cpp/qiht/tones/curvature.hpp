// One snapshot's Gauss-Newton system, and the elimination of its unknowns.
#pragma once

#include "qiht/tones/likelihood.hpp"

namespace qiht {

// A symmetric matrix. Sweeping some rows leaves minus their inverse, their regression on the
// others, and the Schur complement of those (Goodnight, 1979).
class Symmetric {
 public:
  void reset(Size size) {
    size_ = size;
    entries_.assign(size * size, 0);
  }

  double& operator()(Size i, Size j) { return entries_[i * size_ + j]; }

  // Returns the pivot, which is known to be at least `least`, but for rounding.
  EIGEN_DONT_INLINE double sweep(Size k, double least) {
    const Size size = size_;
    double* __restrict own = entries_.data() + k * size;
    const double pivot = std::max(own[k], least);
    const double inverse = 1 / pivot;
    for (Size i = 0; i < size; ++i) {
      if (i == k) continue;
      double* __restrict row = entries_.data() + i * size;
      const double factor = row[k] * inverse;
      for (Size j = 0; j < size; ++j) row[j] -= factor * own[j];
      row[k] = factor;
    }
    for (Size j = 0; j < size; ++j) own[j] *= inverse;
    own[k] = -inverse;
    return pivot;
  }

 private:
  Size size_ = 0;
  std::vector<double> entries_;
};

// The unknowns of a snapshot come in this order: each amplitude's parts, the offset's, and each
// frequency's. Then come the noise's t and the gradient.
class Curvature {
  using P = Pack<double>;

 public:
  Curvature(const Scene& scene, bool offset) : scene_(scene), offsets_(offset ? scene.parts : 0) {
    for (int axis = 2 - scene.axes; axis < 2; ++axis) {
      const double middle = static_cast<double>(scene.sizes[axis] - 1) / 2;
      for (Size i = 0; i < scene.samples(); ++i)
        times_[axis].push_back(
            static_cast<double>(axis == 0 ? i / scene.sizes[1] : i % scene.sizes[1]) - middle);
    }
  }

  Size own(const ToneFit& fit) const { return 2 * fit.count() + offsets_; }
  Size shared(const ToneFit& fit) const { return scene_.axes * fit.count(); }

  // For the fit that the likelihood was last expanded around.
  EIGEN_DONT_INLINE void build(const ToneLikelihood& likelihood, const ToneFit& fit, Size snapshot,
                               Symmetric& out) {
    const Size unknowns = own(fit) + shared(fit);
    out.reset(unknowns + 2);
    if (unknowns == 0) return;
    for (auto* lines : {&derivatives_, &weighted_})
      lines->resize(round_up(unknowns + 2, kBlock) * kStride);
    for (Size first = 0; first < scene_.samples(); first += kRun) {
      const Size count = std::min(kRun, scene_.samples() - first);
      const Size used = count * scene_.parts;
      const Size length = round_up(used, P::kSize);
      for (int part = 0; part < scene_.parts; ++part)
        differentiate(likelihood, fit, snapshot, part, first, count);
      for (Size i = 0; used < length && i < unknowns + 2; ++i) {
        for (auto* lines : {&derivatives_, &weighted_})
          std::fill_n(lines->data() + i * kStride + used, length - used, 0);
      }
      for (Size i = 0; i < unknowns + 2; i += kBlock) {
        for (Size j = 0; j < std::min(i + kBlock, unknowns); j += kBlock)
          add_block(i, j, length, unknowns, out);
      }
    }
    for (Size i = 0; i < unknowns + 2; ++i) {
      for (Size j = 0; j < i; ++j) out(j, i) = out(i, j);
    }
  }

 private:
  static constexpr Size kRun = 128;  // The samples that are taken at once, to stay in the cache.
  static constexpr Size kStride = 2 * kRun + 8;
  static constexpr Size kBlock = 3;

  void differentiate(const ToneLikelihood& likelihood, const ToneFit& fit, Size snapshot, int part,
                     Size first, Size count) {
    const auto line = [&](std::vector<double>& lines, Size i) {
      return lines.data() + i * kStride + part * count;
    };
    Size next = own(fit);
    for (Size k = 0; k < fit.count(); ++k) {
      const double* cosines = likelihood.wave(k) + first;
      const double* sines = cosines + scene_.samples();
      double* __restrict by_real = line(derivatives_, 2 * k);
      double* __restrict by_imaginary = line(derivatives_, 2 * k + 1);
      const double sign = part == 0 ? -1 : 1;
      if (part == 1) std::swap(cosines, sines);
      for (Size i = 0; i < count; ++i) {
        by_real[i] = cosines[i];
        by_imaginary[i] = sign * sines[i];
      }
      const std::complex<double> a = fit.tones[k].amplitudes[snapshot];
      for (int axis = 2 - scene_.axes; axis < 2; ++axis) {
        const double* times = times_[axis].data() + first;
        double* __restrict by_frequency = line(derivatives_, next++);
        for (Size i = 0; i < count; ++i)
          by_frequency[i] = times[i] * (a.real() * by_imaginary[i] - a.imag() * by_real[i]);
      }
    }
    for (int i = 0; i < offsets_; ++i)
      std::fill_n(line(derivatives_, 2 * fit.count() + i), count, i == part ? 1 : 0);
    const Size start = part * scene_.rows() + snapshot * scene_.samples() + first;
    const double* weights = likelihood.expansion.weights.data() + start;
    for (Size j = 0; j < next; ++j) {
      const double* from = line(derivatives_, j);
      double* __restrict to = line(weighted_, j);
      for (Size i = 0; i < count; ++i) to[i] = weights[i] * from[i];
    }
    std::copy_n(likelihood.expansion.couplings.data() + start, count, line(weighted_, next));
    std::copy_n(likelihood.expansion.slopes.data() + start, count, line(weighted_, next + 1));
  }

  void add_block(Size top, Size left, Size length, Size unknowns, Symmetric& out) const {
    const double* rows = weighted_.data() + top * kStride;
    const double* columns = derivatives_.data() + left * kStride;
    std::array<P, kBlock * kBlock> sums;
    sums.fill(0);
    for (Size at = 0; at < length; at += P::kSize) {
      for (Size i = 0; i < kBlock; ++i) {
        const P row = P::load(rows + i * kStride + at);
        for (Size j = 0; j < kBlock; ++j)
          sums[i * kBlock + j] =
              fma(row, P::load(columns + j * kStride + at), sums[i * kBlock + j]);
      }
    }
    for (Size i = 0; i < kBlock; ++i) {
      for (Size j = 0; j < kBlock; ++j) {
        const double total = sums[i * kBlock + j].sum();
        if (top + i < unknowns + 2 && left + j < unknowns) out(top + i, left + j) += total;
      }
    }
  }

  Scene scene_;
  int offsets_;
  std::array<std::vector<double>, 2> times_;
  std::vector<double> derivatives_;
  std::vector<double> weighted_;  // By the weights. Then come the couplings and the slopes.
};

}  // namespace qiht
