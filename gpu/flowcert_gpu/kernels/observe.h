// Functions on a set, in mean-value form intersected with the plain interval form (Lemma 9).
#pragma once
#include "model_series.h"

namespace FC_TARGET {

FC_INLINE int gradient_entry(const Workspace& w, int observable, int variable) {
  return observable * (w.n + w.plan.inputs) + variable;
}

// Sets `w.row` to the states' part of a gradient just evaluated, and `w.leaning` to the sizes of
// its products with the axes of the set's frame.
FC_FUNCTION void take_gradient(const Workspace& w, const Formulas& gradients, int observable,
                               const Set& set) {
  for (int j = 0; j < w.n; ++j) {
    w.row.set(j, to_ball(result(w, gradients, gradient_entry(w, observable, j))));
  }
  for (int c = 0; c < w.n; ++c) {
    BallSum sum;
    for (int j = 0; j < w.n; ++j) sum.add_product(set.frame[j * w.n + c], w.row[j]);
    w.leaning[c] = magnitude(sum.interval());
  }
}

// Bounds the product of that gradient with a column's error.
FC_INLINE Real gradient_error(const Workspace& w, const Column& column, Real spill = 0.0) {
  Real by_frame = spill, by_axes = 0.0;
  for (int j = 0; j < w.n; ++j) {
    by_frame = fma(w.leaning[j], column.along[j], by_frame);
    by_axes = fma(magnitude(w.row[j]), column.axes[j], by_axes);
  }
  return min(by_axes, by_frame);
}

// The same for the state's error, from its history (Lemma 21), in which effects on several states
// can cancel.
FC_FUNCTION Real gradient_error_by_edges(const Workspace& w, const Set& set) {
  const int n = w.n;
  const Mask moved = set.is_moved[0] == 1.0;
  const Reals slopes = w.edge_slopes;
  Real error = 0.0;
  for (int j = 0; j < n; ++j) {
    BallSum sum;
    for (int i = 0; i < n; ++i) sum.add_product(w.row[i], w.matrix[i * w.columns + j]);
    const Ball slope = select(moved, sum.ball(), w.row[j]);
    slopes[j] = slope.mid;
    error = fma(slope.rad, w.recent[j], fma(magnitude(slope), w.aged.axes[j], error));
  }
  for (int e = w.plan.history * w.step_edges - 1; e >= 0; --e) {
    BallSum sum;
    for (int j = 0; j < n; ++j) sum.add_points(slopes[j], w.edges[e * n + j]);
    error = error + magnitude(sum.mids);
  }
  return error;
}

// The product of that gradient with the set's linear part in variable v.
FC_INLINE Ball gradient_slope(const Workspace& w, const Formulas& gradients, int observable,
                              const Set& set, int v) {
  const int input = w.code[w.plan.variable_inputs + v];
  BallSum sum;
  sum.add_scaled(to_ball(result(w, gradients, gradient_entry(w, observable, w.n + input))),
                 w.inputs[input].coefficients()[v]);
  for (int j = 0; j < w.n; ++j) sum.add_scaled(w.row[j], set.state.shape[j].coefficients()[v]);
  return sum.ball();
}

// Completes the `Gauge` of observable o, whose gradient has just been taken.
FC_INLINE void gauge_estimate(const Workspace& w, const Set& set, int o, Real error) {
  const Reals gauge = w.seen_gauges + kGauges * o;
  Real own = 0.0, by_frame = 0x1p-1000, rounding = 0.0, noise = 0.0, size = 0.0, least_size = 0.0;
  for (int j = 0; j < w.n; ++j) {
    const Real slope = magnitude(w.row[j]);
    own = fma(slope * 0x1p-52, abs(set.state.shape[j].ball().mid), own);
    by_frame = fma(w.leaning[j], set.state.along[j], by_frame);
    rounding = fma(w.leaning[j], set.rounding[j], rounding);
    noise = fma(w.leaning[j], set.noise[j], noise);
    size = fma(slope, w.peaks[j], size);
    least_size = fma(max(abs(w.row[j].mid) - w.row[j].rad, 0.0), w.peaks[j], least_size);
  }
  // Over a wide set the gradient may be far too large, and that must not pass for rounding.
  const Real certain = min(least_size / size, 1.0), share = error / by_frame * certain;
  own = fma(own, certain, gauge[kRounding]);
  const Mask known = is_finite(own + noise + size + share);
  gauge[kRounding] = select(known, fma(rounding, share, own), 0.0);
  gauge[kNoise] = select(known, fma(noise, share, own), 0.0);
  gauge[kSize] = select(known, max(least_size, abs(w.seen_models[o].ball().mid)), 0.0);
}

// Keeps the larger of that gauge and the one of `number` so far.
FC_INLINE void keep_gauge(const Workspace& w, Mask where, int number, int o) {
  for (int i = 0; i < kGauges; ++i) {
    Real& kept = w.gauges[kGauges * number + i];
    // A grazing jump magnifies rounding as much as the box's width, which a cut still lessens.
    const bool capped = i != kSize && w.plan.guard_count > 0 && w.plan.disturbances == 0;
    const Real most = capped ? w.seen_gauges[kGauges * o + kSize] * 0x1p-30 : Real(kLargest);
    assign(where, kept, max(min(w.seen_gauges[kGauges * o + i], most), kept));
  }
}

// Sets `w.seen`, `w.seen_models` and `w.seen_gauges`. Multipliers must have been set.
FC_FUNCTION void observe(const Workspace& w, const Observables& observables, const Set& set) {
  const Formulas &values = observables.values, &gradients = observables.gradients;
  load_centre(w, set);
  // For a Taylor model the centre only gauges rounding, which the spread of its times is not.
  if (w.uses_models()) w.values.set(w.plan.time_slot, point(set.time.ball().mid));
  evaluate(w, values);
  for (int o = 0; o < values.count; ++o) {
    w.seen_models[o].set_ball(to_ball(result(w, values, o)));
    w.seen_gauges[kGauges * o + kRounding] = w.seen_models[o].rad();
  }
  if (w.uses_models()) {
    load_models(w, set.state.shape, set.time);
    evaluate_models(w, values);
    for (int o = 0; o < values.count; ++o) copy_result(w, w.seen_models[o], values, o);
  }
  load_region(w, set.hull, set.time_range[0]);
  evaluate(w, values);
  evaluate(w, gradients);

  for (int o = 0; o < values.count; ++o) {
    const Model model = w.seen_models[o];
    const Interval plain = result(w, values, o);
    take_gradient(w, gradients, o, set);
    Real error = gradient_error(w, set.state);
    if (w.plan.disturbances > 0 && w.plan.history > 0) {
      error = min(gradient_error_by_edges(w, set), error);
    }
    error = error + poison(plain);
    const Real moved = error;
    gauge_estimate(w, set, o, error);
    if (!w.uses_models()) {
      for (int j = 0; j < w.n; ++j)
        error = fma(magnitude(w.row[j]), set.state.shape[j].rad(), error);
      for (int v = 0; v < w.basis.monomials; ++v) {
        const Ball slope = gradient_slope(w, gradients, o, set, v);
        model.coefficients()[v] = slope.mid;
        error = error + slope.rad;
      }
      seal(w.basis, model);
    }
    model.rad() = model.rad() + error;
    const Interval range = bound(w.basis, model);
    const Mask rough = ~is_finite(range);  // Defined, perhaps, but not smooth.
    if (any(rough)) set_constant(rough, w.basis, model, to_ball(plain));
    w.seen_errors[o] = select(rough, 0.0, moved);
    w.seen.set(o, narrow(plain, range));
  }
}

// Notes how much each variable sways an observable that `observe` has just left undecided.
FC_FUNCTION void blame(const Workspace& w, Mask where, const Observables& observables, int o,
                       const Set& set) {
  if (!any(where)) return;
  take_gradient(w, observables.gradients, o, set);
  for (int v = 0; v < w.plan.variables; ++v) {
    const Real sway = magnitude(gradient_slope(w, observables.gradients, o, set, v));
    assign(where & is_finite(sway), w.influence[v], max(w.influence[v], sway));
  }
}

}  // namespace FC_TARGET
