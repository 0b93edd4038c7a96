// What one signal's codes show by themselves.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "qiht/types/doubt.hpp"

namespace qiht {

// Narrows `codes` and `count` to the rows that are not missing, which it copies into `seen`.
inline void leave_out(const bool* missing, int parts, const Code*& codes, Size& count,
                      std::vector<Code>& seen) {
  if (missing == nullptr) return;
  seen.clear();
  for (Size i = 0; i < count; ++i) {
    if (!missing[i / parts]) seen.push_back(codes[i]);
  }
  codes = seen.data();
  count = static_cast<Size>(seen.size());
}

// The bin that a code stands for under a coding. The number of bins is a power of two.
inline Size bin_of(int coding, Size code, Size bins) {
  const Size half = bins / 2;
  Size gray = code;
  for (int by = 1; by < 16; by *= 2) gray ^= gray >> by;
  return std::array{code, code ^ half, code < half ? half + code : bins - 1 - code, gray}[coding];
}

class Histogram {
 public:
  Histogram(const Quantizer<double>& quantizer, const Code* codes, Size count)
      : quantizer_(quantizer), count_(count) {
    while ((quantizer.size() - 1) >> shift_ >= kMostGroups) ++shift_;
    groups_ = ((quantizer.size() - 1) >> shift_) + 1;
    // Signed, since only those have a vector minimum on every processor.
    std::int16_t least = 0x7FFF;
    std::int16_t most = -0x8000;
    for (Size i = 0; i < count; ++i) {
      least = std::min(least, static_cast<std::int16_t>(codes[i] - 0x8000));
      most = std::max(most, static_cast<std::int16_t>(codes[i] - 0x8000));
    }
    lowest_ = least + 0x8000;
    highest_ = most + 0x8000;
    for (Size group = 0; group < groups_; ++group)
      counts_[group] = groups_ > 4 ? 0 : count_of(codes, group);
    for (Size i = 0; groups_ > 4 && i < count; ++i) ++counts_[codes[i] >> shift_];
    const Size last = quantizer.size() - 1;
    outer_ = shift_ == 0 ? counts_[0] + counts_[last] : count_of(codes, 0) + count_of(codes, last);
  }

  // Amplitude is known only from measurements on both sides of a threshold that is not zero, or
  // of two if there is an offset.
  Doubt doubt_of_gain(bool dithered, bool offset, bool centred) const {
    constexpr Size kManyAlike = 8;  // Fewer codes may all be equal by chance.
    // Fewer values in the inner bins give the amplitude to no better than a quarter.
    constexpr Size kFewInner = 20;
    constexpr Size kFewInnerUncentred = 4;  // Values with a common mean each show more of it.
    const Size levels = quantizer_.size();
    const auto count = static_cast<double>(count_);
    if (lowest_ == highest_ && count_ >= kManyAlike) {
      const bool holds_zero = quantizer_.lower(lowest_) <= 0 && quantizer_.upper(lowest_) >= 0;
      return holds_zero && !dithered ? Doubt::kGainTooLow : Doubt::kGainTooHigh;
    }
    if (dithered) return Doubt::kNone;
    if (levels == 2) {
      const bool even_odds =
          std::abs(2 * static_cast<double>(counts_[0]) - count) < 2 * std::sqrt(count);
      return quantizer_.upper(0) != 0 && centred && even_odds ? Doubt::kGainTooHigh : Doubt::kNone;
    }
    if (highest_ == lowest_ ||
        (highest_ == lowest_ + 1 && (offset || quantizer_.upper(lowest_) == 0)))
      return Doubt::kGainTooLow;
    const Size inner = count_ - outer_;
    return inner < (centred ? kFewInner : kFewInnerUncentred) && 8 * inner < count_
               ? Doubt::kGainTooHigh
               : Doubt::kNone;
  }

  double outer_share() const { return static_cast<double>(outer_) / static_cast<double>(count_); }

  // That of the levels, over the square of `unit`. A group counts as its largest.
  double energy(double unit) const {
    double total = 0;
    for (Size group = 0; group < groups_; ++group) {
      const Size first = std::max(group << shift_, lowest_);
      const Size last = std::min(((group + 1) << shift_) - 1, highest_);
      if (counts_[group] == 0) continue;
      const double size = std::max(-quantizer_.level(first), quantizer_.level(last)) / unit;
      total += static_cast<double>(counts_[group]) * size * size;
    }
    return total;
  }

  // The squared error of the levels, over the square of `unit`.
  double distortion(double unit) const {
    const Size last = quantizer_.size() - 1;
    double total = 0;
    for (Size group = 0; group < groups_; ++group) {
      const Size code = std::min((group << shift_) + (Size{1} << shift_) / 2, last);
      const Size below = std::max<Size>(code - 1, 0);
      const Size above = std::min(code + 1, last);
      const double gap = (quantizer_.level(above) / unit - quantizer_.level(below) / unit) /
                         static_cast<double>(above - below);
      total += counts_[group] == 0 ? 0
                                   : static_cast<double>(counts_[group]) * gap * gap /
                                         (above - below == 2 ? 12 : 7);
    }
    return total;
  }

  // The codes of a converter crowd in the middle. Tells if they do so no less in two's complement,
  // in sign and magnitude, or in Gray code.
  bool may_be_recoded() const {
    constexpr double kAsCrowded = 1.1;  // A tenth allows for chance.
    if (groups_ < 4 || (quantizer_.size() & (quantizer_.size() - 1)) != 0) return false;
    std::array<double, kCodings> spreads{};
    for (Size code = 0; code < groups_; ++code) {
      for (int coding = 0; coding < kCodings; ++coding) {
        const Size distance = 2 * bin_of(coding, code, groups_) - (groups_ - 1);
        spreads[coding] += static_cast<double>(counts_[code] * distance * distance);
      }
    }
    return std::min({spreads[1], spreads[2], spreads[3]}) < kAsCrowded * spreads[0];
  }

 private:
  static constexpr Size kMostGroups = 64;

  Size count_of(const Code* codes, Size code) const {
    constexpr Size kRun = 0xFFFF;  // Narrow counts fill a vector best.
    Size total = 0;
    for (Size start = 0; start < count_; start += kRun) {
      Code found = 0;
      for (Size i = start, end = std::min(start + kRun, count_); i < end; ++i)
        found += codes[i] == static_cast<Code>(code);
      total += found;
    }
    return total;
  }

  const Quantizer<double>& quantizer_;
  Size count_;
  int shift_ = 0;  // Codes are counted by their leading bits.
  Size groups_ = 0;
  Size lowest_ = 0;
  Size highest_ = 0;
  Size outer_ = 0;
  std::array<Size, kMostGroups> counts_;
};

}  // namespace qiht
