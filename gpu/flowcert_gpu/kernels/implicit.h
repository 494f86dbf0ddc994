// One implicit step (Lemma 30). Its length follows the solutions' own pace, however fast the modes
// that have died away. It gives what a Taylor step gives: the set's new polynomial, a fresh error,
// and an enclosure of the flow's Jacobian, which moves the old error.
#pragma once
#include "comparison.h"
#include "defect.h"
#include "orbit.h"
#include "sparse_comparison.h"

namespace FC_TARGET {

constexpr double kRoundingMargin = 32.0;  // By which an error may pass its estimate.

enum Control {
  kMostGrowth,  // Of the step. It is low after a try that failed.
  kSetbacks,    // Recent tries that failed for another reason than their accuracy.
};

// The lanes in which a large system should pay for its modes. The axes cost far less if it is
// sparse, and serve as well if the Jacobian's signs and its change during the step hardly matter.
FC_FUNCTION Mask needs_modes_estimate(const Workspace& w) {
  constexpr int kFewStates = 16;
  if (w.n <= kFewStates) return every_lane(true);
  const BallSeries s(w);
  const Real length = implicit_memory(w).half[0].mid * 2.0;
  Mask needed = every_lane(false);
  for (int i = 0; i < w.n; ++i) {
    Real growth = 0.0, by_signs = 0.0, by_change = 0.0;
    for_slopes(w, i, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
      const Real weight = w.scales[entry.column] * w.inverse_scales[i];
      const Real slope = s(entry.slot, 0).mid * share.mid * weight;
      const Real size = entry.column == i ? slope : abs(slope);
      Real change = slope_radius(w, entry);
      for (int k = 1; k < term_count(entry); ++k) change = change + abs(s(entry.slot, k).mid);
      change = change * abs(share.mid) * weight;
      growth = growth + (size + change);
      by_signs = by_signs + (size - slope);
      by_change = by_change + change;
    });
    const Mask lossy = (by_signs * w.settings().duration_hi > 4.0) | (by_change * length > 0.5);
    needed = needed | (lossy & (growth * w.settings().duration_hi > 4.0));
  }
  return needed;
}

struct Attempt {
  Mask modal;    // The errors were bounded in the modes, and `w.matrix` is set.
  Mask bounded;  // The errors are finite,
  Mask inside;   // and keep the solutions in the tube.
  Real excess;   // The truncation error, as a multiple of what it may be; 0 if lost in rounding.
  Real growth;   // The share by which the comparison system lets a mode grow.
};

// Sets `errors`, `peak_errors` and the radii of `w.matrix` in the lanes `where`, by doubling.
FC_FUNCTION void take_comparison(const Workspace& w, const Modes& modes, Mask where,
                                 Attempt& attempt) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  const Mask solved = solve_comparison(w, where);
  Real total = 0.0;
  for (int c = 0; c < n; ++c) {
    to_axes(w, modes, m.starts + (kSources + c) * n, m.vector);
    for (int i = 0; i < n; ++i) {
      w.matrix.set(i * w.columns + c, widen(w.matrix[i * w.columns + c], m.vector[i]));
      total = total + magnitude(w.matrix[i * w.columns + c]);
    }
    assign(where, attempt.growth, max(m.growth[c * n + c], attempt.growth));
  }
  for (int source = 0; source < kSources; ++source) {
    to_axes(w, modes, m.starts + source * n, m.vector);
    assign(where, m.errors + source * n, m.vector, n);
    to_axes(w, modes, m.peaks + source * n, m.vector);
    assign(where, m.peak_errors + source * n, m.vector, n);
  }
  attempt.bounded = attempt.bounded & (~where | (solved & is_finite(total)));
}

