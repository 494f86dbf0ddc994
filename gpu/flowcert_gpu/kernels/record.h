// Keeps what is known at the orbits' ends. A passage through the last section may take several
// steps; each one's bounds hold for the orbits that end in it, so they are joined.
#pragma once
#include "derivatives.h"

namespace FC_TARGET {

FC_INLINE void record(const Workspace& w, Mask where, int number, Interval range) {
  w.results.set(where, number, join(w.results[number], range));
}

FC_FUNCTION void record(const Workspace& w, Mask where, int number, Interval range, Model model) {
  record(w, where, number, range);
  if (!w.uses_models()) return;
  const Model target = w.result_models[number];
  assign(where, target.cells, model.cells, w.basis.model_size());
  set_constant(where & w.flag(kRecorded), w.basis, target, to_ball(w.results[number]));
}

// Records `w.seen`, the observables of the end, and notes what keeps a claim undecided.
FC_FUNCTION void record_values(const Workspace& w, Mask where, const Set& set) {
  const int count = w.plan.end.values.count;
  for (int o = 0; o < count; ++o) {
    record(w, where, o, w.seen[o], w.seen_models[o]);
    assign(where, w.own_errors[o], max(w.own_errors[o], w.seen_noise[o]));
    if (o >= count - w.plan.claims) blame(w, where & ~is_negative(w.seen[o]), w.plan.end, o, set);
  }
}

// Bounds the gradient in `w.row` times the error of one of a set's variations.
FC_FUNCTION Real variation_error(const Workspace& w, const Set& set, const Column& column) {
  Real spill = 0.0;
  for (int c = 0; c < w.n; ++c) {
    BallSum sum;
    for (int j = 0; j < w.n; ++j) sum.add_scaled(w.row[j], set.carrier[j * w.n + c]);
    spill = fma(magnitude(sum.interval()), column.carried[c], spill);
  }
  return gradient_error(w, column, spill);
}

// The gradient in `w.row` times a variation.
FC_INLINE Interval gradient_times(const Workspace& w, const Set& set, const Column& column) {
  BallSum sum;
  for (int j = 0; j < w.n; ++j) sum.add_product(column.shape[j].ball(), w.row[j]);
  return widen(sum.interval(), variation_error(w, set, column));
}

FC_FUNCTION void record_modelled_slope(const Workspace& w, Mask where, int o, int input,
                                       const Set& set, const Column& column) {
  const Formulas& slopes = w.plan.end_slopes;
  ModelSum sum(w.basis, w.sums);
  for (int j = 0; j < w.n; ++j) {
    const int slot = result_slot(w, slopes, gradient_entry(w, o, j));
    if (slot != kZeroSlot) sum.add_product(w.model_series[slot], column.shape[j]);
  }
  copy_result(w, w.spare[0], slopes, gradient_entry(w, o, w.n + input));
  sum.add(w.spare[0]);
  sum.add(Ball{0.0, variation_error(w, set, column)});
  sum.store(w.spare[0]);
  record(w, where, w.plan.end.values.count + o * w.plan.inputs + input, bound(w.basis, w.spare[0]),
         w.spare[0]);
}

// Records the derivatives at the end (Lemmas 12 and 13), from a set's variations there. The tape's
// variables must hold the end points: as intervals and, for a Taylor model, as models too.
FC_FUNCTION void record_derivatives(const Workspace& w, Mask where, const Set& set) {
  const Formulas& slopes = w.plan.end_slopes;
  const int m = w.plan.inputs;
  evaluate(w, slopes);
  if (w.uses_models()) evaluate_models(w, slopes, false);
  for (int o = 0; o < w.plan.differentiated; ++o) {
    take_gradient(w, slopes, o, set);
    for (int a = 0; a < m; ++a) {
      const Column column = w.variation(set, a);
      if (w.uses_models()) {
        record_modelled_slope(w, where, o, a, set, column);
      } else {
        record(w, where, w.plan.end.values.count + o * m + a,
               gradient_times(w, set, column) + result(w, slopes, gradient_entry(w, o, w.n + a)));
      }
    }
  }
  for (int a = 0, pair = 0; pair < w.pairs; ++a) {
    for (int b = a; b < m; ++b, ++pair) {
      load_tangents(w, set, a, b);
      evaluate(w, w.plan.end_curvatures);
      for (int o = 0; o < w.plan.differentiated; ++o) {
        take_gradient(w, slopes, o, set);
        record(w, where, w.modelled + o * w.pairs + pair,
               gradient_times(w, set, w.variation(set, m + pair)) +
                   result(w, w.plan.end_curvatures, o));
      }
    }
  }
}

// The end of a job with a fixed time.
FC_FUNCTION void record_end(const Workspace& w, Mask where) {
  observe(w, w.plan.end, w.now);
  record_values(w, where, w.now);
  if (w.variations == 0) return;
  // The states follow the time among the observables, and their models now include the error.
  if (w.uses_models()) load_models(w, w.seen_models + 1, w.now.time);
  record_derivatives(w, where, w.now);
}

}  // namespace FC_TARGET
