// Replaces an operator A by a pair (B, W) on which the paper's step works.
//
// B is A with unit columns. W is B with its dominant directions shrunk, so that W^H B is near the
// identity on sparse vectors and has a unit mean diagonal. The iteration predicts with B and
// updates with W^H, so its residual stays sparse and its fixed points stay consistent.
#pragma once

#include <complex>

#include "qiht/analysis/diagnosis.hpp"
#include "qiht/analysis/plan.hpp"

namespace qiht {

// Writes W = scale (B B^H + regularisation I)^-1 B. With B = left^H right, that is left^H D right
// for the diagonal D = scale / (eigenvalues + regularisation).
template <class T>
void write_whitened(const Factorisation<T>& factors, const Operator<T>& unit, double regularisation,
                    double scale, T* out) {
  const Size m = unit.rows();
  const Size n = unit.columns();
  const int planes = unit.planes();
  const auto rank = static_cast<Size>(factors.eigenvalues.size());
  const Size depth = rank * planes;
  std::vector<T> weights(m * planes * depth);
  std::vector<T> lines(depth * n);
  for (Size r = 0; r < rank; ++r) {
    to_planar(&factors.right[r * n * planes], n, planes, &lines[r * planes * n]);
    const auto shrink = static_cast<T>(scale / (factors.eigenvalues[r] + regularisation));
    for (Size i = 0; i < m; ++i) {
      // (a - i b)(c + i d) = (a c + b d) + i (a d - b c).
      const T* entry = &factors.left[(r * m + i) * planes];
      T* real = &weights[i * planes * depth + r * planes];
      real[0] = shrink * entry[0];
      if (planes == 1) continue;
      real[1] = shrink * entry[1];
      real[depth] = -real[1];
      real[depth + 1] = real[0];
    }
  }
  multiply_matrices<T>({weights.data(), depth}, {lines.data(), n}, m * planes, depth, n, {out, n});
}

// Replaces the adjoint of `unit`, which is B, by that of W = scale (B B^H + regularisation I)^-1 B.
// The default `regularisation` is ten times the median eigenvalue, with the scale that gives W^H B
// a unit mean diagonal. If it is given, the scale is one.
template <class T>
void whiten(OwnedMatrix<T>& unit, std::optional<double> regularisation,
            const Factorise<T>& factorise) {
  // Only directions far above the median are shrunk. Whitening the others would amplify the noise.
  constexpr double kOverMedian = 10;
  constexpr double kRounding = 1e-10;
  const Factorisation<T> factors =
      factors_of(unit.matrix(), kUnscaled, kUnscaled, {}, false, factorise);
  double scale = 1;
  if (!regularisation) {
    std::vector<double> values = factors.eigenvalues;
    const double least = kRounding * *std::max_element(values.begin(), values.end());
    values.erase(std::remove_if(values.begin(), values.end(), [&](double v) { return v < least; }),
                 values.end());
    const double own = *(regularisation = kOverMedian * quantile(values, 0.5));
    const auto count = static_cast<Size>(values.size());
    scale = sum_of(count, [&](Size i) { return values[i]; }) /
            sum_of(count, [&](Size i) { return values[i] / (values[i] + own); });
  }
  unit.replace_adjoint(
      [&](T* out) { write_whitened(factors, unit.op(), *regularisation, scale, out); });
}

// a^H b, for planar vectors with the length and parts of those in `like`.
template <class T>
std::complex<double> overlap(const T* a, const T* b, const Vectors<T>& like) {
  const auto dot = [&](Size from_a, Size from_b) {
    return sum_of(like.length, [=](Size i) { return double{a[from_a + i]} * b[from_b + i]; });
  };
  const Size im = like.length;
  if (like.parts == 1) return dot(0, 0);
  return {dot(0, 0) + dot(im, im), dot(0, im) - dot(im, 0)};
}

// to += factor * from.
template <class T>
void add_multiple(std::complex<double> factor, const T* from, T* to, const Vectors<T>& like) {
  const auto re = static_cast<T>(factor.real());
  const auto im = static_cast<T>(factor.imag());
  for (Size i = 0; i < like.size(); ++i) to[i] += re * from[i];
  for (Size i = 0, n = like.length; like.parts == 2 && i < n; ++i) {
    to[i] -= im * from[n + i];
    to[n + i] += im * from[i];
  }
}

// Gram-Schmidt, repeated once to remove rounding errors.
template <class T>
void orthonormalise(Vectors<T>& vectors) {
  for (Size i = 0; i < vectors.count; ++i) {
    for (int pass = 0; pass < 2; ++pass) {
      for (Size j = 0; j < i; ++j)
        add_multiple(-overlap(vectors[j], vectors[i], vectors), vectors[j], vectors[i], vectors);
      vectors.divide(i, vectors.norm(i));
    }
  }
}

// The leading left singular vectors and their eigenvalues, by subspace iteration.
template <class T>
std::pair<Vectors<T>, std::vector<double>> leading_directions(Prober<T>& prober, Size count,
                                                              const Factorise<T>& factorise) {
  constexpr int kIterations = 3;
  Vectors<T> basis = prober.probes(0, count, prober.m);
  for (int i = 0; i < kIterations; ++i) {
    basis = prober.forward(prober.adjoint(basis));
    orthonormalise(basis);
  }
  // The rotation that makes the rows A^H u orthogonal turns the basis into singular vectors.
  const Vectors<T> back = prober.adjoint(basis);
  const int parts = prober.parts;
  std::vector<double> rows(count * back.size());
  for (Size at = 0; at < count * back.size(); ++at)
    rows[at] = back[at / back.size()][at % parts * prober.n + at % back.size() / parts];
  Factorisation<T> factors = factorise({rows.data(), count, prober.n, parts});
  Vectors<T> directions(count, prober.m, parts);
  for (Size i = 0; i < count * count; ++i) {
    const T* entry = &factors.left[i * parts];
    add_multiple({entry[0], parts == 2 ? entry[1] : 0}, basis[i % count], directions[i / count],
                 basis);
  }
  return {std::move(directions), std::move(factors.eigenvalues)};
}

// Finds the few eigenvalues of B B^H that stand far above the rest, and shrinks them to that level.
template <class T>
Deflation<T> without_dominant(const Operator<T>& unit, const Factorise<T>& factorise) {
  constexpr Size kMostDirections = 8;
  constexpr Size kProbes = 16;
  // An eigenvalue this many times above the rest would make the step unstable.
  constexpr double kDominant = 2;
  Prober<T> prober(unit);
  const Size m = prober.m;
  const int planes = prober.parts;
  const auto leading =
      leading_directions(prober, std::min({kMostDirections, m, prober.n}), factorise);
  const Vectors<T>& directions = leading.first;
  const std::vector<double>& eigenvalues = leading.second;
  const double bulk = *std::min_element(eigenvalues.begin(), eigenvalues.end());
  std::vector<std::pair<const T*, double>> shrinks;
  for (Size i = 0; i < directions.count; ++i) {
    if (eigenvalues[i] > kDominant * bulk)
      shrinks.emplace_back(directions[i], 1 - bulk / eigenvalues[i]);
  }
  double diagonal = 0;  // The mean of v^H W^H B v over probes v, before the scale.
  prober.each_block(kProbes, prober.n, 0, [&](const Vectors<T>& block) {
    const Vectors<T> z = prober.forward(block);
    diagonal += std::pow(z.norm(), 2) / kProbes;
    for (Size i = 0; i < z.count; ++i) {
      for (const auto& [u, shrink] : shrinks)
        diagonal -= shrink * std::norm(overlap(u, z[i], z)) / kProbes;
    }
  });

  const auto rank = static_cast<Size>(shrinks.size());
  Deflation<T> deflation{rank, static_cast<T>(diagonal > 1e-30 ? 1 / diagonal : 1),
                         std::vector<T>(rank * planes * m), std::vector<T>(rank * planes * m)};
  for (Size r = 0; r < rank; ++r) {
    const auto& [u, shrink] = shrinks[r];
    for (Size at = 0; at < planes * m; ++at) {
      deflation.along[r * planes * m + at] = at < m ? u[at] : -u[at];
      deflation.back[(at % m * planes + at / m) * rank + r] =
          static_cast<T>(-deflation.scale * shrink * u[at]);
    }
  }
  return deflation;
}

// The plan that only divides each column by its scale.
template <class T>
Plan<T> rescaled_plan(const Operator<T>& op, std::vector<double> scales) {
  // A column is weak if its norm times this is below the upper quartile.
  constexpr double kWeak = 10;
  Plan<T> plan;
  plan.has_weak_columns =
      kWeak * *std::min_element(scales.begin(), scales.end()) < quantile(scales, 0.75);
  if (op.matrix() != nullptr)
    plan.matrix = OwnedMatrix<T>::rescaled(*op.matrix(), {scales.data(), 1});
  plan.scales = std::move(scales);
  return plan;
}

// Normalises the columns. Unless the result looks like a Gaussian matrix, it also shrinks the
// dominant directions in the adjoint.
template <class T>
Plan<T> preconditioned_plan(const Operator<T>& op, std::vector<double> norms,
                            const Factorise<T>& factorise) {
  // The least scale of a column, relative to the largest. A weaker one may be only rounding error.
  constexpr double kDead = 1e-7;
  const double least = kDead * *std::max_element(norms.begin(), norms.end());
  for (double& norm : norms) norm = std::max(norm, least);
  Plan<T> plan = rescaled_plan(op, std::move(norms));
  if (!plan.matrix) {
    plan.deflation = without_dominant(*PlannedOperator<T>(op, plan), factorise);
    return plan;
  }
  const ColumnSizes unit =
      known_columns(plan.matrix->column_norms().data(), op.rows(), op.columns());
  plan.steady_progress = plan.stable = diagnose(plan.matrix->op(), {}, unit).independent;
  if (plan.steady_progress) {
    plan.step_factor = std::pow(unit.typical, -2);
  } else {
    whiten(*plan.matrix, std::nullopt, factorise);
  }
  return plan;
}

// The plan that keeps the columns' relative norms, and steps towards the nearest signal that fits.
// It is for weak columns that resemble the strong ones, where normalising would amplify every
// error.
template <class T>
Plan<T> least_norm_plan(const Operator<T>& op, const Factorise<T>& factorise) {
  // Relative to the largest eigenvalue. It limits the amplification of noise to a factor of five.
  constexpr double kRegularisation = 0.01;
  Plan<T> plan =
      rescaled_plan(op, std::vector<double>(op.columns(), Prober<T>(op).largest_singular_value()));
  if (plan.matrix) whiten(*plan.matrix, kRegularisation, factorise);
  plan.stable = plan.fixed = true;
  return plan;
}

}  // namespace qiht
