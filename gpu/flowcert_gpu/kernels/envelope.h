// The greatest value that an observable takes along each orbit, as a Taylor model (Lemma 19). Its
// polynomial is that of the highest sample so far. The path stays below that plus an overshoot.
#pragma once
#include "workspace.h"

namespace FC_TARGET {

FC_INLINE Model envelope_model(const Workspace& w, int number) {
  return w.result_models[w.end_results + number];
}

// Makes `sign` times a sample the envelope's polynomial.
FC_INLINE void adopt_sample(const Workspace& w, Mask where, int number, Model sample, Real sign) {
  const Model envelope = envelope_model(w, number);
  envelope.set_ball(select(where, Ball{sample.ball().mid * sign, sample.rad()}, envelope.ball()));
  for (int i = 0; i < w.basis.monomials; ++i) {
    assign(where, envelope.coefficients()[i], sample.coefficients()[i] * sign);
  }
}

FC_FUNCTION void start_envelope(const Workspace& w, Mask where, int number, Model sample,
                                Real sign) {
  adopt_sample(w, where, number, sample, sign);
  assign(where, w.overshoots[number], sample.rad());
  assign(where, w.last_gaps[number], sample.rad());
}

// Takes in a piece of the path that ends in `sample`. On it, `sign` times the observable is at most
// `top`, and passes the higher of its two ends by at most `bulge`, if that is defined.
FC_FUNCTION void extend_envelope(const Workspace& w, Mask where, Mask reached, int number,
                                 Model sample, Real sign, Real bulge, Real top) {
  const Model envelope = envelope_model(w, number);
  const Real old_mid = envelope.ball().mid, new_mid = sample.ball().mid * sign;
  Real distance = 0.0, old_spread = 0.0;
  for (int i = 0; i < w.basis.monomials; ++i) {
    const Real a = envelope.coefficients()[i], b = sample.coefficients()[i] * sign;
    distance = distance + max(a - b, b - a);
    old_spread = old_spread + abs(a);
  }
  const Mask higher = reached & (new_mid > old_mid);
  // How far the old polynomial, and the sample, may lie above the polynomial that is kept.
  const Real shift = select(higher, (old_mid - new_mid) + distance, 0.0);
  const Real gap = select(higher, 0.0, (new_mid - old_mid) + distance) + sample.rad();
  const Real last_gap = w.last_gaps[number] + shift, earlier = w.overshoots[number] + shift;
  const Real by_ends = max(last_gap, gap) + bulge + last_gap * 0.0;
  const Real by_top =
      select(higher, (top - new_mid) + sample.spread(w.basis), (top - old_mid) + old_spread);
  const Real piece = select(is_finite(by_ends), min(by_top, by_ends), by_top);
  assign(where, w.overshoots[number], max(earlier, piece) + earlier * 0.0);
  assign(where, w.last_gaps[number], gap);
  adopt_sample(w, where & higher, number, sample, sign);
}

// An envelope's ball, with its overshoot.
FC_INLINE Ball envelope_ball(const Workspace& w, int number) {
  const Model envelope = envelope_model(w, number);
  return to_ball(point(envelope.ball().mid) + Interval{envelope.rad(), w.overshoots[number]});
}

FC_FUNCTION void close_envelopes(const Workspace& w, Mask where) {
  for (int number = 0; number < w.envelopes; ++number) {
    const Model envelope = envelope_model(w, number);
    envelope.set_ball(select(where, envelope_ball(w, number), envelope.ball()));
  }
}

}  // namespace FC_TARGET
