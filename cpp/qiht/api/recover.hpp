// The entry point of `recover`: the posterior mean of each signal of a batch. `recover/driver.hpp`
// says how it is found.
#pragma once

#include "qiht/types/recover.hpp"

namespace qiht {

template <class T>
void recover(const RecoverProblem<T>& problem, const Instrument<T>& instrument,
             const RecoverOptions& options, const RecoverResults<T>& results, const Poll& poll);

// The same behind dense matrices, whose instruments the core makes itself.
template <class T>
void recover(const RecoverProblem<T>& problem, const Operands<T>& matrices,
             const RecoverOptions& options, const RecoverResults<T>& results, const Poll& poll);

// For tests of the likelihood. Given that z + noise is N(mean, 1), it writes the slope and minus
// the curvature, in the mean, of the logarithm of each measurement's chance. It returns the sum of
// those logarithms.
template <class T>
double likelihood_slopes(const ChannelModel& model, const Code* codes, const T* means, Size count,
                         T* slopes, T* curvatures);

}  // namespace qiht
