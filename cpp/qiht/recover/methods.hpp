// The methods of `recover`, each on some signals of a batch and on all the threads.
#pragma once

#include <optional>

#include "qiht/posterior/call.hpp"
#include "qiht/posterior/queue.hpp"

namespace qiht {

// Each has a file of its own in this folder.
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
