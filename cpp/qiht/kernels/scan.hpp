// One pass over the values of a recording. It finds their extremes and checks that they lie on a
// lattice, which tells a file reader whether they need a closer look.
#pragma once

#include "qiht/types/basics.hpp"

namespace qiht {

// The values origin + k step, for integers k. With a step of zero, every value is on the lattice.
struct Lattice {
  double origin = 0;
  double step = 0;
  double tolerance = 0;  // In steps.
};

struct Scanned {
  double low;
  double high;
  Size at_low;  // How many values equal the lowest.
  Size at_high;
  bool irregular;  // A value is off the lattice, or is not finite and so spoils the other fields.
};

// `Value` is an integer of up to 32 bits, float or double, and `count` is at least one.
template <class Value>
Scanned scan(const Value* values, Size count, const Lattice& lattice);

}  // namespace qiht
