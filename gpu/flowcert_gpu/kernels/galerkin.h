// Finds an implicit step's curve by the discontinuous Galerkin method, and Newton's. All this only
// approximates: defect.h bounds what any curve leaves over.
//
// With the half step H, the curve u solves u' + K (u(-1) - start) = H f(u), cut off at its degree.
// K is the polynomial whose integral against any other is that one's value at -1.
#pragma once
#include "complex.h"
#include "curve.h"
#include "galerkin_tables.h"

namespace FC_TARGET {

// A polynomial of vectors, whose entries lie `step` apart.
struct Curve {
  Reals first;
  int step, states;
  FC_INLINE Real& operator()(int k, int i) const { return first[(k * states + i) * step]; }
};

// Where a model has its midpoint (part 0), or a monomial's coefficient.
FC_INLINE int cell_of(int part) { return part == 0 ? 0 : part + 1; }

FC_INLINE Curve curve_part(const Workspace& w, int part) {
  return {w.shape_terms.cells + cell_of(part), w.basis.model_size(), w.n};
}

// Holds the value at `side`, which is -1 or 1, less `other`.
FC_INLINE Ball end_value(const Curve& u, int i, double side, Real other = 0.0) {
  BallSum sum;
  sum.add(exactly(u(0, i)));
  sum.add(exactly(-other));
  for (int k = 1; k < kCurveTerms; ++k) sum.add(exactly(k % 2 && side < 0 ? -u(k, i) : u(k, i)));
  return sum.ball();
}

// Calls `body(flux, share)` for row i of S, where the field is S times the fluxes.
template <class Body>
FC_INLINE void for_shares(const Workspace& w, int i, Body body) {
  constexpr int kShareInts = sizeof(Share) / sizeof(int);
  const int* rows = w.at<int>(w.plan.shares);
  for (int place = rows[i]; place < rows[i + 1]; place += kShareInts) {
    body(w.at<Share>(place)->flux, constant_ball(w, w.at<Share>(place)->constant));
  }
}

// Calls `body(entry)` for a flux's derivatives by the states.
template <class Body>
FC_INLINE void for_flux_slopes(const Workspace& w, int flux, Body body) {
  constexpr int kEntryInts = sizeof(JacobianEntry) / sizeof(int);
  const int* rows = w.at<int>(w.plan.jacobian_rows);
  for (int place = rows[flux]; place < rows[flux + 1]; place += kEntryInts) {
    const JacobianEntry& entry = *w.at<JacobianEntry>(place);
    if (entry.column < w.n) body(entry);
  }
}

// Calls `body(entry, share)` for products that add up to row i of the field's Jacobian.
template <class Body>
FC_INLINE void for_slopes(const Workspace& w, int i, Body body) {
  for_shares(w, i, [&](int flux, Ball share) FC_LAMBDA {
    for_flux_slopes(w, flux, [&](const JacobianEntry& entry) FC_LAMBDA { body(entry, share); });
  });
}

// Lets the series hold all degrees: a stiff field multiplies what is cut off by its rate.
FC_INLINE ModelSeries whole_series(const Workspace& w) { return {w, 1 << 20}; }

FC_INLINE Ball middle_time(const Workspace& w) {
  return to_ball(w.now.time_range[0] + to_interval(implicit_memory(w).half[0]));
}

// The fluxes' series along the curve, in models.
FC_FUNCTION void expand_field(const Workspace& w) {
  const ModelSeries s = whole_series(w);
  load_models(w, w.shape_terms, w.now.time);
  s.set(w.plan.time_slot, 0, middle_time(w));
  s.start(w.plan.field);
  for (int k = 1; k < kCurveTerms; ++k) {
    copy(w.basis, s(0, k), curve_term(w, k, 0), w.n);
    s.set(w.plan.time_slot, k, k == 1 ? implicit_memory(w).half[0] : exactly(0.0));
    expand_order(s, w.plan.field, k);
  }
}

FC_INLINE Model flux_term(const Workspace& w, int flux, int k) {
  return whole_series(w)(result_slot(w, w.plan.field, flux), k);
}

// Sets `residual` to hold one part of H f(u) - u', after `expand_field`, but for the remainders of
// the fluxes' models.
FC_FUNCTION void take_residual(const Workspace& w, int part) {
  const ImplicitMemory m = implicit_memory(w);
  const Curve u = curve_part(w, part);
  for (int k = 0; k < kCurveTerms; ++k) {
    for (int i = 0; i < w.n; ++i) {
      BallSum rate, sum;
      for_shares(w, i, [&](int flux, Ball share) FC_LAMBDA {
        rate.add_scaled(share, flux_term(w, flux, k).cells[cell_of(part)]);
      });
      sum.add_product(rate.ball(), m.half[0]);
      if (k + 1 < kCurveTerms) sum.add_points(u(k + 1, i), double(-1 - k));
      m.residual.set(k * w.n + i, sum.ball());
    }
  }
}

// The first entry of row i, and of column i, that a factorisation can fill.
FC_INLINE int profile_of(const Workspace& w, int i) { return w.code[w.plan.profile + i]; }

// Evaluates the field and its Jacobian at the curve's centre, at one moment.
FC_FUNCTION void linearise_estimate(const Workspace& w, bool at_start) {
  load_centre(w, w.now);
  for (int i = 0; i < w.n && !at_start; ++i) w.values.set(i, point(curve_part(w, 0)(0, i)));
  if (!at_start) w.values.set(w.plan.time_slot, to_interval(middle_time(w)));
  evaluate(w, w.plan.field);
  evaluate(w, w.plan.jacobian);
}

// Factorises each shift less H J, without pivots. U's diagonal is kept as reciprocals.
FC_FUNCTION void rough_factorise(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  linearise_estimate(w, false);
  for (int a = 0; a < w.plan.field.count; ++a) m.flux_noise[a] = width(result(w, w.plan.field, a));
  for (int shift = 0; shift < kShifts; ++shift) {
    const Complexes a = m.factors + shift * n * n;
    for (int i = 0; i < n; ++i) {
      for (int j = profile_of(w, i); j < i; ++j) {
        a.set(i * n + j, {0.0, 0.0});
        a.set(j * n + i, {0.0, 0.0});
      }
      a.set(i * n + i, {kShiftValues[2 * shift], kShiftValues[2 * shift + 1]});
    }
    for (int i = 0; i < n; ++i) {
      for_slopes(w, i, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
        Real& target = a.cells[2 * (i * n + entry.column)];
        target = fnma(w.values[entry.slot].hi * share.mid, m.half[0].mid, target);
      });
    }
    for (int i = 0; i < n; ++i) {
      const int first = profile_of(w, i);
      for (int j = first; j <= i; ++j) {
        Complex lower = a[i * n + j], upper = a[j * n + i];
        for (int k = first > profile_of(w, j) ? first : profile_of(w, j); k < j; ++k) {
          lower = fma(-a[i * n + k], a[k * n + j], lower);
          upper = fma(-a[j * n + k], a[k * n + i], upper);
        }
        a.set(j * n + i, upper);
        a.set(i * n + j, j < i ? lower * a[j * n + j] : inverse(lower));
      }
    }
  }
}

