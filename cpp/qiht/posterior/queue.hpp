// Keeps track of the signals of a batch as they pass from one method to the next.
#pragma once

#include <algorithm>
#include <vector>
#include "qiht/types/basics.hpp"

namespace qiht {

using Signals = std::vector<Size>;

// Which signals of a batch still wait for an answer.
class Queue {
 public:
  Queue(Size signals, const Poll& poll) : waits_(signals, 1), poll_(poll) {}

  // Threads may call this at once, for different signals.
  void answered(Size signal) { waits_[signal] = 0; }

  template <class Test>
  Signals waiting(Test test) const {
    Signals signals;
    signals.reserve(waits_.size());
    for (Size signal = 0; signal < static_cast<Size>(waits_.size()); ++signal) {
      if (waits_[signal] != 0 && test(signal)) signals.push_back(signal);
    }
    return signals;
  }
  Signals waiting() const {
    return waiting([](Size /*signal*/) { return true; });
  }

  // A method counts the signals that it has answered. This adds those that were answered before.
  Poll poll() const {
    const Size before = std::count(waits_.begin(), waits_.end(), 0);
    return [this, before](Size done) { poll_(before + done); };
  }

 private:
  std::vector<std::uint8_t> waits_;
  const Poll& poll_;
};

}  // namespace qiht