// Bounds the errors for the Jacobian that `enclose_slopes` has left on the tape.
FC_FUNCTION Attempt bound_errors(const Workspace& w, const Modes& modes, Mask where, Mask modal) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  fill(m.starts, (kSources + n) * n, 0.0);
  fill(m.forced, (kSources + n) * n, 0.0);
  fill(m.spread, n, 0.0);
  fill(m.flux_spread, w.plan.field.count, 0.0);
  fill(m.reach, n, 0.0);
  bound_slopes(w, modes);
  bound_curve_defect(w, modes);
  rounding_estimate(w, modes);
  for (int c = 0; c < n; ++c) bound_column_defect(w, modes, where & modal, c);
  Attempt attempt{modal, where, every_lane(true), 0.0, 0.0};
  Mask sparse = where & ~modal;
  if (any(sparse)) {
    const Real spans = count_spans(w);
    sparse = sparse & is_cheap_estimate(w, spans);
    solve_sparse_comparison(w, sparse, spans);
    Real before = 0x1p-1000, after = 0.0;
    for (int i = 0; i < n; ++i) {
      before = before + m.starts[kInherited * n + i];
      after = after + m.errors[kInherited * n + i];
    }
    assign(sparse, attempt.growth, after / before - 1.0);
  }
  if (any(where & ~sparse)) take_comparison(w, modes, where & ~sparse, attempt);

  Real total = 0.0;
  for (int i = 0; i < n; ++i) {
    const auto peak = [&](Source source) FC_LAMBDA { return m.peak_errors[source * n + i]; };
    m.reach[i] = m.reach[i] + peak(kInherited) + peak(kTruncation) + peak(kLoss);
    total = total + m.reach[i];
    for (int source = 0; source < kRoundingOnly; ++source) total = total + m.errors[source * n + i];
    attempt.inside = attempt.inside & (m.reach[i] < m.radii[i]);
    const Real allowed = max(max(w.tolerance[i], peak(kRoundingOnly) * kRoundingMargin),
                             peak(kLoss) * w.settings().loss_share);
    const Mask felt = peak(kTruncation) > peak(kRoundingOnly) * 4.0;
    attempt.excess = max(select(felt, peak(kTruncation) / allowed, 0.0), attempt.excess);
  }
  attempt.bounded = attempt.bounded & is_finite(total);
  return attempt;
}

// Finds a curve for the step, and a tube around it that holds the solutions.
FC_FUNCTION Attempt attempt_step(const Workspace& w, Mask running) {
  constexpr int kMostTubes = 3;
  const ImplicitMemory m = implicit_memory(w);
  rough_curve(w, running);
  for (int i = 0; i < w.n; ++i) {
    const Real least = fma(m.sizes[i], 0x1p-42, w.tolerance[i] * 2.0) + 0x1p-360;
    m.radii[i] = max(w.slack[i], w.now.state.axes[i]) * 1.5 + least;
  }
  Mask smooth = running & enclose_slopes(w);
  if (!any(smooth)) return {smooth, smooth, smooth, 0.0, 0.0};
  const Mask modal = smooth & needs_modes_estimate(w);
  rough_modes(w, modal);
  const Modes modes = measure_modes(w, any(modal));
  for (int tube = 1;; ++tube) {
    const Attempt attempt = bound_errors(w, modes, smooth, modal);
    const Mask again = attempt.bounded & ~attempt.inside & (attempt.excess <= 1.0);
    if (tube == kMostTubes || !any(again)) return attempt;
    for (int i = 0; i < w.n; ++i) assign(again, m.radii[i], max(m.reach[i] * 1.5, m.radii[i]));
    smooth = smooth & enclose_slopes(w);
  }
}

// Sets the next step to try. Returns the lanes that take this one.
FC_FUNCTION Mask steer_estimate(const Workspace& w, Mask running, const Attempt& attempt, Real h) {
  const Reals control = implicit_memory(w).control;
  const Mask accurate = attempt.excess <= 1.0;
  const Mask taken = attempt.bounded & attempt.inside & accurate & (attempt.growth <= 2.0);
  const Real by_accuracy = rough_exp2(rough_log_step(attempt.excess, kCurveTerms)) * 0.875;
  const Real longer =
      min(min(by_accuracy, Real(0.75) / max(attempt.growth, 0x1p-8)), control[kMostGrowth]);
  const Real shorter =
      select(attempt.bounded, select(accurate, 0.5, min(max(by_accuracy, 0.125), 0.75)), 0.125);
  assign(running, w[kTrialStep], h * select(taken, max(longer, 0.5), shorter));
  assign(running, control[kMostGrowth],
         select(taken, min(control[kMostGrowth] * control[kMostGrowth], 8.0), 1.25));
  const Real setback = select(taken, -0x1p-4, select(attempt.bounded & ~accurate, 0.0, 1.0));
  assign(running, control[kSetbacks], max(control[kSetbacks] + setback, 0.0));
  return taken;
}