// Sets `correction` to Newton's step for `residual`. `vector` is how far the start is from u(-1).
// In the eigenvectors of u -> u' + K u(-1), that takes one solve for each pair of eigenvalues.
FC_FUNCTION void rough_solve(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  fill(m.correction, kCurveTerms * n, 0.0);
  for (int k = 0; k < kCurveTerms; ++k) {
    for (int i = 0; i < n; ++i) {
      Real& entry = m.residual.cells[2 * (k * n + i)];
      entry = fma(m.vector[i], kJumpTerms[k], entry);
    }
  }
  for (int shift = 0; shift < kShifts; ++shift) {
    const Complexes a = m.factors + shift * n * n;
    for (int i = 0; i < n; ++i) {
      Complex sum{0.0, 0.0};
      for (int k = 0, at = 2 * shift * kCurveTerms; k < kCurveTerms; ++k, at += 2) {
        const Real term = m.residual[k * n + i].mid;
        sum = {fma(term, kToShifts[at], sum.re), fma(term, kToShifts[at + 1], sum.im)};
      }
      for (int j = profile_of(w, i); j < i; ++j) sum = fma(-a[i * n + j], m.solved[j], sum);
      m.solved.set(i, sum);
    }
    for (int i = n - 1; i >= 0; --i) {
      const Complex x = m.solved[i] * a[i * n + i];
      for (int j = profile_of(w, i); j < i; ++j)
        m.solved.set(j, fma(-a[j * n + i], x, m.solved[j]));
      for (int k = 0, at = 2 * shift * kCurveTerms; k < kCurveTerms; ++k, at += 2) {
        Real& term = m.correction[k * n + i];
        term = fnma(x.im, kFromShifts[at + 1], fma(x.re, kFromShifts[at], term));
      }
    }
  }
}

// Adds `correction` to a polynomial, and its sizes to `spread`.
FC_FUNCTION void rough_correct(const Workspace& w, Mask where, const Curve& u) {
  const ImplicitMemory m = implicit_memory(w);
  for (int k = 0; k < kCurveTerms; ++k) {
    for (int i = 0; i < w.n; ++i) {
      assign(where, u(k, i), u(k, i) + m.correction[k * w.n + i]);
      m.spread[i] = m.spread[i] + abs(m.correction[k * w.n + i]);
    }
  }
}

// Sets the curve and `sizes`, and leaves the field expanded along it.
FC_FUNCTION void rough_curve(const Workspace& w, Mask active) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  fill(w.shape_terms.cells, kCurveTerms * n * w.basis.model_size(), 0.0);
  copy(w.basis, w.shape_terms[0], w.now.state.shape[0], n);
  for (int i = 0; i < n; ++i) w.shape_terms[i].rad() = 0.0;
  // The iterations converge by one degree at a time, in the inputs and, if stiff, in time.
  const int warm_up = 3 + w.basis.degree, most = warm_up + kCurveTerms + 2;
  Real before = kLargest;
  for (int round = 0;; ++round) {
    expand_field(w);
    if (!any(active)) break;
    rough_factorise(w);
    fill(m.spread, n, 0.0);
    for (int part = 0; part <= w.basis.monomials; ++part) {
      const Curve u = curve_part(w, part);
      take_residual(w, part);
      for (int i = 0; i < n; ++i) {
        m.vector[i] = -end_value(u, i, -1.0, w.now.state.shape[i].cells[cell_of(part)]).mid;
      }
      rough_solve(w);
      rough_correct(w, active, u);
    }
    Real change = 0.0;
    for (int i = 0; i < n; ++i) {
      m.sizes[i] = 0.0;
      for (int k = 0; k < kCurveTerms; ++k) {
        seal(w.basis, curve_term(w, k, i));
        m.sizes[i] = m.sizes[i] + magnitude(curve_ball(w, k, i));
      }
      change = change + m.spread[i] / fma(m.sizes[i], 0x1p-50, w.tolerance[i] * 0x1p-4);
    }
    const Mask stalled = ((change * 2.0 > before) & (change < 0x1p12)) |
                         ((change > before) & every_lane(round > warm_up));
    active = active & (change > 1.0) & is_finite(change) & ~stalled & every_lane(round < most);
    before = change;
  }
  rough_factorise(w);  // For the final curve, however long other lanes took.
}

}  // namespace FC_TARGET
