#pragma once

#include <cstdint>

namespace qiht {

// Why a solver stopped on a signal.
enum class Status : std::int8_t { kConsistent, kTolerance, kMaxIter, kDiverged };

}  // namespace qiht
