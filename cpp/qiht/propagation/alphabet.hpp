// A constellation, split into the parts that can be decided apart.
//
// In square QAM, each bit of a label moves the point along one axis alone. Then the two axes are
// alphabets of sqrt(K) values each. Any other constellation is one alphabet of K points.
#pragma once

#include <array>
#include <complex>
#include <vector>

#include "qiht/types/priors.hpp"

namespace qiht {

struct Alphabet {
  int first_part = 0;
  int parts = 1;
  Size bits = 0;             // A mask of those that it decides.
  std::vector<Size> labels;  // A point's label is the sum over the alphabets.
  std::vector<std::array<double, 2>> values;
  double size = 1;  // The unit of the values.
};

inline std::vector<Alphabet> alphabets_of(const Entries& entries, int parts) {
  const std::vector<std::complex<double>>& points = entries.points;
  if (points.empty()) return {};
  const double size = entries.largest();
  const auto count = static_cast<Size>(points.size());
  const auto coordinate = [&](Size label, int part) {
    return part == 0 ? points[label].real() : points[label].imag();
  };
  std::array<Size, 2> moving{};  // The bits that move each part.
  const bool binary = entries.bits() > 0;
  for (Size bit = 1; binary && bit < count; bit *= 2) {
    for (Size label = 0; label < count; ++label) {
      for (int part = 0; part < parts; ++part)
        moving[part] |= coordinate(label, part) != coordinate(label ^ bit, part) ? bit : 0;
    }
  }
  const bool apart = binary && parts == 2 && (moving[0] & moving[1]) == 0;
  std::vector<Alphabet> all(apart ? 2 : 1);
  for (int part = 0; part < static_cast<int>(all.size()); ++part) {
    Alphabet& own =
        all[part] = {part, apart ? 1 : parts, apart ? moving[part] : ~Size{0}, {}, {}, size};
    own.labels.reserve(count);
    own.values.reserve(count);
    for (Size label = 0; label < count; ++label) {
      if ((label & ~own.bits) != 0) continue;
      own.labels.push_back(label);
      own.values.push_back(
          {coordinate(label, part) / size, own.parts == 2 ? coordinate(label, 1) / size : 0});
    }
  }
  return all;
}

}  // namespace qiht
