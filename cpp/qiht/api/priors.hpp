// What is known of a signal before it is measured.
#pragma once

#include <memory>
#include <vector>

#include "qiht/api/operators.hpp"

namespace qiht {

template <class T>
class Denoiser;

// A prior is immutable, so any number of threads and calls may share it.
template <class T>
struct Prior {
  Size length = 0;
  Size team = 1;            // This many signals in a row are denoised together.
  bool of_samples = false;  // It describes samples, and can fill in what was not measured.
  std::function<std::unique_ptr<Denoiser<T>>(int parts, Size lanes)> denoiser;
};

// What is known of a sparse signal's entries.
struct Entries {
  std::vector<double> odds;  // Of not being zero, relative to the others.
  Size team = 1;             // The signals that share a support.
  bool nonnegative = false;
};

// A mixture of centred Gaussians on patches without their means, at a power of one.
struct PatchMixture {
  Size width = 0;  // A multiple of four.
  std::vector<double> weights;
  std::vector<double> variances;  // (components, width), falling.
  std::vector<double> axes;       // (components, width, width), as rows.
};

// Replaces each noisy vector by its estimate, and each variance by that estimate's mean slope.
template <class T>
using BlockDenoiser = std::function<void(Block<T*> values, double* variances)>;

template <class T>
struct Priors {
  // The variances of entry j are multiplied by stretch[j].
  static Prior<T> sparse(const T* stretch, const Entries& entries);
  static Prior<T> soft(const Entries& entries);
  static Prior<T> waveform(Size n);
  static Prior<T> image(const std::vector<Size>& shape);  // Of one to three axes.
  static Prior<T> patches(Size n, const PatchMixture& mixture);
  static Prior<T> callback(Size n, const BlockDenoiser<T>& denoise);

  // For tests: does what a BlockDenoiser does, after learning for some calls, on whole teams. Also
  // writes the variance of each entry.
  static void apply(const Prior<T>& prior, int calls, Block<T*> values, double* variances,
                    T* errors);
};

}  // namespace qiht
