#include "qiht/message_passing/solver.hpp"

#include "qiht/recover/methods.hpp"

namespace qiht {

template <class T>
void Methods<T>::pass_messages(const Call<T>& call, const Spectrum<T>& spectrum,
                               const Prior<T>& prior, const Signals& signals, Queue& queue) {
  constexpr Size kFactoredLanes = 36;  // Enough for the products to run at full speed.
  const auto count = static_cast<Size>(signals.size());
  const auto whole_groups = [&](Size some) {
    return std::max(some / prior.group, Size{1}) * prior.group;
  };
  // Products with the factors do not depend on the company, so there a signal joins as another
  // leaves.
  const bool factored = spectrum.factors != nullptr;
  const Size share = (count + call.options.threads.count - 1) / call.options.threads.count;
  const Size block = whole_groups(factored ? 1 : call.instrument.op->block());
  const Size lanes =
      std::min(factored ? whole_groups(std::min(share, kFactoredLanes)) : block, count);
  run_batch(count, block, call.options.threads, queue.poll(), [&](Worker& worker) {
    MessagePassingSolver<T>(call, spectrum, prior, signals, queue, lanes, worker).solve(block);
  });
}

template void Methods<float>::pass_messages(const Call<float>&, const Spectrum<float>&,
                                            const Prior<float>&, const Signals&, Queue&);
template void Methods<double>::pass_messages(const Call<double>&, const Spectrum<double>&,
                                             const Prior<double>&, const Signals&, Queue&);

}  // namespace qiht
