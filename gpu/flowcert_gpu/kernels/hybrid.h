// A step of a hybrid system: its jumps, and the ends of its orbits (Lemmas 31 and 32).
#pragma once
#include "history.h"
#include "hybrid_entries.h"
#include "waiting.h"

namespace FC_TARGET {

FC_FUNCTION void start_record(const Workspace& w, Mask starting) {
  for (int i = 0; i < w.record_size(); ++i) assign(starting, w.record[i], 0.0);
  assign(starting, w.record[kMode], double(w.plan.first_mode));
  assign(starting, w.record[kLastJump], -1.0);
  assign(starting, armed_flag(w.record, w.plan.guard_count - 1), 1.0);
  assign(starting, w[kFewestJumps], kLargest);
  for (int place = 0; place < kMostWaiting; ++place) {
    assign(starting, w.waiting(place).record[kOrigin], 0.0);
  }
  load_mode(w);
}

// From the first states in `w.seen`. An orbit that starts on a guard has not reached it.
FC_FUNCTION void start_stances(const Workspace& w, Mask starting) {
  const int count = w.plan.guard_count;
  load_region(w, w.seen, point(0.0));
  evaluate(w, w.plan.guards.values);
  for (int k = 0; k < count - 1; ++k) {
    const Interval level = result(w, w.plan.guards.values, k);
    const Interval rate = result(w, w.plan.guards.values, count + k);
    const Mask past = starting & is_finite(level) & (level.neg_lo <= 0.0);
    const Mask on = past & (level.hi <= 0.0);
    assign(past, stance_of(w.record, k), select(on, double(kOn), double(kPast)));
    assign(on & is_finite(rate) & (rate.hi <= 0.0), stance_of(w.record, k), double(kFalling));
    // At rest on the guard, either stance holds, and the bend tells which is of use.
    evaluate(w, w.plan.guard_bends);
    const Mask lifts = is_positive(result(w, w.plan.guard_bends, k)) | (rate.hi > 0.0);
    assign(past & is_finite(rate) & (rate.neg_lo <= 0.0) & lifts, stance_of(w.record, k),
           double(kRising));
  }
}

// Leaves out the passage through the section at the start, if the box asks for that.
FC_FUNCTION void start_counting(const Workspace& w, Mask starting) {
  const int count = w.plan.guard_count;
  select_guard(w, count - 2);
  start_section(w, starting);
  observe(w, w.plan.guards, w.image);
  for (int k = 0; k < count - 1; ++k) {
    const Mask skips = starting & w.flag(kLeaving) & has_role(w, k, kCountedGuard) &
                       ~is_negative(w.seen[count + k]);
    assign(skips, stance_of(w.record, k), double(kSkipping));
    if (guard_of(w, k).kind == kJumpGuard) w.fail(skips, double(kStartAmbiguous));
  }
}

FC_INLINE void note_end(const Workspace& w, Mask ending) {
  const Real bit = power_of_two(w.record[kMode]), higher = -ceil(-(w[kEndModes] / bit));
  const Mask absent = ceil(higher * 0.5) == higher * 0.5;
  assign(ending & absent, w[kEndModes], w[kEndModes] + bit);
  assign(ending, w[kFewestJumps], min(w[kFewestJumps], w.record[kJumpsAtLeast]));
  assign(ending, w[kGreatestJumps], max(w[kGreatestJumps], w.record[kJumpsAtMost]));
}

// What the guards do in a step.
struct Firing {
  Mask whole;      // All orbits of the set fire one guard, transversally,
  Mask landing;    // and go on from `w.landed`.
  Interval times;  // When they do. A Taylor model of that is in `w.jump_time`.
};

FC_INLINE void keep_moment(const Workspace& w, Mask where, const Moment& moment, Firing& firing) {
  firing.times = select(where, moment.range, firing.times);
  if (moment.varies) assign(where, w.jump_time.cells, moment.model.cells, w.basis.model_size());
}

FC_FUNCTION void fire_guard(const Workspace& w, Mask fires, int k, Real h, Firing& firing) {
  const Interval rate = motion_of(w, k)[kSpeed];
  const Mask steady = is_positive(rate), counted = has_role(w, k, kCountedGuard);
  const bool is_deadline = guard_of(w, k).kind == kDeadline;
  const Mask last = counted & (w.record[kCounted] == double(w.plan.crossing - 1));
  w.fail(fires & counted & ~steady, double(kTangency));
  w.fail(fires & ~is_finite(motion_of(w, k)[kDuring]),
         select(counted, double(kSectionUndefined), double(kJumpUndefined)));
  if (is_deadline && w.plan.crossing > 0) w.fail(fires, double(kNoCrossing));
  if (w.variations > 0) w.fail(fires & ~firing.whole, double(kDerivativeUndefined));
  fires = fires & w.in_phase(kRunning);
  assign(fires & ~steady, w[kBranching], 1.0);  // A touch may fire or not.
  select_guard(w, k);
  w[kSide] = -1.0;

  const Mask ending = fires & (last | every_lane(is_deadline)), jumping = fires & ~ending;
  if (any(ending)) {
    enclose_tube(w, h);
    keep_moment(w, ending, record_crossing(w, ending, rate, h), firing);
    note_end(w, ending);
  }
  const Mask long_step = rate.hi * h > width(w.guard_starts[k]) * 2.0;
  const Mask steep = firing.whole | is_steep(w, k) | (steady & long_step);
  for (int touches = 0; touches < 2; ++touches) {
    const Mask where = jumping & (touches ? ~steep : steep);
    if (!any(where)) continue;
    Moment moment = moment_at(w, between(0.0, h));
    enclose_tube(w, h);
    Interval delay = point(0.0);
    if (touches) {
      delay = observe_touch(w, h);
    } else {
      moment = observe_crossing(w, w.plan.landing, w.plan.landing_terms, where, rate, h);
    }
    Real undefined = 0.0;
    for (int i = 0; i < w.n; ++i) undefined = undefined + poison(w.seen[i]);
    w.fail(where & ~is_finite(undefined), double(kJumpUndefined));
    record_jump(w, where, k, w.seen[w.n - 1].lo());
    const Mask whole = where & firing.whole, part = where & ~whole & is_finite(undefined);
    if (any(part)) {
      if (!touches) take_landing_rates(w, w.segment, h);
      put_aside(w, part, delay);
      observe(w, w.plan.section, w.image);
      blame(w, part, w.plan.section, kLevel, w.image);
      if (any(whole)) {
        enclose_tube(w, h);
        moment = observe_crossing(w, w.plan.landing, w.plan.landing_terms, where, rate, h);
      }
    }
    if (!any(whole)) continue;
    keep_moment(w, whole, moment, firing);
    take_landing(w, whole);
    if (w.variations > 0) take_landing_derivatives(w, whole, moment, h);
    firing.landing = firing.landing | whole;
  }
}

FC_FUNCTION Firing fire_guards(const Workspace& w, Mask stepping, Real h) {
  Real candidates = 0.0, jumps = 0.0;
  Mask complete = every_lane(false), skipping = complete;
  for (int k = 0; k < w.plan.guard_count; ++k) {
    const Mask fires = may_fire(w, k);
    candidates = candidates + select(fires, 1.0, 0.0);
    if (guard_of(w, k).kind == kJumpGuard) jumps = jumps + select(fires, 1.0, 0.0);
    complete = complete | (fires & is_armed(w, k) & is_positive(motion_of(w, k)[kSpeed]) &
                           is_positive(motion_of(w, k)[kAtEnd]));
    skipping = skipping | has_stance(w, k, kSkipping);
    w.fail(stepping & has_stance(w, k, kSkipping) & ~is_positive(motion_of(w, k)[kSpeed]),
           double(kTangency));
  }
  w.fail(stepping & skipping & (candidates > 0.0), double(kStartAmbiguous));
  assign(stepping & (jumps > 1.0), w[kBranching], 1.0);  // They may come in either order.
  find_coinciding(w, stepping & (jumps > 1.0), h);
  Firing firing{stepping & complete & (candidates == 1.0), every_lane(false), point(0.0)};
  assign(stepping & (candidates > 0.0) & ~firing.whole, w[kParted], 1.0);
  for (int k = 0; k < w.plan.guard_count; ++k) {
    const Mask fires = stepping & w.in_phase(kRunning) & may_fire(w, k);
    if (any(fires)) fire_guard(w, fires, k, h, firing);
  }
  return firing;
}

// Follows the path through the step, or up to the jump of the whole set.
FC_FUNCTION void scan_to_jump(const Workspace& w, Mask stepping, const Firing& firing,
                              const Moment& end) {
  const Mask parted = w.flag(kParted);
  const Mask each = stepping & firing.whole & ~parted & every_lane(w.uses_models());
  const Real safe = select(parted, -1.0, select(firing.whole, firing.times.lo(), end.range.hi));
  const Interval stop = select(firing.whole, point(select(each, safe, firing.times.hi)), end.range);
  enclose_tube(w, end.range.hi);
  scan_path(w, stepping & ~(each & (safe == 0.0)), stop, safe);
  if (!any(each)) return;
  close_path(w, each, {firing.times, point(clock_of(w)) + firing.times, true, w.jump_time[0]});
}

// Makes `w.landed` the set that a step starts from, in `w.image`. Returns the lanes where it is
// finite.
FC_FUNCTION Mask land(const Workspace& w, Mask where) {
  constexpr double kLongestBurst = 24.0;
  const Set& set = w.image;
  assign(where, w.record, w.next_record, w.record_size());
  load_mode(w);
  copy(set.cells, w.landed.cells, set.size);
  const Real clock = max(time_of(w, set).lo(), 0.0);
  set.time_range.set(0, point(clock));
  w.now.hull.set(where, w.n - 1, time_of(w, set));  // It tells the time of a failure.
  set_constant(w.basis, set.time, exactly(clock));
  if (w.plan.switches > 0) {
    copy(w.seen.cells, set.hull.cells, 2 * w.n);
    start_levels(w, where);
    assign(where, w[kLevelClock], clock);
  }
  for (int i = 0; i < w.n; ++i) {
    set.hull.set(i, with_anchor(w, set.hull[i], set.state.shape[i]));
    w.fresh[i] = set.state.shape[i].rad();
    w.fresh_noise[i] = w.landed_gauges[i];
    w.fresh_rounding[i] = w.landed_gauges[w.n + i];
  }
  const Mask finite = turn_frame(w).finite;
  if (w.plan.history > 0) start_history(w, where);
  assign(where, w[kTrialStep], 0.0);
  w.fail(where & ~finite, double(kTooWide));
  w.fail(where & (w.record[kBurst] > kLongestBurst), double(kZeno));
  if (w.plan.path.values.count == 0) return finite;

  const int count = w.plan.path.values.count;
  observe_path(w, where);
  for (int o = 0; o < count; ++o) {
    w.kept.set(o, w.seen[o]);
    w.kept.set(count + o, point(0.0));
  }
  take_piece(w, where, where & ~w.flag(kParted));
  return finite;
}

// Jumps that come ever faster are the likelier cause of a set that could not be followed.
FC_INLINE void blame_zeno(const Workspace& w) {
  const Mask vague = (w[kFailure] == double(kTooWide)) | (w[kFailure] == double(kStepBudget));
  assign(vague & (w.record[kHastening] >= 6.0), w[kFailure], double(kZeno));
}

// The time up to which all orbits have been followed.
FC_INLINE Real time_followed(const Workspace& w) {
  return max(min(time_of(w, w.now).lo(), earliest_waiting(w)), 0.0);
}

}  // namespace FC_TARGET
