// Where the true orbits lie relative to a switch's surface, during a step (Lemma 25).
#pragma once
#include "observe.h"

namespace FC_TARGET {

struct LevelRates {
  Interval anywhere, above, below;
};

FC_INLINE int switch_kind(const Workspace& w, int k) { return w.code[w.plan.switch_kinds + k]; }

FC_INLINE Interval switch_term(const Workspace& w, int k, SwitchTerm term) {
  return result(w, w.plan.switch_terms, kSwitchTerms * k + term);
}

// Those just evaluated.
FC_INLINE LevelRates level_rates(const Workspace& w, int k) {
  return {switch_term(w, k, kRate), switch_term(w, k, kRateAbove), switch_term(w, k, kRateBelow)};
}

// Those of the step that was tried last.
FC_INLINE LevelRates kept_rates(const Workspace& w, int k) {
  const Intervals motion = w.level_motion + kSwitchTerms * k;
  return {motion[kRate], motion[kRateAbove], motion[kRateBelow]};
}

// The level at some times within that step.
FC_FUNCTION Interval level_after(const Workspace& w, int k, Interval elapsed) {
  const LevelRates rates = kept_rates(w, k);
  const Interval first = w.levels[k], so_far = between(0.0, elapsed.hi);
  Interval level =
      narrow(w.level_motion[kSwitchTerms * k + kExtent], fma(elapsed, rates.anywhere, first));
  // An orbit moves away from the surface only at the rate of its own side.
  const Interval up = fma(elapsed, rates.above, point(max(first.hi, 0.0)));
  const Interval down = fma(elapsed, rates.below, point(-max(first.neg_lo, 0.0)));
  level = narrow(level, widen(Interval{kLargest, max(up.hi, 0.0)}, poison(up) + poison(first)));
  level =
      narrow(level, widen(Interval{max(down.neg_lo, 0.0), kLargest}, poison(down) + poison(first)));
  const Mask stays_above = is_positive(fma(so_far, rates.above, first));
  const Mask stays_below = is_negative(fma(so_far, rates.below, first));
  const Interval own = fma(elapsed, select(stays_above, rates.above, rates.below), first);
  return select(stays_above | stays_below, narrow(level, own), level);
}

// 1 or -1 where the level has that sign at almost all times, else 0.
FC_INLINE Real side_of(Interval level, Interval rate) {
  const Mask moves = ~(sign(rate) == 0.0) & is_finite(level);
  return select(is_positive(level) | (moves & (level.neg_lo <= 0.0)), 1.0,
                select(is_negative(level) | (moves & (level.hi <= 0.0)), -1.0, 0.0));
}

// From the first states in `w.seen`, which keep an end that lies on the edge of a domain.
FC_FUNCTION void start_levels(const Workspace& w, Mask starting) {
  load_region(w, w.seen, point(0.0));
  evaluate(w, w.plan.levels.values);
  for (int k = 0; k < w.plan.switches; ++k) {
    w.levels.set(starting, k, result(w, w.plan.levels.values, k));
  }
  for (int i = 0; i < w.n; ++i) {
    assign(starting, w.forced_rate[i], 0.0);
    assign(starting, w.tolerance[i], 0.0);
  }
}

// Sets `w.levels` to their values on the set, and evaluates the `SwitchTerm`s there.
FC_FUNCTION void find_levels(const Workspace& w) {
  const Formulas& values = w.plan.levels.values;
  if (w.plan.roots > 0) {  // Any enclosure is this much wider than the set.
    for (int i = 0; i < w.n; ++i) w.piece.set(i, widen(w.now.hull[i], w.tolerance[i] * 64.0));
    load_region(w, w.piece, w.now.time_range[0]);
    evaluate(w, values);
    for (int k = 0; k < w.plan.switches; ++k) w.clearances[k] = result(w, values, k).lo();
  }
  load_region(w, w.now.hull, w.now.time_range[0]);
  evaluate(w, values);
  Mask near = every_lane(false);
  for (int k = 0; k < w.plan.switches; ++k) {
    const Interval plain = result(w, values, k);
    near = near | (least_magnitude(plain) < width(plain));
  }
  if (any(near)) observe(w, w.plan.levels, w.now);
  evaluate(w, w.plan.switch_terms);

  const Interval elapsed = w.now.time_range[0] - point(w[kLevelClock]);
  for (int k = 0; k < w.plan.switches; ++k) {
    const Interval plain = result(w, values, k);
    const Interval level = select(least_magnitude(plain) < width(plain), w.seen[k], plain);
    const Interval carried = select(elapsed.hi == 0.0, w.levels[k], level_after(w, k, elapsed));
    w.level_widths[k] = width(level);
    w.levels.set(k, narrow(level, carried));
  }
  w[kLevelClock] = w.now.time_range[0].hi;
}

// Keeps the levels' motion on `w.enclosure`.
FC_FUNCTION void follow_levels(const Workspace& w, Interval times) {
  load_region(w, w.enclosure, times);
  evaluate(w, w.plan.levels.values);
  evaluate(w, w.plan.switch_terms);
  for (int k = 0; k < w.plan.switches; ++k) {
    const Intervals motion = w.level_motion + kSwitchTerms * k;
    for (int term = kRate; term < kExtent; ++term) {
      motion.set(term, switch_term(w, k, SwitchTerm(term)));
    }
    motion.set(kExtent, result(w, w.plan.levels.values, k));
  }
}

}  // namespace FC_TARGET
