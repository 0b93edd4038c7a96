// The check of an estimate that has no error bars. It reads the measurements and the estimate, and
// knows no solver.
#pragma once

#include "qiht/types/doubt.hpp"

namespace qiht {

// Writes a Doubt for each signal.
template <class T>
void assess(const Sensor& sensor, const Estimates<T>& estimates, std::uint8_t* doubts);

}  // namespace qiht
