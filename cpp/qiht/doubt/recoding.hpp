// Tells whether a signal's codes are in another convention than the numbers of their bins.
//
// Under each coding, the levels y are fitted by z = A H_k(A^H y), with unit columns. If the best
// multiple of z leaves r, the log-likelihood of that coding is -count log(norm(r) / norm(y)).
#pragma once

#include <complex>
#include <numeric>

#include "qiht/doubt/histogram.hpp"
#include "qiht/kernels/vectors.hpp"
#include "qiht/runtime/batch.hpp"
#include "qiht/types/analysis.hpp"

namespace qiht {

// The codes of the signals behind one operator.
struct Coded {
  Shape shape;
  Size signals = 0;
  const Quantizer<double>* quantizer = nullptr;
  Rows<Code> codes;
  Rows<bool> missing;
};

// One thread's test. Its vectors are planar.
template <class T>
class CodingTest {
 public:
  CodingTest(const Operator<T>& op, const Scales& column_norms, const Coded& coded)
      : coded_(coded),
        m_(coded.shape.m),
        n_(coded.shape.n),
        parts_(coded.shape.measurement_parts),
        map_(op.linear_map({m_, n_, parts_, parts_})),
        sizes_(n_),
        order_(n_) {
    for (Size j = 0; j < n_; ++j) sizes_[j] = column_norms[j];
    const double largest = sizes_.maxCoeff();
    sizes_ = sizes_.max(largest > 0 ? kWeakColumn * largest : 1);
  }

  // Returns the index of a coding: 0, unless the signal's own codes clearly show another.
  int best_coding(Size signal) {
    missing_ = coded_.missing[signal];
    rows_ =
        static_cast<double>(missing_ != nullptr ? std::count(missing_, missing_ + m_, false) : m_);
    // The adjoints pick the one other coding that is worth a fit. For most signals there is none.
    const Reading given = read(coded_.codes[signal], 0);
    Reading alternative{0, {}, {}, kHeadStart * given.strength};
    for (int coding = 1; coding < kCodings; ++coding) {
      if (Reading own = read(coded_.codes[signal], coding); own.strength > alternative.strength)
        alternative = std::move(own);
    }
    if (alternative.coding == 0) return 0;
    const Misfit before = fit(given);
    const Misfit after = fit(alternative);
    const double count = rows_ * parts_ * std::min(before.independence, after.independence);
    const double nats = count / 2 * std::log(before.energy / after.energy);
    return nats > kClearNats && after.reach > kLeastReach ? alternative.coding : 0;
  }

 private:
  using Values = Vector<double>;

  // Each reading is fitted with up to this many columns, which show a sparse signal well enough.
  static constexpr Size kColumns = 8;
  // The log-likelihood ratio that names a coding. Noise passes it in under one signal of a
  // thousand.
  static constexpr double kClearNats = 20;
  // Another coding is fitted only if its strongest columns hold this much more energy. Misreading
  // the codes loses a fifth to three quarters of it.
  static constexpr double kHeadStart = 1.15;
  // A fit must reach this share of the measurements; a Gaussian one reaches a third. Where each
  // column touches only a few, as in a blur, any reading of the codes is just another signal.
  static constexpr double kLeastReach = 1.0 / 6;
  static constexpr double kWeakColumn = 1e-3;  // Dead columns are not normalised, and stay weak.

  struct Reading {
    int coding;
    Values y;
    Values peaks;     // H_k(A^H y)...
    double strength;  // ...and its energy.
  };

  struct Misfit {
    double energy;        // Of r. At least that of rounding, so that ratios exist.
    double independence;  // The share of its entries that count as independent.
    double reach;         // The share of the measurements that z is spread over.
  };

  Reading read(const Code* codes, int coding) {
    const Quantizer<double>& quantizer = *coded_.quantizer;
    Values y(m_ * parts_);
    for (Size i = 0; i < y.size(); ++i)
      y[i % parts_ * m_ + i / parts_] = quantizer.level(bin_of(coding, codes[i], quantizer.size()));
    centre(y);
    Values peaks = product(Direction::kAdjoint, y, n_);
    over_sizes(peaks);
    const Values squares = squared_moduli(peaks, n_);
    const Size k = std::max<Size>(std::min({kColumns, m_ / 16, n_ / 8}), 1);
    std::iota(order_.begin(), order_.end(), 0);
    if (squares.allFinite()) {
      std::nth_element(order_.begin(), order_.begin() + k - 1, order_.end(),
                       [&](Index a, Index b) { return squares[a] > squares[b]; });
    }
    for (Size i = k; i < n_; ++i) peaks[order_[i]] = peaks[(parts_ - 1) * n_ + order_[i]] = 0;
    const double strength = peaks.square().sum();
    return {coding, std::move(y), std::move(peaks), strength};
  }

