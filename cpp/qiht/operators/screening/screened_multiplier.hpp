// Chooses, product by product, between screening and the plain path. Both give the same bits, so
// the choice is about speed alone.
#pragma once

#include "qiht/operators/line_multiplier.hpp"
#include "qiht/operators/screening/gradient_screen.hpp"
#include "qiht/operators/screening/prediction_screen.hpp"

namespace qiht {

// One entry of a product, computed alone, costs about as much as this many within a whole product.
inline constexpr Size kScatteredCost = 6;

// After repeated failures, skips ever more attempts, so that a loose bound costs next to nothing.
class Backoff {
 public:
  template <class Attempt>
  bool attempt(Attempt succeeds) {
    if (skips_ > 0) {
      --skips_;
      return false;
    }
    if (succeeds()) {
      penalty_ = 0;
      return true;
    }
    skips_ = penalty_;
    penalty_ = std::min(2 * penalty_ + 1, kMostSkips);
    return false;
  }

 private:
  static constexpr int kMostSkips = 63;
  int skips_ = 0;
  int penalty_ = 0;
};

// Serves one lane, since the dense operator's block is one signal.
template <class T>
class ScreenedMultiplier final : public LineMultiplier<T, DenseMatrix<T>> {
  using Plain = LineMultiplier<T, DenseMatrix<T>>;

 public:
  // With `always`, it screens wherever the bounds hold, however little that saves.
  ScreenedMultiplier(const DenseMatrix<T>& matrix, const NarrowMatrix<T>& narrow, const Task& task,
                     bool always)
      : Plain(matrix, task),
        rough_(task.rough),
        prediction_(matrix, narrow, task.shape),
        gradient_(matrix, narrow, task),
        most_predictions_(task.shape.m / (always ? 1 : kScatteredCost)),
        paying_predictions_(always ? task.shape.m + 1 : paying_predictions(task.shape.m)),
        most_entrants_(task.shape.n / (always ? 1 : kScatteredCost)) {}

  void begin(const Lane<T>& lane) override {
    if (lane.bins.known && paying_predictions_ > 0) prediction_.begin(lane.bins);
  }

  void predict(const Lanes<T>& lanes) override {
    Lane<T>& lane = *lanes.front();
    // The last residual tells how many predictions will be needed.
    const bool promising =
        lane.bins.known && lane.estimate.size() > 0 && lane.residual.size() < paying_predictions_;
    const auto screen = [&] { return prediction_.predict(lane, most_predictions_); };
    if (!promising || !prediction_backoff_.attempt(screen)) Plain::predict(lanes);
  }

  void propose(const Lanes<T>& lanes) override {
    const auto screen = [&] { return gradient_.propose(*lanes.front(), most_entrants_); };
    if (!gradient_backoff_.attempt(screen)) Plain::propose(lanes);
  }

  void rough_adjoint(const Lanes<T>& lanes, T* out) override {
    if (!rough_ || !gradient_.approximate(lanes.front()->residual, out)) Plain::adjoint(lanes, out);
  }

 private:
  // Screening a prediction pays while fewer than this many entries need full precision. The narrow
  // columns save sizeof(T) - 2 bytes per entry. But each exact entry then reads a cache line of
  // every column, at about twice the cost of a streamed line. The bounds cost about ten more
  // entries.
  static Size paying_predictions(Size m) {
    return (static_cast<Size>(sizeof(T)) - 2) * m / (2 * kCacheLine) - 10;
  }

  bool rough_;
  PredictionScreen<T> prediction_;
  GradientScreen<T> gradient_;
  Size most_predictions_;
  Size paying_predictions_;
  Size most_entrants_;
  Backoff prediction_backoff_;
  Backoff gradient_backoff_;
};

}  // namespace qiht
