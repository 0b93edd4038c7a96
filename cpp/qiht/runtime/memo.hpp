// Values that are computed on first use, and shared by threads.
#pragma once

#include <atomic>
#include <memory>

#include "qiht/types/basics.hpp"

namespace qiht {

// A cache that takes no lock, since a fork could leave a lock held. Racing threads may each compute
// a value, but all get the same one.
template <class Value>
class Memo {
 public:
  Memo() = default;
  Memo(const Memo&) = delete;
  Memo& operator=(const Memo&) = delete;

  ~Memo() {
    for (const Node* node = first_.load(); node != nullptr;) delete std::exchange(node, node->next);
  }

  template <class Compute>
  const Value& get(const Compute& compute) const {
    return get(0, compute);
  }

  // There is one value for each key.
  template <class Compute>
  const Value& get(Size key, const Compute& compute) const {
    std::unique_ptr<Node> own;
    for (const Node* first = first_.load();;) {
      for (const Node* node = first; node != nullptr; node = node->next) {
        if (node->key == key) return node->value;
      }
      if (!own) own.reset(new Node{key, compute(), nullptr});
      own->next = first;
      if (first_.compare_exchange_strong(first, own.get())) return own.release()->value;
    }
  }

 private:
  struct Node {
    Size key;
    Value value;
    const Node* next;
  };

  mutable std::atomic<const Node*> first_{nullptr};
};

}  // namespace qiht
