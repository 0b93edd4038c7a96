// Finds the few positions at which a condition holds, without a branch per position.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "qiht/vectors.hpp"

namespace qiht {

// Writes each i in [0, length) with holds(i) to `out`, which has room for `length` indices, and
// returns how many. `holds` must be free of branches, so that the compiler vectorises it.
template <class Condition>
Size select_where(Size length, Index* out, Condition holds) {
  constexpr Size kBlock = 256;
  constexpr Size kWord = sizeof(std::uint64_t);
  std::array<std::uint8_t, kBlock> flags{};
  Size count = 0;
  for (Size start = 0; start < length; start += kBlock) {
    const Size width = std::min(kBlock, length - start);
    for (Size i = 0; i < width; ++i) flags[i] = holds(start + i);
    for (Size word = 0; word < width; word += kWord) {
      std::uint64_t any = 0;
      std::memcpy(&any, &flags[word], kWord);
      if (any == 0) continue;
      for (Size i = word, end = std::min(word + kWord, width); i < end; ++i) {
        out[count] = static_cast<Index>(start + i);
        count += flags[i];
      }
    }
  }
  return count;
}

}  // namespace qiht
