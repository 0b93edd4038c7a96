// One pass over the values of a capture, which tells a reader whether they need a closer look.
#pragma once

#include "qiht/types/basics.hpp"

namespace qiht {

// The values origin + k step. With a step of zero, any value is on it.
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
