// The methods of `recover`, each on some signals of a batch and on all the threads.
#pragma once

#include <optional>

#include "qiht/message_passing/balanced_map.hpp"
#include "qiht/message_passing/whiteness.hpp"
#include "qiht/recover/call.hpp"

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

// Each has a file of its own in `api/`.
template <class T>
struct Methods {
  static void working_set(const Call<T>& call, const Signals& signals, Queue& queue);
  static void search_supports(const Call<T>& call, const Scales& norms, const Signals& signals,
                              Queue& queue);
  static void pass_messages(const Call<T>& call, const Spectrum<T>& spectrum, const Prior<T>& prior,
                            const Signals& signals, Queue& queue);
  static void fit(const Call<T>& call, const Scales& norms, const Signals& signals, Queue& queue);
  static void propagate(const Call<T>& call, const Poll& poll);
};

}  // namespace qiht
