// Integer copies of a dense matrix: 14-bit columns for the prediction, 8-bit rows for the adjoint.
// In both, each column has a step of its own, and an entry is within half a step of the true one.
#pragma once

#include <algorithm>

#include "qiht/kernels/narrow.hpp"
#include "qiht/operators/dense_matrix.hpp"

namespace qiht {

// How far rounding to an integer can move a value, with room for the rounding of the value itself.
inline constexpr double kHalfStep = 0.503;

// Rounds |value| < 2^22 to a nearest integer, in a form that vectorises.
template <class T>
int round_to_int(T value) {
  return static_cast<int>(value + std::copysign(static_cast<T>(0.5), value));
}

template <class Item>
class NarrowLines {
 public:
  static constexpr bool kBytes = sizeof(Item) == 1;
  static constexpr int kLargest = kBytes ? 127 : 8191;

  NarrowLines(Size count, int planes, Size length)
      : length_(round_up(length, narrow::kPadding)),
        storage_(count * planes * line_stride<Item>(length_)),
        lines_{storage_.data(), planes * line_stride<Item>(length_), line_stride<Item>(length_)} {}

  // Padded with zeros.
  Size length() const { return length_; }
  const Lines<Item>& lines() const { return lines_; }

  void set(Size index, Size plane, const int* entries) {
    Item* out = storage_.data() + lines_.offset(index, plane);
    for (Size start = 0; start < length_; start += narrow::kPadding) {
      std::array<Item, narrow::kPadding> items{};
      for (Size i = 0; i < narrow::kPadding; ++i) {
        items[i] = static_cast<Item>(entries[start + i] + (kBytes ? narrow::kByteOffset : 0));
      }
      for (Size i = 0; i < narrow::kPadding; i += 4) {
        std::copy_n(&items[i], 4, out + start + narrow::position<Item>(i));
      }
    }
  }

 private:
  Size length_;
  Buffer<Item> storage_;
  Lines<Item> lines_;
};

template <class T>
struct NarrowMatrix {
  explicit NarrowMatrix(const DenseMatrix<T>& matrix)
      : columns(matrix.n(), matrix.planes(), matrix.m()),
        column_steps(matrix.n()),
        rows(matrix.m(), matrix.planes(), matrix.n()),
        row_scales(Vector<float>::Zero(rows.length())),
        row_peaks(Vector<double>::Zero(matrix.m())) {
    round_columns(matrix);
    round_rows(matrix);
  }

  // Whether values of this size are far from both ends of T's range, so that their rounding errors
  // are relative and their sums finite.
  static bool in_range(double value) {
    return value > std::numeric_limits<T>::min() * 0x1p24 &&
           value < std::numeric_limits<T>::max() * 0x1p-36;
  }

  // Entry (i, j) is about columns(j)[i] * column_steps[j].
  NarrowLines<std::int16_t> columns;
  Vector<double> column_steps;

  // Entry (i, j) is about rows(i)[j] * row_scales[j] * row_step.
  NarrowLines<std::uint8_t> rows;
  Vector<float> row_scales;  // In [kSmallestScale, 1].
  Vector<double> row_peaks;  // No entry of a row has a larger modulus.
  double row_step = 0;
  double largest_column_norm = 0;  // Of the integers in `rows`.

  static constexpr float kSmallestScale = 0x1p-12F;

 private:
  // Steps stay above this, so that their reciprocals are finite.
  static constexpr double kSmallestStep = std::numeric_limits<T>::min() * 0x1p14;

  void round_columns(const DenseMatrix<T>& matrix) {
    const Size m = matrix.m();
    Vector<int> entries = Vector<int>::Zero(columns.length());
    for (Size j = 0; j < matrix.n(); ++j) {
      double largest = 0;
      for (int plane = 0; plane < matrix.planes(); ++plane) {
        largest = std::max<double>(largest, peak(matrix.columns().line(j, plane), m));
      }
      column_steps[j] = std::max(largest / columns.kLargest, kSmallestStep);
      const auto inverse = static_cast<T>(1 / column_steps[j]);
      for (int plane = 0; plane < matrix.planes(); ++plane) {
        const T* column = matrix.columns().line(j, plane);
        for (Size i = 0; i < m; ++i) entries[i] = round_to_int(column[i] * inverse);
        columns.set(j, plane, entries.data());
      }
    }
  }

  void round_rows(const DenseMatrix<T>& matrix) {
    const Size n = matrix.n();
    const auto each_row = [&](auto action) {
      for (Size i = 0; i < matrix.m(); ++i) {
        for (int plane = 0; plane < matrix.planes(); ++plane) {
          action(i, plane, matrix.rows().line(i, plane));
        }
      }
    };
    Vector<T> largest = Vector<T>::Zero(n);
    each_row([&](Size i, int, const T* row) {
      largest = largest.max(view(row, n).abs());
      row_peaks[i] = std::hypot(row_peaks[i], static_cast<double>(peak(row, n)));
    });
    const Vector<double> steps = largest.template cast<double>() / rows.kLargest;
    row_step = std::max(steps.maxCoeff(), kSmallestStep);
    row_scales.head(n) = (steps / row_step).cast<float>().max(kSmallestScale);
    const Vector<T> inverse = (row_scales.head(n).cast<double>() * row_step).inverse().cast<T>();

    Vector<int> entries = Vector<int>::Zero(rows.length());
    Vector<std::int64_t> squares = Vector<std::int64_t>::Zero(n);
    each_row([&](Size i, int plane, const T* row) {
      for (Size j = 0; j < n; ++j) entries[j] = round_to_int(row[j] * inverse[j]);
      for (Size j = 0; j < n; ++j) squares[j] += static_cast<std::int64_t>(entries[j] * entries[j]);
      rows.set(i, plane, entries.data());
    });
    largest_column_norm = std::sqrt(static_cast<double>(squares.maxCoeff()));
  }
};

}  // namespace qiht
