// Keeps what is known at the orbits' ends. A passage through the last section may take several
// steps; each one's bounds hold for the orbits that end in it, so they are joined.
#pragma once
#include "conditions.h"
#include "derivatives.h"

namespace FC_TARGET {

// For a result that has no polynomial.
FC_FUNCTION void record(const Workspace& w, Mask where, int number, Interval range) {
  w.results.set(where, number, join(w.results[number], range));
  set_constant(where, w.basis, w.result_models[number], to_ball(w.results[number]));
}

FC_FUNCTION void record(const Workspace& w, Mask where, int number, Interval range, Model model) {
  record(w, where, number, range);
  assign(where & ~w.flag(kRecorded), w.result_models[number].cells, model.cells,
         w.basis.model_size());
}

// Records `w.seen`, the observables of the end, and notes what keeps a claim undecided.
FC_FUNCTION void record_values(const Workspace& w, Mask where, const Set& set) {
  const int count = w.plan.end.values.count;
  for (int c = 0; c < w.plan.end_compounds; ++c) {
    observe_compound(w, where, end_compound(w, c), w.plan.end, set);
  }
  for (int o = 0; o < count; ++o) {
    record(w, where, o, w.seen[o], w.seen_models[o]);
    keep_gauge(w, where, o, o);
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

// The slopes of observable o times a variation, plus entry `own` of `terms`. A Taylor model of it
// is left in `w.spare[0]`.
FC_FUNCTION Interval chain_derivative(const Workspace& w, const Formulas& slopes, int o,
                                      const Set& set, const Column& column, const Formulas& terms,
                                      int own) {
  take_gradient(w, slopes, o, set);
  const Real error = variation_error(w, set, column);
  if (!w.uses_models()) {
    BallSum sum;
    for (int j = 0; j < w.n; ++j) sum.add_product(column.shape[j].ball(), w.row[j]);
    return widen(sum.interval(), error) + result(w, terms, own);
  }
  ModelSum sum(w.basis, w.sums);
  for (int j = 0; j < w.n; ++j) {
    const int slot = result_slot(w, slopes, gradient_entry(w, o, j));
    if (slot != kZeroSlot) sum.add_product(w.model_series[slot], column.shape[j]);
  }
  copy_result(w, w.spare[0], terms, own);
  sum.add(w.spare[0]);
  sum.add(Ball{0.0, error});
  sum.store(w.spare[0]);
  return bound(w.basis, w.spare[0]);
}

FC_FUNCTION void record_derivative(const Workspace& w, Mask where, int number, int o,
                                   const Set& set, const Column& column, const Formulas& terms,
                                   int own) {
  const Interval range = chain_derivative(w, w.plan.end_slopes, o, set, column, terms, own);
  if (w.uses_models()) {
    record(w, where, number, range, w.spare[0]);
  } else {
    record(w, where, number, range);
  }
}

// Records the derivatives at the end (Lemmas 12 and 13), from a set's variations there. The tape's
// variables must hold the end points: as intervals and, for a Taylor model, as models too.
FC_FUNCTION void record_derivatives(const Workspace& w, Mask where, const Set& set) {
  const Formulas &slopes = w.plan.end_slopes, &curvatures = w.plan.end_curvatures;
  const int m = w.plan.inputs, count = w.plan.differentiated;
  const int firsts = w.plan.end.values.count, seconds = firsts + count * m;
  evaluate(w, slopes);
  if (w.uses_models()) evaluate_models(w, slopes);
  for (int o = 0; o < count; ++o) {
    for (int a = 0; a < m; ++a) {
      record_derivative(w, where, firsts + o * m + a, o, set, w.variation(set, a), slopes,
                        gradient_entry(w, o, w.n + a));
    }
  }
  for (int a = 0, pair = 0; pair < w.pairs; ++a) {
    for (int b = a; b < m; ++b, ++pair) {
      if (w.uses_models()) {
        load_tangent_models(w, set, a, b);
        evaluate_models(w, curvatures);
      } else {
        load_tangents(w, set, a, b);
        evaluate(w, curvatures);
      }
      for (int o = 0; o < count; ++o) {
        record_derivative(w, where, seconds + o * w.pairs + pair, o, set,
                          w.variation(set, m + pair), curvatures, o);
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
