// The linear stage of a dense matrix A = U S V^H: four matrix-matrix products for a block.
#pragma once

#include <utility>

#include "qiht/message_passing/linear_stage.hpp"

namespace qiht {

template <class T>
class SvdStage final : public LinearStage<T> {
 public:
  explicit SvdStage(const Spectrum<T>& spectrum)
      : LinearStage<T>(spectrum), left_(spectrum.left), right_(spectrum.right) {}

  std::unique_ptr<LinearSolver<T>> solver(const Shape& shape, Size block) const override {
    return std::make_unique<Solver>(*this, shape.signal_parts, block);
  }

 private:
  // Each part of a vector is one column of a real product.
  class Solver final : public LinearSolver<T> {
   public:
    Solver(const SvdStage& stage, int parts, Size block)
        : left_(stage.left_),
          right_(stage.right_),
          parts_(parts),
          eigenvalues_(stage.eigenvalues().template cast<T>()),
          singular_(stage.eigenvalues().sqrt().template cast<T>()),
          of_r_(left_.rank, parts * block),
          of_p_(left_.rank, parts * block),
          other_plane_(left_.planes == 2 ? std::max(left_.length, right_.length) * parts * block
                                         : 0) {}

    void solve(Columns<T> r, Columns<T> p, const double* ridges) override {
      const Size count = r.cols() * parts_;
      Columns<T> x_side(r.data(), right_.length, count);
      Columns<T> z_side(p.data(), left_.length, count);
      Columns<T> of_r = of_r_.first(count);
      Columns<T> of_p = of_p_.first(count);
      of_r.setZero();
      of_p.setZero();
      add_product<false>(right_, x_side, of_r);
      add_product<false>(left_, z_side, of_p);

      // A tall matrix cannot explain the part of p outside its range, which therefore stays.
      const bool tall = left_.rank < left_.length;
      for (Size c = 0; c < count; ++c) {
        const auto ridge = static_cast<T>(ridges[c / parts_]);
        auto along_v = of_r.col(c).array();
        auto along_u = of_p.col(c).array();
        along_v = (along_u - singular_ * along_v) / (eigenvalues_ + ridge);
        along_u = ridge * along_v - static_cast<T>(tall ? 1 : 0) * along_u;
        along_v *= singular_;
      }
      x_side.setZero();
      if (!tall) z_side.setZero();
      add_product<true>(right_, of_r, x_side);
      add_product<true>(left_, of_p, z_side);
    }

   private:
    // out += F in, or F^H in.
    template <bool kAdjoint>
    void add_product(const Factor<T>& factor, const Columns<T>& in, Columns<T>& out) {
      add_plane<kAdjoint>(factor, 0, in, out);
      if (factor.planes == 1) return;
      Columns<T> imaginary(other_plane_.data(), out.rows(), out.cols());
      imaginary.setZero();
      add_plane<kAdjoint>(factor, 1, in, imaginary);
      const T sign = kAdjoint ? -1 : 1;
      for (Size c = 0; c < out.cols(); c += 2) {
        out.col(c) -= sign * imaginary.col(c + 1);
        out.col(c + 1) += sign * imaginary.col(c);
      }
    }

    template <bool kAdjoint>
    static void add_plane(const Factor<T>& factor, int plane, const Columns<T>& in,
                          Columns<T>& out) {
      const Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>> transposed(
          factor.data + plane * factor.rank * factor.length, factor.length, factor.rank);
      if constexpr (kAdjoint) {
        out.noalias() += transposed * in;
      } else {
        out.noalias() += transposed.transpose() * in;
      }
    }

    Factor<T> left_;
    Factor<T> right_;
    int parts_;
    Vector<T> eigenvalues_;
    Vector<T> singular_;
    ColumnBuffer<T> of_r_;
    ColumnBuffer<T> of_p_;
    Vector<T> other_plane_;
  };

  Factor<T> left_;
  Factor<T> right_;
};

}  // namespace qiht
