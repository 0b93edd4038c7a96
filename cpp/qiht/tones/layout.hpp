// A snapshot's samples as a matrix, in which a sample's time is its row's plus its column's. A tone
// is then the outer product of two short waves.
//
// A block's rows are its lines. A long line is folded, and one at given positions is a single row.
#pragma once

#include "qiht/tones/fit.hpp"

namespace qiht {

struct SampleLayout {
  // Rows are padded to a multiple of `lanes`.
  SampleLayout(const Scene& scene, Size lanes)
      : columns(columns_of(scene)),
        rows((scene.samples() + columns - 1) / columns),
        stride(round_up(columns, lanes)),
        lines(scene.parts * rows),
        row_axes(scene.axes > 1 ? scene.axes - 1 : static_cast<int>(rows > 1)),
        column_times(stride) {
    const auto centred = [](Size i, Size size) {
      return static_cast<double>(2 * i + 1 - size) / 2;
    };
    // A folded line may end before its last row does.
    const double shift = static_cast<double>(rows * columns - scene.samples()) / 2;
    for (Size c = 0; c < columns; ++c)
      column_times[c] =
          scene.positions != nullptr ? scene.positions[c] : centred(c, columns) + shift;
    for (std::vector<double>& times : row_times) times.resize(rows);
    for (Size r = 0; r < rows; ++r) {
      if (scene.axes == 1) {
        row_times[0][r] = centred(r, rows) * static_cast<double>(columns);
      } else if (scene.axes == 2) {
        row_times[0][r] = centred(r, rows);
      } else {
        row_times[0][r] = centred(r / scene.sizes[1], scene.sizes[0]);
        row_times[1][r] = centred(r % scene.sizes[1], scene.sizes[1]);
      }
    }
  }

  static Size columns_of(const Scene& scene) {
    const Size last = scene.sizes[scene.axes - 1];
    if (scene.axes > 1 || scene.positions != nullptr) return last;
    // The loops run along the rows, so those are longer than the columns.
    return std::min(last,
                    round_up(2 * static_cast<Size>(std::sqrt(static_cast<double>(last))), 32));
  }

  Size snapshot_size() const { return lines * stride; }
  Size start(Size snapshot, int part, Size row) const {
    return (snapshot * lines + part * rows + row) * stride;
  }

  Size columns;
  Size rows;
  Size stride;
  Size lines;    // The rows of the real parts, and then those of any imaginary parts.
  int row_axes;  // The first axes, along which the rows differ in time.
  std::array<std::vector<double>, kMostAxes> row_times;  // They are symmetric about zero.
  std::vector<double> column_times;                      // Along the last axis.
};

}  // namespace qiht
