// How far the true orbits drift from those of the reference during a step (Lemma 24).
#pragma once
#include "reference.h"
#include "variational.h"

namespace FC_TARGET {

FC_INLINE Mask is_exact(const Workspace& w, int k, const Rest& rest) {
  const Intervals values = switch_values(w, k);
  return magnitude(rest.share - values[kShare]) + magnitude(rest.drift - values[kDrift]) == 0.0;
}

// Lets a switch's variables run over the rest and the reference's value, and notes the difference.
FC_INLINE void spread_switch(const Workspace& w, int k, const Rest& rest) {
  const Intervals values = switch_values(w, k);
  w.switch_centres[2 * k] = values[kShare].hi;
  w.switch_centres[2 * k + 1] = values[kDrift].hi;
  values.set(kShareOffset, rest.share - values[kShare]);
  values.set(kDriftOffset, rest.drift - values[kDrift]);
  values.set(kShare, join(rest.share, values[kShare]));
  values.set(kDrift, join(rest.drift, values[kDrift]));
}

// Sets `target` to bounds of the true field minus the reference, on the region that is loaded, and
// undoes `spread_switch`. Unless `active` somewhere, that is 0.
FC_FUNCTION void take_forcing(const Workspace& w, Mask active, Reals target) {
  if (any(active)) {
    evaluate(w, w.plan.field);
    evaluate(w, w.plan.forcing);
  }
  for (int i = 0; i < w.n; ++i) {
    Real size = magnitude(result(w, w.plan.forcing, i)) + poison(result(w, w.plan.field, i));
    for (int k = 0; k < w.plan.disturbances; ++k) {
      const Ball slope = to_ball(result(w, w.plan.forcing, (k + 1) * w.n + i));
      const Real radius = magnitude(switch_values(w, k)[kShareOffset]);
      const Real push = mul_down(abs(slope.mid), radius);
      w.pushes[k * w.n + i] = select(active, select(slope.mid < 0.0, -push, push), 0.0);
      size = fma(magnitude(slope), radius, size);
    }
    target[i] = select(active, size, 0.0);
  }
  for (int k = 0; k < w.plan.switches; ++k) {
    switch_values(w, k).set(kShare, point(w.switch_centres[2 * k]));
    switch_values(w, k).set(kDrift, point(w.switch_centres[2 * k + 1]));
  }
}

// Chooses the reference for the next step. Returns how long a step is worth trying.
FC_FUNCTION Real choose_reference(const Workspace& w) {
  Mask astride = w.now.time_range[0].hi == w[kLevelClock];  // Or else this is another try.
  find_levels(w);
  Real longest = kLargest;
  for (int k = 0; k < w.plan.switches; ++k) {
    const Rest rest = replace_switch(w, k);
    const Intervals values = switch_values(w, k);
    const bool disturbs = switch_kind(w, k) == kDisturbance;
    // At rest on the surface, the level's rate on the hull says little.
    const Mask passing =
        (least_magnitude(w.levels[k]) > 0.0) | ~(sign(switch_term(w, k, kRate)) == 0.0);
    assign(passing, longest, min(crossing_step_estimate(w, k, rest) * 2.0, longest));
    astride = astride | ~is_exact(w, k, rest);
    spread_switch(w, k, disturbs ? rest : Rest{values[kShare], values[kDrift]});
  }
  take_forcing(w, every_lane(w.plan.disturbances > 0), w.disturbing);
  for (int i = 0; i < w.n; ++i) {
    // The last bound is the guess that the next enclosure leaves room for.
    const Real last = select(astride & is_finite(w.forced_rate[i]), w.forced_rate[i], 0.0);
    w.forced_rate[i] = max(w.disturbing[i], last);
  }
  return longest;
}

// What the switches do during a step.
struct Crossing {
  Mask active;     // The reference may differ from the field.
  Mask switching;  // Also apart from disturbances.
  Mask smooth;     // The field is smooth around the orbits.
  Mask branching;  // Solutions may part.
  Real longest;    // An estimate.
};

// Sets `w.forcing` for a step of h, after `follow_levels`.
FC_FUNCTION Crossing bound_forcing(const Workspace& w, Real h) {
  const Mask no = every_lane(false);
  Crossing crossing{no, no, ~no, no, kLargest};
  for (int k = 0; k < w.plan.switches; ++k) {
    const int kind = switch_kind(w, k);
    const Interval level = level_after(w, k, between(0.0, h));
    const Rest rest = rest_of(w, k, level);
    const Mask inexact = ~is_exact(w, k, rest);
    const Mask clear =
        kind == kRoot ? is_set(switch_values(w, k), kUsesAbove) : ~(sign(level) == 0.0);
    crossing.active = crossing.active | inexact;
    crossing.smooth = crossing.smooth & clear;
    if (kind != kDisturbance) crossing.switching = crossing.switching | inexact;
    if (kind != kDisturbance && kind != kKink) {
      const Mask harmless = kind == kRoot ? switch_term(w, k, kExtent).lo() >= 1.0
                                          : ~(sign(switch_term(w, k, kRate)) == 0.0);
      crossing.branching = crossing.branching | (~clear & ~harmless);
    }
    if (any(inexact)) {
      assign(inexact, crossing.longest, min(crossing_step_estimate(w, k, rest), crossing.longest));
    }
    spread_switch(w, k, rest);
  }
  take_forcing(w, crossing.active, w.forcing);
  return crossing;
}

// Sets `target` to M `vector`. M bounds the reference's Jacobian on the enclosure, from the tape's
// series: by its size off the diagonal, and from above, but not below 0, on it.
FC_FUNCTION void couple(const Workspace& w, Reals vector, Reals target) {
  const BallSeries s(w);
  const int* rows = w.at<int>(w.plan.jacobian_rows);
  for (int i = 0; i < w.n; ++i) {
    Real sum = 0.0;
    w.forced_decay[i] = w.fastest_decay[i] = 0.0;
    for (const JacobianEntry* entry = w.at<JacobianEntry>(rows[i]);
         entry < w.at<JacobianEntry>(rows[i + 1]) && entry->column < w.n; ++entry) {
      const Interval slope = to_interval(s(entry->slot, 0));
      if (entry->column == i) {
        w.forced_decay[i] = max(-slope.hi, 0.0);
        w.fastest_decay[i] = max(slope.neg_lo, 0.0);
      }
      const Real size = entry->column == i ? max(slope.hi, 0.0) + poison(slope) : magnitude(slope);
      sum = fma(size, vector[entry->column], sum);
    }
    target[i] = sum;
  }
}

// The norm of M in the states' scales. It leaves M times the scales in `w.forced_growth`.
FC_FUNCTION Real coupling_norm(const Workspace& w) {
  couple(w, w.scales, w.forced_growth);
  Real norm = 0.0, undefined = 0.0;
  for (int i = 0; i < w.n; ++i) {
    norm = max(w.forced_growth[i] * w.inverse_scales[i], norm);
    undefined = fma(w.forced_growth[i], 0.0, undefined);
  }
  return norm + undefined;
}

// Sets `w.forced_rate` and `w.forced_growth` for a step of h, right after `coupling_norm`.
FC_FUNCTION void bound_drift(const Workspace& w, Mask active, Real h, Real norm) {
  const Real half = h * 0.5;
  Real bound = 0.0;
  for (int i = 0; i < w.n; ++i) bound = max(w.forcing[i] * w.inverse_scales[i], bound);
  bound = select(norm * half <= 0.5, bound * 2.0, not_a_number());
  for (int i = 0; i < w.n; ++i) w.forced_growth[i] = w.forced_growth[i] * bound;
  for (int round = 0; round < 4; ++round) {  // Each keeps the bound, and makes it tighter.
    for (int i = 0; i < w.n; ++i) {
      w.forced_rate[i] = select(active, fma(w.forced_growth[i], half, w.forcing[i]), 0.0);
    }
    couple(w, w.forced_rate, w.forced_growth);
  }
}

// State i's distance from the reference, at any time up to `elapsed` within the step.
FC_INLINE Real forced_error(const Workspace& w, int i, Real elapsed) {
  // Two upper bounds of (1 - exp(-z)) / z, which falls as z grows.
  const Real z = min(mul_down(w.forced_decay[i], elapsed), 64.0);
  const Real by_power = (Real(1.0) - power_down(add_down(1.0, -(z * 0x1p-7)), 128)) / z;
  const Real damped = select(z < 0.25, fma(z, fma(z, 0x1.5555555555556p-3, -0.5), 1.0), by_power);
  return fma(w.forced_growth[i] * elapsed, 0.5, w.forcing[i] * damped) * elapsed;
}

// Entry i of an edge that `forced_error` includes: where disturbance k alone moves the states.
FC_INLINE Real pushed_edge(const Workspace& w, int k, int i, Interval elapsed) {
  const Real kept = max(-fma(w.fastest_decay[i], elapsed.hi, -1.0), 0.0);
  const Real push = w.pushes[k * w.n + i];
  const Real size = mul_down(mul_down(abs(push), kept), max(elapsed.lo(), 0.0));
  return select(push < 0.0, -size, size);
}

// The step whose drift is within the tolerances, or is lost in the set's width.
FC_FUNCTION Real harmless_step_estimate(const Workspace& w) {
  Real rate = 0.0, undefined = 0.0;
  for (int i = 0; i < w.n; ++i) {
    const Real room = max(w.now.state.shape[i].spread(w.basis) * 0x1p-14, w.tolerance[i]);
    rate = max(max(w.forcing[i] - w.disturbing[i], 0.0) / room, rate);
    undefined = fma(w.forcing[i], 0.0, undefined);
  }
  return select(is_finite(undefined), Real(1.0) / rate, 0.0);
}

// The step in which the bound of the disturbances' effect passes the least one by a small share.
FC_FUNCTION Real disturbed_step_estimate(const Workspace& w, Mask switching, Real h) {
  constexpr double kShareWasted = 1.0 / 48;
  Real strongest = 0.0, excess = 0.0;
  for (int i = 0; i < w.n; ++i) strongest = max(w.disturbing[i] * w.inverse_scales[i], strongest);
  for (int i = 0; i < w.n; ++i) {
    const Real least = max(w.now.state.axes[i] / (w[kLevelClock] + h), strongest * w.scales[i]);
    Real waste = w.forced_rate[i] - select(switching, w.forcing[i], w.disturbing[i]);
    for (int k = 0; k < w.plan.disturbances; ++k) {  // What decay takes from an edge is boxed.
      Real elsewhere = 0.0;
      for (int j = 0; j < w.n; ++j) {
        if (j != i) elsewhere = fma(abs(w.pushes[k * w.n + j]), w.inverse_scales[j], elsewhere);
      }
      const Real shared = min(abs(w.pushes[k * w.n + i]), elsewhere * w.scales[i]);
      waste = fma(shared * w.fastest_decay[i], h * 0.5, waste);
    }
    for (int j = 0; j < w.n && w.plan.bends && w.plan.variational_order > 1; ++j) {
      waste = fma(w.matrix_terms[matrix_term(w, 2, i, j)].rad * h, w.now.state.axes[j], waste);
    }
    excess = max(waste / fma(least, kShareWasted, w.tolerance[i] / h), excess);
  }
  return select(strongest > 0.0, h / min(excess, max(sqrt(excess) * 4.0, 1.0)), kLargest);
}

}  // namespace FC_TARGET
