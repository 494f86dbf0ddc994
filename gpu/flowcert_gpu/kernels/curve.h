// An implicit step's curve: for each orbit a polynomial in the step's own time, from -1 to 1, whose
// coefficients are the models `w.shape_terms`. The solutions stay within `reach` of it (Lemma 30).
#pragma once
#include "model_series.h"

namespace FC_TARGET {

FC_INLINE ImplicitMemory implicit_memory(const Workspace& w) {
  return {w.implicit_cells, w.n, w.plan.field.count};
}

FC_INLINE Model curve_term(const Workspace& w, int k, int i) { return w.shape_terms[k * w.n + i]; }

// Holds a coefficient for all orbits.
FC_INLINE Ball curve_ball(const Workspace& w, int k, int i) {
  return {curve_term(w, k, i).ball().mid, curve_term(w, k, i).spread(w.basis)};
}

// The step's own time, for the part of a range of times since its start that lies within it.
FC_INLINE Interval own_time(const Workspace& w, Interval range) {
  const Interval half = to_interval(implicit_memory(w).half[0]);
  const Interval found = narrow(plus_minus(1.0), range * reciprocal(half) - point(1.0));
  return {max(found.neg_lo, -1.0), max(found.hi, -1.0)};
}

FC_FUNCTION void evaluate_curve(const Workspace& w, Model target, int i, Ball time) {
  copy(w.basis, target, curve_term(w, kCurveTerms - 1, i));
  for (int k = kCurveTerms - 2; k >= 0; --k) {
    ModelSum sum(w.basis, w.sums);
    sum.add_product(target, time);
    sum.add(curve_term(w, k, i));
    sum.store(target);
  }
}

FC_INLINE void set_time(const Workspace& w, Interval clock) {
  w.image.time_range.set(0, clock);
  set_constant(w.basis, w.image.time, to_ball(clock));
}

// As `move_state`, for a set that is only observed.
FC_FUNCTION void sample_curve(const Workspace& w, Interval range, Interval clock) {
  const ImplicitMemory m = implicit_memory(w);
  const Set& set = w.image;
  const Ball time = to_ball(own_time(w, range));
  fill(set.frame.cells, 2 * w.n * w.n, 0.0);
  for (int i = 0; i < w.n; ++i) {
    const Model shape = set.state.shape[i];
    evaluate_curve(w, shape, i, time);
    set.frame.set(i * w.n + i, exactly(1.0));
    set.state.along[i] = set.state.axes[i] = m.reach[i];
    set.noise[i] = m.reach_noise[i];
    set.rounding[i] = m.reach_rounding[i];
    set.hull.set(i, widen(bound(w.basis, shape), m.reach[i]));
  }
  set_time(w, clock);
}

// Sets `w.piece` to hold the solutions and the curve between two times. The tangents' slots get the
// curve's velocity and acceleration there, and the solutions' distance from it.
FC_FUNCTION void enclose_curve(const Workspace& w, Real from, Real to) {
  const ImplicitMemory m = implicit_memory(w);
  const Ball time = to_ball(own_time(w, between(from, to)));
  const Interval pace = reciprocal(to_interval(m.half[0]));
  const Intervals tangents = w.values + w.plan.tangent_slots;
  const Model middle = w.spare[0];
  for (int i = 0; i < w.n; ++i) {
    Ball velocity = exactly(0.0), acceleration = exactly(0.0);
    for (int k = kCurveTerms - 1; k >= 1; --k) {
      const Ball term = curve_ball(w, k, i) * exactly(double(k));
      velocity = fma(velocity, time, term);
      if (k > 1) acceleration = fma(acceleration, time, term * exactly(double(k - 1)));
    }
    evaluate_curve(w, middle, i, exactly(time.mid));
    w.piece.set(i, widen(bound(w.basis, middle), fma(magnitude(velocity), time.rad, m.reach[i])));
    tangents.set(i, to_interval(velocity) * pace);
    tangents.set(w.n + i, to_interval(acceleration) * pace * pace);
    tangents.set(2 * w.n + i, plus_minus(m.reach[i]));
  }
}

}  // namespace FC_TARGET
