// One validated Taylor step: its series, its a priori enclosure (Lemma 5) and its length.
// Functions here named `rough_` or `_estimate` only steer; nothing that they return is a bound.
#pragma once
#include "forcing.h"
#include "variational.h"

namespace FC_TARGET {

FC_INLINE Real rough_log2(Real x) {
  x = min(max(x, 0x1p-1000), 0x1p1000);
  const Real exponent = exponent_of(x);
  return fma(x, power_of_two(-exponent), exponent - 1.0);
}

FC_INLINE Real rough_exp2(Real x) {
  x = min(max(x, -1000.0), 1000.0);
  const Real whole = -ceil(-x), part = x - whole;
  return power_of_two(whole) * fma(fma(part, 0.3435, 0.6565), part, 1.0);
}

// log2 of the h at which `excess` h^power is 1.
FC_INLINE Real rough_log_step(Real excess, int power) {
  return -rough_log2(excess) * kReciprocal[power];
}

// The time of `w.now`, which is exact until the last step.
FC_INLINE Real clock_of(const Workspace& w) { return w.now.time_range[0].hi; }

FC_INLINE Interval step_times(const Workspace& w, Real h) {
  return point(clock_of(w)) + between(0.0, h);
}

FC_INLINE Real size_estimate(const Workspace& w, const Set& set) {
  Real size = 0.0;
  for (int i = 0; i < w.n; ++i) size = max(magnitude(set.hull[i]) * w.inverse_scales[i], size);
  return size;
}

FC_INLINE void keep_terms(const Workspace& w, Balls target, int order) {
  const BallSeries s(w);
  for (int k = 1; k <= order; ++k) {
    for (int i = 0; i < w.n; ++i) target.set(k * w.n + i, s(i, k));
  }
}

// The series of the solutions from a region, and of the Jacobian along them, up to `order`.
FC_FUNCTION void expand_region(const Workspace& w, Intervals states, Interval time, int order,
                               int jacobian_order) {
  const BallSeries s(w);
  load_region(w, states, time);
  s.take_variables();
  expand_solutions(s, order);
  expand_jacobian(s, jacobian_order);
}

// The series through the centre or, for a Taylor model, through the whole polynomial.
FC_FUNCTION void expand_centre(const Workspace& w) {
  const int order = w.plan.order;
  if (!w.uses_models()) {
    const BallSeries s(w);
    load_centre(w, w.now);
    s.take_variables();
    expand_solutions(s, order);
    keep_terms(w, w.centre_terms, order);
    return;
  }
  load_centre(w, w.now);
  evaluate(w, w.plan.field);
  for (int i = 0; i < w.n; ++i) w.field_rounding[i] = width(result(w, w.plan.field, i));
  const ModelSeries s{w, order};
  load_models(w, w.now.state.shape, w.now.time);
  for (int i = 0; i < w.n; ++i) s(i, 0).rad() = 0.0;  // The low bits travel with the error.
  expand_solutions(s, order);
  for (int k = 1; k <= order; ++k) {
    for (int i = 0; i < w.n; ++i) {
      copy_resized(w.basis, w.shape_terms[k * w.n + i], s(i, k));
      w.centre_terms.set(k * w.n + i, s(i, k).ball());
    }
  }
}

// Interval arithmetic overestimates a compound entry of the Jacobian many times over, and the
// derivatives pay for that in full. `w.seen` has the entries' first two coefficients in
// mean-value form (Lemma 7).
FC_INLINE void sharpen_jacobian(const Workspace& w) {
  const BallSeries s(w);
  const Formulas& values = w.plan.sharpened.values;
  const int entries = values.count / 2;
  for (int i = 0; i < values.count; ++i) {
    const int slot = result_slot(w, values, i % entries), k = i / entries;
    s.set(slot, k, to_ball(narrow(to_interval(s(slot, k)), w.seen[i])));
  }
}

// The series of the solutions, and of the Jacobian along them, as models that include the error.
FC_FUNCTION void expand_set(const ModelSeries s) {
  const Workspace& w = s.w();
  load_models(w, w.now.state.shape, w.now.time);
  for (int i = 0; i < w.n; ++i) s(i, 0).rad() = s(i, 0).rad() + w.now.state.axes[i];
  expand_solutions(s, s.order);
  expand_jacobian(s, s.order);
}

// For a Taylor model the same overestimate feeds its error's growth. Models of a low degree bound
// all those coefficients on the set itself.
FC_FUNCTION void sharpen_by_models(const Workspace& w) {
  const int q = w.plan.variational_order;
  const ModelSeries models{w, q, w.plan.sharpening_degree};
  const BallSeries s(w);
  const auto cut_down = [&](int slot, int k) {
    const Ball known = s(slot, k),
               other = widen(models(slot, k).ball(), models(slot, k).spread(w.basis));
    s.set(slot, k,
          select(is_finite(known.rad + other.mid) & (other.rad < known.rad), other, known));
  };
  expand_set(models);
  for (int i = 0; i < w.n; ++i) {
    for (int k = 1; k <= q; ++k) cut_down(i, k);
  }
  const int* rows = w.at<int>(w.plan.jacobian_rows);
  for (const JacobianEntry* entry = w.at<JacobianEntry>(rows[0]);
       entry < w.at<JacobianEntry>(rows[w.n]); ++entry) {
    for (int k = 0; k < (entry->varying ? q : 1); ++k) cut_down(entry->slot, k);
  }
}

// Everything about a step that does not depend on its length. Returns the lanes in which the field
// is smooth on the set.
FC_FUNCTION Mask expand_step(const Workspace& w) {
  const int q = w.plan.variational_order;
  expand_centre(w);
  const bool sharpens = w.plan.sharpened.values.count > 0 && !w.uses_models();
  if (sharpens) observe(w, w.plan.sharpened, w.now);
  expand_region(w, w.now.hull, w.now.time_range[0], q, q);
  if (sharpens) sharpen_jacobian(w);
  if (w.plan.sharpening_degree > 0) sharpen_by_models(w);
  keep_terms(w, w.hull_terms, q);
  expand_matrix(w, EnclosedTerms{w.matrix_terms}, q);
  Real total = 0.0;
  for (int i = 0; i < w.n; ++i) {
    total = total + w.hull_terms[w.n + i].rad + w.hull_terms[q * w.n + i].rad +
            w.centre_terms[w.plan.order * w.n + i].rad;
  }
  return is_finite(total);
}

// Osborne's balancing: a state takes a larger unit if, over a step of h, the others move it far
// more than it moves them. The frame and the step's length then do not depend on the user's units.
FC_FUNCTION void rough_balance(const Workspace& w, Mask running, Real h) {
  for (int i = 0; i < w.n; ++i) {
    Real moved = 0.0, moving = 0.0;
    for (int j = 0; j < w.n; ++j) {
      if (j == i) continue;
      moved = fma(magnitude(w.matrix_terms[matrix_term(w, 1, i, j)]), w.scales[j], moved);
      moving = fma(magnitude(w.matrix_terms[matrix_term(w, 1, j, i)]), w.inverse_scales[j], moving);
    }
    moved = moved * w.inverse_scales[i] * h;
    moving = moving * w.scales[i] * h;
    const Mask lopsided = running & is_finite(moved) & (moved > max(moving * 16.0, 4.0));
    if (!any(lopsided)) continue;
    // Lemma 8 needs scales of at least 1, also if this product overflows.
    const Real growth = max(moved / max(sqrt(moved * moving), 0.25), 1.0);
    const Real exponent = exponent_of(min(w.scales[i] * growth, kLargestScale));
    assign(lopsided, w.scales[i], power_of_two(exponent));
    assign(lopsided, w.inverse_scales[i], power_of_two(-exponent));
  }
}

FC_FUNCTION void choose_tolerance(const Workspace& w) {
  const Settings& settings = w.settings();
  Real widest = 0.0, relative = 0.0;
  for (int i = 0; i < w.n; ++i) {
    const Real spread = w.now.state.shape[i].spread(w.basis);
    widest = max(spread * w.inverse_scales[i], widest);
    relative = max(spread / w.peaks[i], relative);
  }
  const Real common = min(size_estimate(w, w.now), 1.0);
  const Real least = select(w[kStartSize] == 0.0, 0x1p-20, w.uses_models() ? 0x1p-250 : 0x1p-900);
  for (int i = 0; i < w.n; ++i) {
    // A state that passes through zero is held to a share of the others' size, or of its own peak
    // if that is less and more than noise.
    const Real own = select(w.peaks[i] > w.now.state.axes[i] * 16.0, w.peaks[i], kLargest);
    const Real size =
        max(magnitude(w.now.hull[i]), max(min(common * w.scales[i], own) * 0x1p-6, least));
    w.tolerance[i] = max(max(size * settings.size_share, w.now.loss[i] * settings.loss_share),
                         max(w.now.state.shape[i].spread(w.basis) * settings.width_share,
                             min(own * relative, widest * w.scales[i]) * settings.widest_share));
    assign(w.flag(kStretched), w.tolerance[i], w.tolerance[i] * 0x1p16);
  }
}

FC_FUNCTION Real first_step_estimate(const Workspace& w) {
  const int order = w.plan.order;
  Real last = 0.0, before = 0.0;
  for (int i = 0; i < w.n; ++i) {
    last = last + magnitude(w.centre_terms[order * w.n + i]) / w.tolerance[i];
    before = before + magnitude(w.centre_terms[(order - 1) * w.n + i]) / w.tolerance[i];
  }
  return min(rough_exp2(min(rough_log_step(last, order), rough_log_step(before, order - 1))), 4.0);
}

// State i of the Taylor polynomial through the hull, with `last` as one more coefficient, at all
// times from 0 to h.
FC_INLINE Interval sweep(const Workspace& w, int i, Real h, Interval last) {
  Interval sum = last;
  for (int k = w.plan.variational_order; k >= 0; --k) {
    const Interval term = k > 0 ? to_interval(w.hull_terms[k * w.n + i]) : w.now.hull[i];
    sum = {fma(max(0.0, sum.neg_lo), h, term.neg_lo), fma(max(0.0, sum.hi), h, term.hi)};
  }
  return sum;
}

// Encloses the solutions during the first h of a validated step in `w.tube`.
FC_FUNCTION void enclose_tube(const Workspace& w, Real h) {
  for (int i = 0; i < w.n; ++i) {
    const Interval swept = sweep(w, i, h, to_interval(w.hull_remainder[i]));
    w.tube.set(i, w.plan.switches > 0 ? widen(swept, forced_error(w, i, h)) : swept);
  }
}

// Guesses an enclosure for a step of `trial`, and takes the remainders' coefficients on it.
// Returns the lanes in which the field is smooth there.
FC_FUNCTION Mask expand_enclosure(const Workspace& w, Real trial) {
  const int p = w.plan.order, q = w.plan.variational_order;
  for (int i = 0; i < w.n; ++i) {
    const Interval swept = sweep(w, i, trial, point(0.0));
    const Real motion = max(width(swept) - width(w.now.hull[i]), 0.0);
    w.slack[i] = fma(motion, 0x1p-8, w.tolerance[i] * 16.0);
    if (w.plan.switches > 0) w.slack[i] = fma(w.forced_rate[i] * 1.5, trial, w.slack[i]);
    w.enclosure.set(i, widen(swept, w.slack[i]));
  }
  expand_region(w, w.enclosure, step_times(w, trial), p + 1, q + 1);
  expand_matrix(w, MajorantTerms{w.majorants}, q + 1);
  const BallSeries s(w);
  Real total = 0.0;
  for (int i = 0; i < w.n; ++i) {
    w.hull_remainder.set(i, s(i, q + 1));
    w.centre_remainder.set(i, s(i, p + 1));
    total = total + s(i, 0).rad + s(i, 1).rad + s(i, q + 1).rad + s(i, p + 1).rad +
            majorant_row_sum(w, i);
  }
  return is_finite(total);
}

// log2 of the step at which the first of the remainders reaches its tolerance.
FC_FUNCTION Real log_step_estimate(const Workspace& w, Real trial) {
  const Settings& settings = w.settings();
  const int n = w.n, q = w.plan.variational_order;
  const Reals reach = w.vector;  // What the Jacobian's remainder will be multiplied by.
  const Reals units = w.other_vector;
  for (int j = 0; j < w.columns; ++j) {
    const Model a =
        j < n ? w.now.state.shape[j] : w.inputs[w.code[w.plan.parameter_inputs + j - n]];
    reach[j] = w.uses_models() ? Real(0.0) : a.spread(w.basis);
    units[j] = j < n ? w.scales[j] : Real(w.variations > 0 ? 1.0 : 0.0);
    for (int i = 0; i < n && j >= n; ++i) {
      units[j] = min(w.scales[i] / (w.majorants[matrix_term(w, 1, i, j)] * trial), units[j]);
    }
  }
  Real centre = 0.0, lower_order = 0.0, matrix = 0.0;
  for (int i = 0; i < n; ++i) {
    const Reals row = w.majorants + matrix_term(w, q + 1, i, 0);
    Real plain = 0.0, weighted = 0.0;
    for (int j = 0; j < w.columns; ++j) {
      plain = fma(row[j], units[j], plain);
      weighted = fma(row[j], reach[j], weighted);
    }
    const Real inverse = Real(1.0) / w.tolerance[i];
    centre = max(centre, w.centre_remainder[i].rad * inverse);
    lower_order = max(max(lower_order, weighted * inverse),
                      magnitude(w.hull_remainder[i]) * 4.0 / w.slack[i]);
    matrix = max(matrix, plain * w.inverse_scales[i]);
  }
  Real matrix_tolerance =
      min(max(w.now.loss[n] * settings.loss_share, settings.least_variational_tolerance),
          settings.most_variational_tolerance);
  assign(w.flag(kStretched), matrix_tolerance, min(matrix_tolerance * 0x1p14, 0x1p-4));
  return min(rough_log_step(centre, w.plan.order + 1),
             rough_log_step(max(lower_order, matrix / matrix_tolerance), q + 1));
}

struct Step {
  Real length;
  Mask valid;  // Here all solutions from the hull exist for `length` and stay in `w.enclosure`.
};

// Cuts a step of the reference down to one that the true orbits follow closely. It may lower
// `next`, the step to try after this one.
FC_FUNCTION Step validate_drift(const Workspace& w, Step step, Real trial, Real& next) {
  follow_levels(w, step_times(w, trial));
  Real h = step.length;
  Crossing crossing = bound_forcing(w, h);
  const Real shortest = tick(w) * 0x1p7;
  Mask overshot = every_lane(false);
  Real norm = 0.0;
  if (any(crossing.active)) {
    norm = coupling_norm(w);
    const Real wanted = max(harmless_step_estimate(w), crossing.longest);
    overshot = crossing.active & (wanted * 4.0 < h) & (trial > shortest * 2.0);
    assign(overshot, next, max(max(wanted * 2.0, trial * 0x1p-4), shortest));
    const Real limit = select(crossing.active, min(Real(0.9) / norm, wanted), h);
    if (any(limit < h)) {
      h = min(limit, h);
      crossing = bound_forcing(w, h);
    }
  }
  bound_drift(w, crossing.active, h, norm);
  assign(crossing.active, next,
         max(min(sqrt(disturbed_step_estimate(w, crossing.switching, h) * trial), next), shortest));

  const Real last_power = power_up(h, w.plan.variational_order + 1);
  Mask fits = every_lane(true), finite = fits;
  for (int i = 0; i < w.n; ++i) {
    const Real error = fma(magnitude(w.hull_remainder[i]), last_power, w.forced_rate[i] * h);
    fits = fits & (error < w.slack[i]);
    finite = finite & is_finite(w.forced_rate[i]);
  }
  // The flow may have no derivative where the field has none.
  if (w.variations > 0) finite = finite & crossing.smooth;
  const Mask coarse = crossing.active & (next * 1.5 < h);
  assign(~fits, next, min(next, max(trial * 0.8, min(shortest, w[kTrialStep] * 0.8))));
  assign(~finite & ~overshot, next, min(next, trial * 0.25));
  const Mask valid = step.valid & fits & finite & ~overshot & ~coarse;
  w[kSwitching] = select(crossing.switching, 1.0, 0.0);
  assign(valid & crossing.branching, w[kBranching], 1.0);
  return {h, valid};
}

// Tries the step that the last one suggested, or `longest` if that is less. A remainder that comes
// out too large shortens the step; that needs no new enclosure, so few tries are wasted.
FC_FUNCTION Step validate_step(const Workspace& w, Mask running, Real longest) {
  choose_tolerance(w);
  const Mask first = running & (w[kTrialStep] == 0.0);
  if (any(first)) assign(first, w[kTrialStep], first_step_estimate(w));
  // Powers of the step must not overflow, nor lift a model's allowance for underflow into sight.
  const Real overflow_limit =
      rough_exp2(Real(w.uses_models() ? 280.0 : 900.0) * kReciprocal[w.plan.order + 1]);
  const Real trial = min(min(w[kTrialStep], longest), overflow_limit);

  rough_balance(w, running, trial);
  const Mask smooth = expand_enclosure(w, trial);
  const Real allowed = rough_exp2(log_step_estimate(w, trial));
  const Real h = min(allowed, trial), last_power = power_up(h, w.plan.variational_order + 1);
  Mask valid = running & smooth & (h * 4.0 >= trial) & bound_matrix(w, h);
  for (int i = 0; i < w.n; ++i) {
    valid = valid & (magnitude(w.hull_remainder[i]) * last_power < w.slack[i]);
  }

  // A longer trial has a wider enclosure and so allows less: go only part of the way.
  const Real headroom = min(max(allowed / trial, 0x1p-8), 64.0);
  Real next = trial * sqrt(headroom);
  next = select(valid, next * 1.05, select(smooth, min(next, trial * 0.5), trial * 0.25));
  Step step{h, valid};
  if (w.plan.switches > 0) {
    // A step that only a switch kept short says nothing about the next.
    assign(valid & (headroom > 1.0), next, max(next, w[kTrialStep]));
    Real after = next;
    step = validate_drift(w, step, trial, after);
    assign(valid, next, after);
  }
  assign(running, w[kTrialStep], next);
  return step;
}

}  // namespace FC_TARGET
