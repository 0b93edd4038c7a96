// The scalar screening kernels of narrow.hpp, which define what the vector ones must compute, and
// the list of the kernels that this processor can run.

#include <algorithm>
#include <cmath>

#include "qiht/kernels/narrow_choice.hpp"
#include "qiht/runtime/cpu.hpp"

namespace qiht::narrow {
namespace {

int entry_of(std::uint8_t byte) { return static_cast<std::int8_t>(byte - kByteOffset); }
int entry_of(std::int16_t word) { return word; }

template <class Item, class Weight>
void combine(const Item* const* lines, const Weight* weights, Size count, Size length,
             std::int32_t* sums) {
  for (Size i = 0; i < length; ++i) {
    sums[i] = 0;
    for (Size t = 0; t < count; ++t) {
      sums[i] += weights[t] * entry_of(lines[t][position<Item>(i)]);
    }
  }
}

void group_maxima(Sums sums, const float* scales, float* maxima) {
  std::fill_n(maxima, kGroups, 0.0F);
  for (Size i = 0; i < sums.length; ++i) {
    float squared = 0;
    for (Size at = i; at < sums.parts * sums.length; at += sums.length) {
      const float value = static_cast<float>(sums.values[at]) * scales[i];
      squared += value * value;
    }
    maxima[i % kGroups] = std::max(maxima[i % kGroups], std::sqrt(squared));
  }
}

Size select_large(Sums sums, const float* scales, float floor, std::int32_t* out) {
  Size count = 0;
  for (Size i = 0; i < sums.length; ++i) {
    const auto bound = [&](int part) {
      const auto value = static_cast<float>(sums.values[part * sums.length + i]);
      return (std::abs(value) + sums.error) * scales[i];
    };
    const bool large = sums.parts == 1 ? bound(0) >= floor
                                       : bound(0) * bound(0) + bound(1) * bound(1) >= floor * floor;
    if (large) out[count++] = static_cast<std::int32_t>(i);
  }
  return count;
}

Size select_outside(Sums sums, float scale, const float* lower, const float* upper,
                    std::int32_t* out) {
  Size count = 0;
  for (Size i = 0; i < sums.length; ++i) {
    bool outside = false;
    for (Size at = i; at < sums.parts * sums.length; at += sums.length) {
      const auto value = static_cast<float>(sums.values[at]);
      outside |= (value - sums.error) * scale <= lower[at];
      outside |= (value + sums.error) * scale >= upper[at];
    }
    if (outside) out[count++] = static_cast<std::int32_t>(i);
  }
  return count;
}

}  // namespace

Kernels plain_kernels() {
  return {"plain", position<std::uint8_t>, position<std::int16_t>, combine,
          combine, group_maxima,           select_large,           select_outside};
}

const std::vector<Kernels>& available_kernels() {
  static const std::vector<Kernels> available = [] {
    std::vector<Kernels> all{plain_kernels()};
#ifdef QIHT_VECTOR_KERNELS
    all.push_back(vector_kernels());
#endif
#ifdef QIHT_HAS_DOT_KERNELS
    if (detect_cpu().dot_products) all.push_back(dot_kernels());
#endif
    return all;
  }();
  return available;
}

}  // namespace qiht::narrow
