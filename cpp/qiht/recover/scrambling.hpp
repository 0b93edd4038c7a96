// Whether an operator scrambles a waveform or a picture, as a random matrix does and a blur does not.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/message_passing/whiteness.hpp"
#include "qiht/recover/call.hpp"
#include "qiht/recover/spread.hpp"

namespace qiht {

// What the columns of two neighbouring samples are like, with the rows balanced.
struct ImpulseResponse {
  bool reaches_several_rows;
  bool spread_and_unlike;
};

template <class T>
ImpulseResponse respond_to_impulses(const Call<T>& call) {
  constexpr double kSeveral = 2.5;
  constexpr double kUnlike = 0.4;  // A cosine.
  const Shape& shape = call.problem.shape;
  const Balance& balance = call.instrument.balance;
  const Size rows = shape.m * shape.measurement_parts;
  const std::unique_ptr<LinearMap<T>> map = call.instrument.op->linear_map(shape);
  const auto column = [&](Size j) {
    Padded<T> impulse(shape.n * shape.signal_parts);
    Padded<T> response(rows);
    impulse[j] = static_cast<T>(1 / balance.columns[j]);
    map->forward(1, impulse.data(), response.data());
    for (Size i = 0; i < rows; ++i) response[i] /= static_cast<T>(balance.rows[i % shape.m]);
    return response;
  };
  const Padded<T> one = column(shape.n / 2);
  const Padded<T> other = column(std::min(shape.n / 2 + 1, shape.n - 1));
  const double lengths = std::sqrt(dot(one, one) * dot(other, other));
  const double reached = (rows_reached(one.data(), rows) + rows_reached(other.data(), rows)) / 2;
  return {lengths > 0 && reached >= kSeveral,
          is_spread(one.data(), rows) && std::abs(dot(one, other)) < kUnlike * lengths};
}

template <class T>
bool has_uncorrelated_levels(const Call<T>& call, Size signal) {
  const Shape& shape = call.problem.shape;
  const Observed<T>& observed = call.observed(signal);
  std::vector<double> levels;
  for (Size row = 0; row < shape.m; ++row) {
    if (observed.seen(row))
      levels.push_back(observed.bin(call.problem.channel, row * shape.measurement_parts).level);
  }
  const auto count = static_cast<Size>(levels.size());
  return count > 2 && Whiteness(count, 1, [&](Size i) { return levels[i]; }).uncorrelated();
}

}  // namespace qiht
