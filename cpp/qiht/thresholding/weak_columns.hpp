// Keeps the noise on a weak column from becoming a huge entry.
//
// With normalised columns, a weak one is chosen as often as any other to explain noise. Its entry
// is small as it stands, but huge in the user's units.
#pragma once

#include "qiht/analysis/plan.hpp"
#include "qiht/types/thresholding.hpp"

namespace qiht {

template <class T>
class WeakColumns {
 public:
  // `op` is the plan's, in whose units the results still are.
  WeakColumns(const ThresholdingProblem<T>& problem, const Operator<T>& op, const Plan<T>& plan,
              Size k, const ThresholdingResults<T>& results)
      : problem_(problem),
        shape_(problem.shape),
        scales_(plan.scales),
        strongest_(*std::max_element(scales_.begin(), scales_.end())),
        k_(k),
        results_(results),
        map_(op.linear_map(shape_)),
        x_(shape_.n * shape_.signal_parts),
        planar_(shape_.m * shape_.measurement_parts),
        z_(planar_.size()),
        levels_(planar_.size()) {}

  // Zeroes the entries within the noise, on columns where one like the others could not be seen.
  void drop_unseen(Size signal, const Quantizer<double>* quantizer) {
    constexpr double kMargin = 4;  // On the universal threshold: two nats.
    const int parts = shape_.signal_parts;
    const std::int64_t* support = results_.support + signal * k_;
    T* values = results_.values + signal * k_ * parts;
    const auto size = [&](Size i) {
      return modulus(values[i * parts], parts == 2 ? values[2 * i + 1] : 0);
    };
    const auto scale = [&](Size i) { return scales_[support[i]] / strongest_; };
    // Noise seldom gives any of n columns a larger entry than this.
    const double limit = noise(signal, quantizer) * std::sqrt(2 * std::log(shape_.n) + kMargin);
    std::vector<double> seen;
    for (Size i = 0; i < k_; ++i) {
      if (size(i) > limit) seen.push_back(size(i) / scale(i));
    }
    if (seen.empty()) return;
    const double typical =
        norm_of(seen.data(), static_cast<Size>(seen.size())) / std::sqrt(seen.size());
    bool dropped = false;
    for (Size i = 0; i < k_; ++i) {
      if (size(i) > limit || !(limit / scale(i) > typical)) continue;
      std::fill_n(values + i * parts, parts, T{0});
      dropped = true;
    }
    if (dropped && quantizer != nullptr) count_mismatches(signal, *quantizer);
  }

 private:
  Size count() const { return static_cast<Size>(z_.size()); }

  // Writes A x + dither, interleaved.
  void predict(Size signal) {
    const int parts = shape_.signal_parts;
    std::fill(x_.begin(), x_.end(), T{0});
    for (Size i = signal * k_ * parts; i < (signal + 1) * k_ * parts; ++i)
      x_[i % parts * shape_.n + results_.support[i / parts]] = results_.values[i];
    map_->forward(1, x_.data(), planar_.data());
    const T* dither = problem_.dither[signal];
    for (Size i = 0, of = shape_.measurement_parts; i < count(); ++i)
      z_[i] = double{planar_[i % of * shape_.m + i / of]} + (dither != nullptr ? dither[i] : 0);
  }

  // The standard deviation of what the estimate leaves of the levels.
  double noise(Size signal, const Quantizer<double>* quantizer) {
    predict(signal);
    for (Size i = 0; i < count(); ++i)
      levels_[i] = quantizer != nullptr ? quantizer->level(problem_.codes[signal][i])
                                        : problem_.values[signal][i];
    // This takes out any difference of amplitude, which signs leave open.
    const double amplitude_ratio = norm_of(z_.data(), count()) / norm_of(levels_.data(), count());
    for (Size i = 0; i < count(); ++i) levels_[i] = z_[i] - levels_[i] * amplitude_ratio;
    return norm_of(levels_.data(), count()) / std::sqrt(count());
  }

  void count_mismatches(Size signal, const Quantizer<double>& quantizer) {
    predict(signal);
    std::int64_t& mismatches = results_.mismatches[signal] = 0;
    for (Size i = 0; i < count(); ++i)
      mismatches += quantizer.encode(z_[i]) != problem_.codes[signal][i];
    if (mismatches > 0 && results_.status[signal] == Status::kConsistent)
      results_.status[signal] = Status::kTolerance;
  }

  const ThresholdingProblem<T>& problem_;
  const Shape& shape_;
  const std::vector<double>& scales_;
  double strongest_;
  Size k_;
  const ThresholdingResults<T>& results_;
  std::unique_ptr<LinearMap<T>> map_;
  std::vector<T> x_;
  std::vector<T> planar_;
  std::vector<double> z_;
  std::vector<double> levels_;
};

}  // namespace qiht