  Misfit fit(const Reading& reading) {
    Values x = reading.peaks;
    over_sizes(x);
    Values z = product(Direction::kForward, x, m_);
    centre(z);
    const std::complex<double> multiple = overlap(z, reading.y, 0);
    Values r = reading.y - multiple.real() * z;
    if (parts_ == 2) {
      r.head(m_) += multiple.imag() * z.tail(m_);
      r.tail(m_) -= multiple.imag() * z.head(m_);
    }
    const double energy = std::max(r.square().sum(), std::numeric_limits<double>::epsilon());
    // In an AR(1) process whose neighbours have the correlation c, (1 - c^2) / (1 + c^2) of the
    // squares count. That is small for the samples of a smooth signal, which any coding leaves
    // smooth.
    const double c2 = std::norm(overlap(r, r, 1) / energy);
    return {energy, (1 - c2) / (1 + c2), 1 / (rows_ * squared_moduli(z, m_).square().sum())};
  }

  // Gives the measurements that are there a mean of zero and a norm of one.
  void centre(Values& values) const {
    const auto normalise = [&] {
      for (Size i = 0; missing_ != nullptr && i < values.size(); ++i)
        values[i] *= !missing_[i % m_];
      values /= std::max(values.abs().maxCoeff(), std::numeric_limits<double>::min());
      values /= std::max(values.matrix().norm(), 1.0);
    };
    normalise();
    for (int part = 0; part < parts_; ++part)
      values.segment(part * m_, m_) -= values.segment(part * m_, m_).sum() / rows_;
    normalise();
  }

  // The sum of conj(a[i + lag]) b[i].
  std::complex<double> overlap(const Values& a, const Values& b, Size lag) const {
    const auto dot = [&](Size of_a, Size of_b) {
      return (a.segment(of_a * m_ + lag, m_ - lag) * b.segment(of_b * m_, m_ - lag)).sum();
    };
    if (parts_ == 1) return dot(0, 0);
    return {dot(0, 0) + dot(1, 1), dot(0, 1) - dot(1, 0)};
  }

  Values squared_moduli(const Values& values, Size length) const {
    Values squares = values.head(length).square();
    if (parts_ == 2) squares += values.tail(length).square();
    return squares;
  }

  void over_sizes(Values& values) const {
    for (int part = 0; part < parts_; ++part) values.segment(part * n_, n_) /= sizes_;
  }

  Values product(Direction direction, const Values& values, Size length) {
    Vector<T> in(values.size());
    in = values.cast<T>();
    Vector<T> out(length * parts_);
    map_->multiply(direction, 1, in.data(), out.data());
    return out.template cast<double>();
  }

  const Coded& coded_;
  Size m_;
  Size n_;
  int parts_;
  std::unique_ptr<LinearMap<T>> map_;
  Values sizes_;
  std::vector<Index> order_;
  const bool* missing_ = nullptr;
  double rows_ = 0;  // Those that are not missing.
};

// Takes kMayBeRecoded out of `doubts`, and tests the signals that had it. Writes the coding of each
// into `codings`, or kUntested. `column_norms` is called only if there is one to test.
template <class T>
void check_codings(const Operator<T>& op, const std::function<Scales()>& column_norms,
                   const Coded& coded, const Threads& threads, const Poll& poll,
                   std::uint8_t* doubts, std::int8_t* codings) {
  std::vector<Size> suspects;
  for (Size signal = 0; signal < coded.signals; ++signal) {
    codings[signal] = kUntested;
    if ((doubts[signal] & kMayBeRecoded) != 0) suspects.push_back(signal);
  }
  if (suspects.empty()) return;
  const Scales norms = column_norms();
  const Poll all_are_done = [&](Size /*tested*/) { poll(coded.signals); };
  run_batch(static_cast<Size>(suspects.size()), 1, threads, all_are_done, [&](Worker& worker) {
    CodingTest<T> test(op, norms, coded);
    worker.solve_blocks([&](Size i, Size /*count*/) {
      if (worker.stop_requested()) return;
      const Size signal = suspects[i];
      codings[signal] = static_cast<std::int8_t>(test.best_coding(signal));
      doubts[signal] = codings[signal] > 0 ? static_cast<std::uint8_t>(Doubt::kRecoded)
                                           : doubts[signal] - kMayBeRecoded;
    });
  });
}

}  // namespace qiht
