// The entry point of `tones`. `tones/solver.hpp` says how they are found.
#pragma once

#include "qiht/types/tones.hpp"

namespace qiht {

void find_tones(const ToneProblem& problem, const ToneOptions& options, const ToneResults& results,
                const Poll& poll);

}  // namespace qiht
