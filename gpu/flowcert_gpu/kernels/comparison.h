// Bounds the solutions of y' = M y + g from above, for a matrix M that is not negative off its
// diagonal, by doubling a short time (Lemma 29). The cost grows only as the logarithm of M's size.
#pragma once
#include "curve.h"

namespace FC_TARGET {

// Sets `target` to `factor` v + A v.
FC_FUNCTION void add_image(int n, Reals target, Real factor, Reals a, Reals v) {
  for (int i = 0; i < n; ++i) target[i] = v[i] * factor;
  int k = 0;
  for (; k + 2 <= n; k += 2) {
    const Real first = v[k], second = v[k + 1];
    if (!any(~((first == 0.0) & (second == 0.0)))) continue;
    const Reals x = a + k * n, y = x + n;
    FC_UNROLL for (int i = 0; i < n; ++i) target[i] =
        fma(y[i], second, fma(x[i], first, target[i]));
  }
  for (int i = 0; i < n && k < n; ++i) target[i] = fma(a[k * n + i], v[k], target[i]);
}

// Sets `target` to a bound of exp(M s) v during the first span, where `majorant` is M times that
// span, `squared` its sizes, and `sums` bounds the entries of the series' further terms.
FC_FUNCTION void first_span(const Workspace& w, Reals target, Reals v) {
  const ImplicitMemory m = implicit_memory(w);
  Real total = 0.0;
  for (int i = 0; i < w.n; ++i) total = total + v[i];
  add_image(w.n, target, 1.0, m.squared, v);
  for (int i = 0; i < w.n; ++i) target[i] = fma(m.sums[i], total, target[i]);
}

// From `majorant`, and from y at the start and g of each source in `starts` and `forced`. It sets
// `starts` to bounds of y at the end, `peaks` to bounds during the step for the first `kSources`,
// and `growth` to a bound of exp(2M) - I. Returns the lanes `where` in which M is not too large.
FC_FUNCTION Mask solve_comparison(const Workspace& w, Mask where) {
  constexpr double kFirstBits = 20.0, kFirstNorm = 0x1p-20;
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n, sources = kSources + n;
  Real norm = 1.0, undefined = 0.0;
  for (int i = 0; i < n; ++i) {
    Real row = 0.0;
    for (int j = 0; j < n; ++j) row = row + abs(m.majorant[j * n + i]);
    m.sums[i] = row;
    norm = max(row, norm);
    undefined = fma(row, 0.0, undefined);
  }
  where = where & (norm + undefined < 0x1p200);
  Real doublings = select(where, exponent_of(norm) + (kFirstBits + 2.0), 0.0);
  const Real span = power_of_two(Real(1.0) - doublings);
  for (int i = 0; i < n * n; ++i) {
    m.majorant[i] = m.majorant[i] * span;
    m.squared[i] = abs(m.majorant[i]);
  }
  for (int i = 0; i < n; ++i) m.sums[i] = m.sums[i] * span * kFirstNorm;
  for (int c = 0; c < n; ++c) {
    add_image(n, m.vector, 2.0, m.majorant, m.majorant + c * n);
    for (int i = 0; i < n; ++i) m.growth[c * n + i] = fma(m.sums[i], kFirstNorm, m.vector[i] * 0.5);
  }
  for (int c = 0; c < sources; ++c) {
    if (c < kSources) first_span(w, m.peaks + c * n, m.starts + c * n);
    first_span(w, m.vector, m.forced + c * n);
    for (int i = 0; i < n; ++i) m.forced[c * n + i] = m.vector[i] * span;
  }

  for (Mask going; any(going = doublings > 0.0); doublings = doublings - 1.0) {
    for (int c = 0; c < sources; ++c) {
      add_image(n, m.vector, 2.0, m.growth, m.forced + c * n);
      assign(going, m.forced + c * n, m.vector, n);
      if (c >= kSources) continue;
      const Reals peak = m.peaks + c * n;
      add_image(n, m.vector, 1.0, m.growth, peak);
      for (int i = 0; i < n; ++i) assign(going, peak[i], max(peak[i], m.vector[i]));
    }
    for (int c = 0; c < n; ++c) add_image(n, m.squared + c * n, 2.0, m.growth, m.growth + c * n);
    assign(going, m.growth, m.squared, n * n);
  }

  for (int c = 0; c < sources; ++c) {
    add_image(n, m.vector, 1.0, m.growth, m.starts + c * n);
    for (int i = 0, at = c * n; i < n; ++i, ++at) {
      m.starts[at] = m.vector[i] + m.forced[at];
      if (c < kSources) m.peaks[at] = m.peaks[at] + m.forced[at];
    }
  }
  for (int i = 0; i < n * n; ++i) undefined = fma(m.growth[i], 0.0, undefined);
  return where & is_finite(undefined);
}

}  // namespace FC_TARGET
