// Which guards of a hybrid system may fire during a step, and how long that step is (Lemma 31).
#pragma once
#include "image.h"

namespace FC_TARGET {

FC_INLINE const Guard& guard_of(const Workspace& w, int k) {
  return w.at<Guard>(w.plan.guard_table)[k];
}
FC_INLINE Real& armed_flag(Reals record, int k) { return record[kRecordHead + 2 * k]; }
FC_INLINE Real& stance_of(Reals record, int k) { return record[kRecordHead + 2 * k + 1]; }
FC_INLINE Mask is_armed(const Workspace& w, int k) { return armed_flag(w.record, k) == 1.0; }
FC_INLINE Mask has_stance(const Workspace& w, int k, Stance stance) {
  return stance_of(w.record, k) == double(stance);
}

// The lanes whose mode gives a guard this role, or a higher one.
FC_INLINE Mask has_role(const Workspace& w, int k, GuardRole role) {
  Mask found = every_lane(false);
  for (int mode = 0; mode < w.plan.modes; ++mode) {
    if (w.code[guard_of(w, k).roles + mode] >= role)
      found = found | (w.record[kMode] == double(mode));
  }
  return found;
}

FC_INLINE void load_mode(const Workspace& w) {
  for (int mode = 0; mode < w.plan.modes; ++mode) {
    w.values.set(w.plan.mode_slots + mode, flag_value(w.record[kMode] == double(mode)));
  }
}

// Makes a guard the tape's `section`, and its jump the `landing`.
FC_INLINE void select_guard(const Workspace& w, int selected) {
  for (int k = 0; k < w.plan.guard_count; ++k) {
    w.values.set(w.plan.guard_slots + k, point(k == selected ? 1.0 : 0.0));
  }
}

FC_INLINE Interval time_of(const Workspace& w, const Set& set) { return set.hull[w.n - 1]; }

// The shortest step that surely moves the clock.
FC_INLINE Real least_step(const Workspace& w) { return max(clock_of(w), 0x1p-20) * 0x1p-48; }

// Observes the guards on the set. Returns the lanes whose true orbits have all left it.
FC_FUNCTION Mask arm_guards(const Workspace& w, Mask running) {
  const int count = w.plan.guard_count;
  observe(w, w.plan.guards, w.now);
  copy(w.guard_starts.cells, w.seen.cells, 4 * count);
  Mask empty = every_lane(false);
  for (int k = 0; k < count; ++k) {
    const Mask active = running & has_role(w, k, kActiveGuard);
    empty = empty | (active & is_armed(w, k) & is_positive(w.seen[k]));
    assign(active & is_negative(w.seen[k]) & ~has_stance(w, k, kSkipping), armed_flag(w.record, k),
           1.0);
  }
  return empty;
}

// A level during a step, its first two derivatives, and its value at the step's end.
enum GuardMotion { kDuring, kSpeed, kCurving, kAtEnd, kGuardMotions };

FC_INLINE Intervals motion_of(const Workspace& w, int k) {
  return w.guard_motion + kGuardMotions * k;
}

FC_FUNCTION void follow_guards(const Workspace& w, Real h) {
  const int count = w.plan.guard_count;
  const Interval step = between(0.0, h);
  enclose_tube(w, h);
  load_region(w, w.tube, step_times(w, h));
  evaluate(w, w.plan.guards.values);
  evaluate(w, w.plan.guard_bends);
  for (int k = 0; k < count; ++k) {
    const Intervals motion = motion_of(w, k);
    const Interval plain = result(w, w.plan.guards.values, k);
    const Interval rate = widen(result(w, w.plan.guards.values, count + k), poison(plain));
    motion.set(kCurving, widen(result(w, w.plan.guard_bends, k), poison(rate)));
    motion.set(kSpeed, narrow(rate, fma(step, motion[kCurving], w.guard_starts[count + k])));
    motion.set(kDuring, narrow(plain, fma(step, motion[kSpeed], w.guard_starts[k])));
    motion.set(kAtEnd, motion[kDuring]);
  }
}

// The stance that a level keeps through the step, which shows that it does not rise to 0.
FC_INLINE Real kept_stance(const Workspace& w, int k) {
  const Intervals motion = motion_of(w, k);
  const Mask rising = has_stance(w, k, kRising), falling = has_stance(w, k, kFalling);
  const Mask not_below = has_stance(w, k, kOn) | has_stance(w, k, kPast) | rising;
  const Mask climbs = is_finite(motion[kSpeed]) & (motion[kSpeed].neg_lo <= 0.0);
  const Mask arches = (not_below | has_stance(w, k, kArching)) & is_negative(motion[kCurving]);
  Real stance = select(arches, double(kArching), double(kUnknown));
  assign(not_below & climbs, stance, double(kPast));
  assign(rising & is_positive(motion[kCurving]), stance, double(kRising));
  assign(falling & is_negative(motion[kCurving]), stance, double(kFalling));
  assign(has_stance(w, k, kSkipping) & climbs, stance, double(kSkipping));
  return stance;
}

FC_FUNCTION Mask may_fire(const Workspace& w, int k) {
  const Intervals motion = motion_of(w, k);
  const Mask short_of_it = is_positive(motion[kSpeed]) & is_negative(motion[kAtEnd]);
  const Mask never_rises = is_finite(motion[kSpeed]) & (motion[kSpeed].hi <= 0.0);
  const Mask due = has_stance(w, k, kDue) & ~is_negative(w.guard_starts[k]);
  return has_role(w, k, kActiveGuard) & (sign(motion[kDuring]) == 0.0) & (due | ~never_rises) &
         ~short_of_it & (kept_stance(w, k) == double(kUnknown));
}

// Whether two guards' gradients, just evaluated, are nowhere parallel.
FC_FUNCTION Mask are_transversal(const Workspace& w, int k, int j) {
  const Formulas& gradients = w.plan.guards.gradients;
  const auto slope = [&](int guard, int variable) FC_LAMBDA {
    return result(w, gradients, gradient_entry(w, guard, variable));
  };
  Mask found = every_lane(false);
  for (int a = 0; a < w.n + w.plan.inputs; ++a) {
    if (result_slot(w, gradients, gradient_entry(w, k, a)) == kZeroSlot) continue;
    for (int b = 0; b < w.n + w.plan.inputs; ++b) {
      found = found | ~(sign(slope(k, a) * slope(j, b) - slope(k, b) * slope(j, a)) == 0.0);
    }
  }
  return found;
}

// Sets `w.coinciding` for a step of h, in which the lanes `tied` may make more than one jump.
FC_FUNCTION void find_coinciding(const Workspace& w, Mask tied, Real h) {
  fill(w.coinciding, w.plan.guard_count, 0.0);
  if (!any(tied)) return;
  enclose_tube(w, h);
  load_region(w, w.tube, step_times(w, h));
  evaluate(w, w.plan.guards.gradients);
  for (int k = 0; k < w.plan.guard_count && guard_of(w, k).kind == kJumpGuard; ++k) {
    for (int j = 0; j < k; ++j) {
      Mask same = tied & may_fire(w, k) & may_fire(w, j);
      if (any(same)) same = same & ~are_transversal(w, k, j);
      assign(same, w.coinciding[k], 1.0);
      assign(same, w.coinciding[j], 1.0);
    }
  }
}

// The time of a shallow crossing is too uncertain to be worth a model.
FC_INLINE Mask is_steep(const Workspace& w, int k) {
  const Interval rate = motion_of(w, k)[kSpeed];
  return is_positive(rate) & (rate.hi < rate.lo() * 1.5);
}

// Whether a shorter step might show that a guard is missed, or is met transversally.
FC_FUNCTION Mask blurred_estimate(const Workspace& w, int k, Real h) {
  const Intervals motion = motion_of(w, k);
  const Interval level = w.guard_starts[k], rate = w.guard_starts[w.plan.guard_count + k];
  const Real share = select(sign(level) == 0.0, 0.5, 0x1p-4);
  const Mask moves = ~(magnitude(motion[kSpeed]) * h <= width(level) * share);
  const Mask turns = ~(sign(rate) == 0.0) & (magnitude(motion[kCurving]) * h > width(rate) * 0.25);
  const Mask rough = is_finite(motion[kDuring]) & ~is_finite(rate);
  const Mask unclear =
      (rough & (width(motion[kDuring]) > width(level) * 2.0)) | (~rough & (moves | turns));
  const Mask steady = is_positive(motion[kSpeed]), under_way = sign(level) == 0.0;
  return may_fire(w, k) & ((~steady & unclear) | (steady & under_way & moves & ~is_steep(w, k)));
}

// When the first orbit reaches a guard that may fire in a step of h, and when the last has.
FC_INLINE Interval passage_estimate(const Workspace& w, int k, Real h) {
  const Interval from = w.guard_starts[k], to = motion_of(w, k)[kAtEnd];
  const Mask steady = is_positive(motion_of(w, k)[kSpeed]);
  return between(
      select(steady & (from.hi < 0.0), h * from.hi / (from.hi - to.hi), 0.0),
      select(steady & is_positive(to), h * from.neg_lo / (from.neg_lo - to.neg_lo), kLargest));
}

// The step that has all of the first passage and none that begins after it, or else one that stops
// short of it.
FC_FUNCTION Real fitting_step_estimate(const Workspace& w, Real h) {
  Real early = kLargest, late = kLargest, next = kLargest;
  for (int k = 0; k < w.plan.guard_count; ++k) {
    const Interval passage = passage_estimate(w, k, h);
    assign(may_fire(w, k), early, min(passage.lo(), early));
    assign(may_fire(w, k), late, min(passage.hi, late));
  }
  for (int k = 0; k < w.plan.guard_count; ++k) {
    const Real begins = passage_estimate(w, k, h).lo();
    assign(may_fire(w, k) & (begins > late + least_step(w)), next, min(begins, next));
  }
  const Mask waits = (early < kLargest) & (late == kLargest) & (early * 8.0 > h);
  return select(next < kLargest, (late + next) * 0.5, select(waits, early * 0.9, h));
}

FC_INLINE Moment moment_after(const Workspace& w, Real h) {
  const Interval end = point(add_down(clock_of(w), h));
  return {end - point(clock_of(w)), end, false, {}};
}

// Shortens a validated step until the guards are seen clearly, and sets their motion in it.
FC_FUNCTION Moment fit_guards(const Workspace& w, Mask stepping, Real h) {
  constexpr int kMostTries = 80;
  constexpr double kMostFits = 8.0;
  Real fits = 0.0;
  for (int tries = 1;; ++tries) {
    const Moment end = moment_after(w, h);
    follow_guards(w, end.range.hi);
    const Mask may_shorten = stepping & (h > least_step(w)) & every_lane(tries < kMostTries);
    Mask blurred = every_lane(false), near = blurred;
    for (int k = 0; k < w.plan.guard_count; ++k) {
      blurred = blurred | blurred_estimate(w, k, h);
      near = near | (has_role(w, k, kActiveGuard) & (sign(motion_of(w, k)[kDuring]) == 0.0));
    }
    if (any(blurred = blurred & may_shorten)) {
      assign(blurred, h, h * 0.5);
      continue;
    }
    if (!any(near & stepping)) return end;
    move_state(w, end);
    observe(w, w.plan.guards, w.image);
    for (int k = 0; k < w.plan.guard_count; ++k) {
      motion_of(w, k).set(near, kAtEnd, narrow(motion_of(w, k)[kDuring], w.seen[k]));
    }
    const Real fitting = max(fitting_step_estimate(w, h), least_step(w));
    const Mask refits = may_shorten & (fitting < h) & (fits < kMostFits);
    if (!any(refits)) return end;
    assign(refits, h, fitting);
    assign(refits, fits, fits + 1.0);
  }
}

// Updates what is known of the guards after a step. Returns the lanes that no true orbit is left
// in.
FC_FUNCTION Mask pass_guards(const Workspace& w, Mask stepping) {
  Mask empty = every_lane(false);
  for (int k = 0; k < w.plan.guard_count; ++k) {
    const Intervals motion = motion_of(w, k);
    const Mask active = stepping & has_role(w, k, kActiveGuard);
    const Mask beyond = is_positive(motion[kAtEnd]);
    empty = empty | (active & is_armed(w, k) & beyond);
    const Real stance = select(beyond, double(kPast), kept_stance(w, k));
    const Mask sinks = (has_stance(w, k, kOn) | has_stance(w, k, kFalling)) &
                       (is_negative(motion[kSpeed]) | (stance == double(kFalling)));
    assign(active & sinks, armed_flag(w.record, k), 1.0);
    assign(active, stance_of(w.record, k), stance);
  }
  return empty;
}

}  // namespace FC_TARGET
