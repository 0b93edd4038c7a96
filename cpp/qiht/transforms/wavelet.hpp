// The orthonormal, periodized wavelet transform on a grid, laid out as PyWavelets lays it out.
//
// One step along a line of n samples, with filters g of F taps, is
//   c_o = sum_u g_u x[(2 o + u + 1 - F / 2) mod n].
// The lowpass half comes first. A level takes that step along every axis of the last level's
// lowpass corner. Synthesis is the transpose.
#pragma once

#include <vector>

#include "qiht/runtime/buffer.hpp"

namespace qiht {

// A plan is immutable, so threads may share it.
template <class T>
class WaveletTransform {
 public:
  struct Workspace {
    Buffer<T> grid;
    Buffer<T> lines;            // For each thread.
    std::vector<Size> offsets;  // For each thread.
  };

  // Each length of the grid is a multiple of 2^levels. The filters have an even length.
  WaveletTransform(std::vector<Size> grid, int levels, const std::vector<double>& lowpass,
                   const std::vector<double>& highpass);

  Workspace workspace() const;

  // Not in place.
  void analyse(const T* samples, T* coefficients, Workspace& work) const;
  void synthesise(const T* coefficients, T* samples, Workspace& work) const;

 private:
  void level(bool inverse, int number, const T* in, T* out, Workspace& work) const;
  void step(bool inverse, int number, std::size_t axis, const T* in, T* out, Workspace& work) const;
  void step_across(bool inverse, Size length, Size stride, Size width, Size pair, const T* in,
                   T* out, Size* offsets) const;
  void analyse_piece(const T* samples, Size half, Size first, T* low, T* high, T* lines) const;
  void synthesise_piece(const T* low, const T* high, Size half, Size first, T* samples,
                        T* lines) const;
  template <class Visit>
  void each_piece(Size lines, Size half, Workspace& work, const Visit& visit) const;
  Size corner_start(int number, std::size_t skipped_axis, Size index) const;

  std::vector<Size> grid_;
  std::vector<Size> strides_;
  Size size_ = 1;
  int levels_;
  Size taps_;
  Size line_room_;
  // Two weights for each line that is summed: for lowpass and highpass, or for even and odd
  // samples.
  std::vector<T> analysis_;
  std::vector<T> synthesis_;
  // Where those lines are, along the last axis.
  std::vector<Size> analysis_offsets_;
  std::vector<Size> synthesis_offsets_;
};

}  // namespace qiht
