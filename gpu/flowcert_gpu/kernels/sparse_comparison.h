// The comparison system of a sparse M in the axes, without any product of matrices: its solution
// is a Poisson mean of Euler's iterates, which are not negative (Lemma 29).
#pragma once
#include "galerkin.h"

namespace FC_TARGET {

constexpr int kPoissonMean = 64, kPoissonTerms = 160;

// A power of two of spans, each of `kPoissonMean` Euler steps, in which no entry of M passes 1 and
// the others of its row add up to no more.
FC_FUNCTION Real count_spans(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  Real rate = double(kPoissonMean), undefined = 0.0;
  for (int i = 0; i < w.n; ++i) {
    Real row = 0.0;
    for (int j = 0; j < w.n; ++j) row = row + max(0.0, m.majorant[j * w.n + i]);
    rate = max(max(row, -m.majorant[i * w.n + i]), rate);
    undefined = fma(row, 0.0, undefined);
  }
  return power_of_two(exponent_of(min(rate, 0x1p200)) + 2.0) * (1.0 / kPoissonMean) + undefined;
}

// The lanes in which that costs less than doubling would.
FC_FUNCTION Mask is_cheap_estimate(const Workspace& w, Real spans) {
  int entries = 0;
  for (int i = 0; i < w.n; ++i) entries += 2 * (i - profile_of(w, i)) + 4;
  return spans * double(entries) * double(kPoissonTerms * kSources) <
         Real(double(w.n * w.n * w.n)) * 32.0;
}

// Takes `iterate` one Euler step further.
FC_INLINE void take_euler_step(const Workspace& w, Reals iterate, Reals forcing, Real length) {
  const ImplicitMemory m = implicit_memory(w);
  const Reals rate = m.vector;
  const int n = w.n;
  for (int i = 0; i < n; ++i) {
    Real sum = fma(m.majorant[i * n + i], iterate[i], forcing[i]);
    for (int j = profile_of(w, i); j < i; ++j) {
      sum = fma(m.majorant[j * n + i], iterate[j], sum);
      rate[j] = fma(m.majorant[i * n + j], iterate[i], rate[j]);
    }
    rate[i] = sum;
  }
  for (int i = 0; i < n; ++i) iterate[i] = fma(rate[i], length, iterate[i]);
}

// As `solve_comparison` for the first `kSources`, but into `errors` and `peak_errors`.
FC_FUNCTION void solve_sparse_comparison(const Workspace& w, Mask where, Real spans) {
  constexpr double kFirstWeight = 0x1.969d47321e4cep-93;  // Just above exp(-64).
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  const Real length = Real(2.0 / kPoissonMean) / spans;
  const Reals iterate = m.sums, mean = m.sums + n, top = m.sums + 2 * n;
  copy(m.errors, m.starts, kSources * n);
  copy(m.peak_errors, m.starts, kSources * n);
  for (Mask going; any(going = where & (spans > 0.0)); spans = spans - 1.0) {
    for (int source = 0; source < kSources; ++source) {
      const Reals error = m.errors + source * n, peak = m.peak_errors + source * n;
      const Reals forcing = m.forced + source * n;
      Real weight = kFirstWeight, count = 0.0, tail = 0.0;
      for (int i = 0; i < n; ++i) mean[i] = (iterate[i] = top[i] = error[i]) * weight;
      for (int k = 1; k <= kPoissonTerms; ++k) {
        take_euler_step(w, iterate, forcing, length);
        count = count + 1.0;
        weight = weight * double(kPoissonMean) / count;
        for (int i = 0; i < n; ++i) {
          mean[i] = fma(iterate[i], weight, mean[i]);
          top[i] = max(iterate[i], top[i]);
        }
      }
      for (int i = 0; i < n; ++i) tail = fma(forcing[i], length, tail + iterate[i]);
      tail = tail * weight * 4.0;
      for (int i = 0; i < n; ++i) {
        assign(going, error[i], mean[i] + tail);
        assign(going, peak[i], max(peak[i], top[i] + tail));
      }
    }
  }
}

}  // namespace FC_TARGET