// The shares of the set's error that the box's width did not cause, and that finer steps would
// leave.
struct ErrorShares {
  Real noise = 0.0, rounding = 0.0;

  FC_INLINE explicit ErrorShares(const Workspace& w) {
    Real along = 0x1p-1000;
    for (int i = 0; i < w.n; ++i) {
      along = along + w.now.state.along[i];
      noise = noise + w.now.noise[i];
      rounding = rounding + w.now.rounding[i];
    }
    noise = noise / along;
    rounding = rounding / along;
  }
};

FC_FUNCTION void reach_estimates(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const ErrorShares shares(w);
  for (int i = 0; i < w.n; ++i) {
    const Real own = m.peak_errors[kRoundingOnly * w.n + i] * kRoundingMargin;
    const Real truncation = m.peak_errors[kTruncation * w.n + i];
    m.reach_noise[i] = min(fma(shares.noise, m.reach[i], own + truncation), m.reach[i]);
    m.reach_rounding[i] = min(fma(shares.rounding, m.reach[i], own), m.reach[i]);
  }
}

// Sets `w.image`, whose old error has been moved, and `w.fresh`, to the step's end.
FC_FUNCTION void take_curve_end(const Workspace& w, Interval clock) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  copy(w.image.variable_loss, w.now.variable_loss, w.plan.variables);
  fill(w.image.low_bits, n, 0.0);
  fill(w.image.loss, n + 1, 0.0);
  for (int i = 0; i < n; ++i) {
    const Model shape = w.image.state.shape[i];
    const Real truncation = m.errors[kTruncation * n + i];
    evaluate_curve(w, shape, i, exactly(1.0));
    w.fresh[i] = shape.rad() + (truncation + m.errors[kLoss * n + i]);
    shape.rad() = w.fresh[i];
    w.image.hull.set(i, widen(bound(w.basis, shape), w.image.state.axes[i]));

    w.fresh_rounding[i] = min(m.errors[kRoundingOnly * n + i] * kRoundingMargin, w.fresh[i]);
    w.fresh_noise[i] = min(w.fresh_rounding[i] + truncation, w.fresh[i]);
    const Real share = (w.fresh[i] - w.fresh_noise[i]) / (shape.spread(w.basis) + 0x1p-900);
    for (int v = 0; v < w.plan.variables; ++v) {
      w.image.variable_loss[v] = fma(abs(shape.coefficients()[v]), share, w.image.variable_loss[v]);
    }
  }
  set_time(w, clock);
}

// As `move_state`, to the step's end.
FC_FUNCTION void move_in_frame(const Workspace& w, Interval clock) {
  constexpr double kTrace = 0x1p-16;  // Left of each fast mode, so that the frame keeps its rank.
  for (int i = 0; i < w.n; ++i) {
    const int at = i * w.columns + i;
    w.matrix.set(at, fma(exactly(1.0), {kTrace, kTrace}, w.matrix[at]));
  }
  move_frame(w);
  move_error(w, w.now.state, w.image.state);
  copy(w.image.noise, w.now.noise, w.n);
  copy(w.image.rounding, w.now.rounding, w.n);
  take_curve_end(w, clock);
}

// Ends a step that had no modes. The comparison system has moved the old error, and no frame turns.
FC_FUNCTION void finish_in_axes(const Workspace& w, Mask where, Interval clock) {
  const Reals inherited = implicit_memory(w).errors + kInherited * w.n;
  const ErrorShares shares(w);
  const Set& set = w.image;
  copy(set.state.axes, inherited, w.n);
  take_curve_end(w, clock);
  fill(set.frame.cells, 2 * w.n * w.n, 0.0);
  for (int i = 0; i < w.n; ++i) {
    set.frame.set(i * w.n + i, exactly(w.scales[i]));
    set.state.shape[i].rad() = 0.0;
    set.state.axes[i] = inherited[i] + w.fresh[i];
    set.state.along[i] = set.state.axes[i] * w.inverse_scales[i];
    set.noise[i] = fma(shares.noise, inherited[i], w.fresh_noise[i]) * w.inverse_scales[i];
    set.rounding[i] = fma(shares.rounding, inherited[i], w.fresh_rounding[i]) * w.inverse_scales[i];
  }
  if (w.plan.history > 0) start_history(w, where);
  accept_image(w, where);
}

