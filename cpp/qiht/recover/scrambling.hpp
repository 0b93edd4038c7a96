// Whether an operator scrambles a waveform or a picture, as a random matrix does and a blur does
// not.
#pragma once

#include "qiht/kernels/arrays.hpp"
#include "qiht/posterior/call.hpp"
#include "qiht/posterior/spread.hpp"

namespace qiht {

// It does if an impulse reaches several rows, and a slow wave comes out spread over all of them and
// about as rough as an impulse does.
template <class T>
bool scrambles(const Call<T>& call) {
  // The rows that an impulse must reach. A mask reaches one, and a difference two.
  constexpr double kSeveral = 2.2;
  // They lie at different places, since a mask may hide one.
  constexpr Size kImpulses = 3;
  const Shape& shape = call.problem.shape;
  const Balance& balance = call.instrument.balance;
  const Size rows = shape.m * shape.measurement_parts;
  const std::unique_ptr<LinearMap<T>> map = call.instrument.op->linear_map(shape);
  Padded<T> input(shape.n * shape.signal_parts);
  Padded<T> response(rows);
  // Returns the energy of the response's differences, over its own.
  const auto respond = [&](auto sample) {
    T* x = input.data();
    T* z = response.data();
    parallel_each(shape.n, [=, columns = balance.columns](Size j) {
      x[j] = static_cast<T>(sample(j) / columns[j]);
    });
    map->forward(1, x, z);
    for (T* part = z; part < z + rows; part += shape.m)
      parallel_each(shape.m, [=, by = balance.rows](Size i) { part[i] /= static_cast<T>(by[i]); });
    const auto step = [=](Size i) { return (z[i + 1] - z[i]) * (z[i + 1] - z[i]); };
    return parallel_sum_of(rows - 1, step) / (dot(response, response) + 1e-300);
  };
  double reached = 0;
  double roughness = 0;
  for (Size i = 1; i <= kImpulses; ++i) {
    roughness +=
        respond([&](Size j) { return j == i * shape.n / (kImpulses + 1) ? 1.0 : 0.0; }) / kImpulses;
    reached += (dot(response, response) > 0 ? rows_reached(response.data(), rows) : 0) / kImpulses;
  }
  // A triangle, with no mean.
  const double of_wave = respond([&](Size j) {
    return std::abs(2.0 * static_cast<double>(j) / static_cast<double>(shape.n) - 1) - 0.5;
  });
  constexpr double kAsRough = 0.5;  // A random matrix gives one, and a filter nearly zero.
  return reached >= kSeveral && is_spread(response.data(), rows) && of_wave > kAsRough * roughness;
}

}  // namespace qiht
