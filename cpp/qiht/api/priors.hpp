// What is known of a signal before it is measured.
#pragma once

#include <memory>

#include "qiht/api/types.hpp"

namespace qiht {

template <class T>
class Denoiser;

// A prior is immutable, so any number of threads and calls may share it.
template <class T>
class Prior : public Interface {
 public:
  explicit Prior(Size n) : n_(n) {}
  Size length() const { return n_; }
  virtual std::unique_ptr<Denoiser<T>> denoiser(int parts, Size block) const = 0;

 private:
  Size n_;
};

template <class T>
struct Priors {
  using Made = std::unique_ptr<Prior<T>>;

  // The variances of entry j are multiplied by stretch[j].
  static Made sparse(const T* stretch, Size n);
  static Made soft(Size n);
};

}  // namespace qiht
