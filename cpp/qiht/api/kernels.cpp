#include "qiht/api/kernels.hpp"

#include "qiht/kernels/consistency.hpp"
#include "qiht/kernels/hard_threshold.hpp"

namespace qiht {

template <class T>
bool Kernels<T>::hard_threshold(const T* x, Size signals, Size n, int parts, Size k, T* zeros) {
  HardThreshold<T> threshold(n, k);
  SparseVector<T> kept(n, parts);
  Vector<T> planar(parts == 2 ? 2 * n : 0);
  for (Size at = 0; at < signals * n * parts; at += n * parts) {
    if (parts == 2) to_planar(x + at, n, parts, planar.data());
    threshold.shortlist(parts == 2 ? planar.data() : x + at, 0, kept);
    if (!kept.finite()) return false;
    threshold.keep_largest(kept);
    for (int part = 0; part < parts; ++part) {
      for (Size i = 0; i < k; ++i) {
        zeros[at + Size{kept.index()[i]} * parts + part] = kept.values(part)[i];
      }
    }
  }
  return true;
}

template <class T>
void Kernels<T>::consistency_cost(const Quantizer<T>& quantizer, const T* u, const T* v,
                                  Size signals, Size length, double* costs) {
  const ConsistencyCost<T> cost(quantizer);
  for (Size i = 0; i < signals; ++i) costs[i] = cost.sum(u + i * length, v + i * length, length);
}

template <class T>
void Kernels<T>::levels_of_bytes(const std::uint8_t* bytes, Size count, const T* levels,
                                 T* __restrict out) {
  const T first = levels[0];
  bool counts = true;
  for (int byte = 0; byte < 256; ++byte) counts &= levels[byte] == first + static_cast<T>(byte);
  if (counts) {  // This vectorises.
    for (Size i = 0; i < count; ++i) out[i] = first + static_cast<T>(bytes[i]);
    return;
  }
  Size at = 0;
  for (; at + 8 <= count; at += 8) {
    for (Size i = at; i < at + 8; ++i) out[i] = levels[bytes[i]];
  }
  for (; at < count; ++at) out[at] = levels[bytes[at]];
}

template struct Kernels<float>;
template struct Kernels<double>;

std::string eigen_version() {
  return std::to_string(EIGEN_WORLD_VERSION) + "." + std::to_string(EIGEN_MAJOR_VERSION) + "." +
         std::to_string(EIGEN_MINOR_VERSION);
}

}  // namespace qiht
