// The entry point of QIHT, IHT and single thresholding.
#pragma once

#include <optional>
#include <vector>
#include "qiht/types/thresholding.hpp"

namespace qiht {

struct DefaultStep {
  Schedule schedule;
  std::vector<double> scales;  // The iteration is on scales * x. Empty stands for ones.
};

template <class T>
struct Thresholding {
  static void solve(const Operands<T>& operands, const ThresholdingProblem<T>& problem,
                    const ThresholdingOptions& options, const ThresholdingResults<T>& results,
                    const Poll& poll);

  // For the NumPy reference: the default step, for a quantizer of this many levels or none, and the
  // products that go with it.
  static DefaultStep default_step(const Analysed<T>& of, const Shape& shape,
                                  const ThresholdingOptions& options, Size levels);
  static void apply_planned(const Analysed<T>& of, Direction direction, Block<const T*> in,
                            Block<T*> out);

  // Writes a Doubt for each estimate of another solver. `Study::sensor` describes `products`.
  static void check(const Analysed<T>& of, std::optional<Size> products,
                    const Estimates<T>& estimates, std::uint8_t* doubts);
};

}  // namespace qiht