// Sets the first of `w.matrix_terms` to the Jacobian at the set's centre.
FC_FUNCTION void take_jacobian_estimate(const Workspace& w) {
  linearise_estimate(w, true);
  fill(w.matrix_terms.cells, 2 * w.n * w.columns, 0.0);
  for (int i = 0; i < w.n; ++i) {
    for_slopes(w, i, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
      Real& target = w.matrix_terms.cells[2 * matrix_term(w, 1, i, entry.column)];
      target = fma(w.values[entry.slot].hi, share.mid, target);
    });
  }
}

FC_FUNCTION void start_implicit_estimate(const Workspace& w, Mask starting) {
  const Reals control = implicit_memory(w).control;
  take_jacobian_estimate(w);
  Real rate = Real(1.0) / w.settings().duration_hi;
  for (int i = 0; i < w.n; ++i) {
    rate = max(magnitude(w.matrix_terms[matrix_term(w, 1, i, i)]), rate);
    assign(starting, w.slack[i], 0.0);
  }
  assign(starting, w[kTrialStep], Real(0.5) / rate);
  assign(starting, control[kMostGrowth], 8.0);
  assign(starting, control[kSetbacks], 0.0);
}

// As `step_orbits`. `w.slack` keeps the last step's reach.
FC_FUNCTION void step_implicitly(const Workspace& w, const Batch& batch) {
  constexpr double kMostSetbacks = 32.0;
  const ImplicitMemory m = implicit_memory(w);
  const Mask running = w.in_phase(kRunning), starting = running & (w[kStepCount] == 0.0);
  if (any(starting)) start_implicit_estimate(w, starting);
  assign(running, w[kStepCount], w[kStepCount] + 1.0);
  choose_tolerance(w);

  const Real clock = clock_of(w), left = Real(w.settings().duration_hi) - clock;
  Real h = select(w[kTrialStep] * 1.0625 < left, w[kTrialStep], left);
  if (w.plan.wide_marks > 0) h = length_estimate(w, batch, h);
  Mask last;
  const Moment end = step_end(w, h, last);
  m.half.set(0, to_ball(times_positive(end.range, 0.5)));
  const Attempt attempt = attempt_step(w, running);
  const Mask stepping = steer_estimate(w, running, attempt, h);
  assign(stepping, w[kLongestStep], max(w[kLongestStep], h));

  if (any(stepping)) {
    assign(stepping, w.slack, m.reach, w.n);
    assign(stepping & last, w[kPhase], double(kArrived));
    take_jacobian_estimate(w);
    rough_balance(w, stepping, h);
    reach_estimates(w);
    if (w.plan.traced.count > 0) cover_step(w, batch, stepping, end, last, every_lane(false));
    if (w.plan.path.values.count > 0) scan_path(w, stepping, end.range, end.range.hi);
    if (any(stepping & attempt.modal)) {
      move_in_frame(w, end.clock);
      finish_step(w, stepping & attempt.modal, end.range);
    }
    if (any(stepping & ~attempt.modal)) finish_in_axes(w, stepping & ~attempt.modal, end.clock);
  }
  const Mask going = running & w.in_phase(kRunning);
  const Mask stalled = going & (~(w[kTrialStep] > max(clock * 0x1p-48, 0x1p-900)) | is_hopeless(w));
  // Steps that the tube keeps this short would only use up the budget.
  const Mask hindered = going & (m.control[kSetbacks] > kMostSetbacks) &
                        (w[kTrialStep] * w.settings().max_steps < left);
  w.fail(hindered, double(w.plan.variables > 0 ? kTooWide : kStepBudget));
  if (any(stalled)) w.fail(stalled, obstacle_estimate(w));
  check_budget(w);
}

}  // namespace FC_TARGET
