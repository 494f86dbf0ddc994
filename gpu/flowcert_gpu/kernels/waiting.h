// The landed sets that wait, since not all orbits made their jump in one step (Lemma 32).
#pragma once
#include "landing.h"

namespace FC_TARGET {

// Sets `w.kept` to the rates of the `landing` along the flow, on a region.
FC_FUNCTION void take_landing_rates(const Workspace& w, Intervals region, Real h) {
  load_region(w, region, step_times(w, h));
  evaluate(w, w.plan.landing_rates);
  for (int i = 0; i < w.n; ++i) w.kept.set(i, result(w, w.plan.landing_rates, i));
}

// For jumps at any time of a step, as where a guard may only be touched. `w.seen` holds their
// `landing`, and so does its model at the step's middle, plus `w.kept` times the delay returned.
FC_FUNCTION Interval observe_touch(const Workspace& w, Real h) {
  move_state(w, moment_at(w, between(0.0, h)));
  enclose_tube(w, h);
  for (int i = 0; i < w.n; ++i) {
    w.image.hull.set(i, with_anchor(w, narrow(w.tube[i], w.image.hull[i]), w.image.state.shape[i]));
    w.values.set(w.plan.multiplier_slots + i, point(0.0));
    if (w.uses_models()) ModelSeries{w}.set(w.plan.multiplier_slots + i, 0, exactly(0.0));
  }
  observe(w, w.plan.landing, w.image);
  copy(w.segment.cells, w.seen.cells, 2 * w.n);
  take_landing_rates(w, w.image.hull, h);
  move_state(w, moment_at(w, point(h * 0.5)));
  observe(w, w.plan.landing, w.image);
  copy(w.seen.cells, w.segment.cells, 2 * w.n);
  return between(0.0, h) - point(h * 0.5);
}

// Widens a waiting set to hold the `landing` just observed. It keeps its polynomials.
FC_FUNCTION void join_waiting(const Workspace& w, Mask where, const Waiting& set, Interval delay) {
  const Reals record = set.record, next = w.next_record;
  assign(where, record[kJumpsAtLeast], min(record[kJumpsAtLeast], next[kJumpsAtLeast]));
  assign(where, record[kJumpsAtMost], max(record[kJumpsAtMost], next[kJumpsAtMost]));
  assign(where, record[kBurst], max(record[kBurst], next[kBurst]));
  assign(where, record[kLastJump], min(record[kLastJump], next[kLastJump]));
  for (int j = 0; j < w.plan.guard_count; ++j) {
    assign(where, armed_flag(record, j), min(armed_flag(record, j), armed_flag(next, j)));
    const Real own = stance_of(record, j), other = stance_of(next, j);
    const Mask due = (own == double(kDue)) | (other == double(kDue));
    assign(where & ~(own == other), stance_of(record, j),
           select(due, double(kDue), double(kUnknown)));
  }
  // What lies along the course goes to the delay, and is not boxed.
  const int time = w.n - 1;
  const Model later = w.spare[0], apart = w.spare[2];
  ModelSum difference(w.basis, w.sums);
  difference.add(w.seen_models[time]);
  difference.add_product(set.shape[time], exactly(-1.0));
  difference.store(later);
  later.rad() = 0.0;
  set.delay.set(where, 0, join(set.delay[0], bound(w.basis, later) + delay));
  for (int i = 0; i < w.n; ++i) {
    const Model kept = set.shape[i];
    copy(w.basis, apart, kept);
    apart.set_ball(exactly(0.0));
    ModelSum sum(w.basis, w.sums);
    sum.add(w.seen_models[i]);
    sum.add_product(apart, exactly(-1.0));
    sum.add_product(later, exactly(-set.course[i]));
    sum.store(apart);
    const Interval turned =
        select(width(delay) > 0.0, (w.kept[i] - point(set.course[i])) * delay, point(0.0));
    const Interval rest = join(to_interval(kept.ball()), bound(w.basis, apart) + turned);
    kept.set_ball(select(where, to_ball(rest), kept.ball()));
    set.hull.set(where, i, join(set.hull[i], w.seen[i]));
  }
}

// Whether a set still owes a jump that the other has made. Joined, they might make it without end.
FC_INLINE Mask lags_estimate(const Workspace& w, Reals record, Reals other) {
  Mask owes = every_lane(false);
  for (int j = 0; j < w.plan.guard_count; ++j) {
    owes = owes | ((stance_of(record, j) == double(kDue)) & ~(stance_of(other, j) == double(kDue)));
  }
  return owes & (record[kJumpsAtMost] < other[kJumpsAtLeast]);
}

// Lets the `landing` just observed wait: with others of the same jump and time, if there are any.
FC_FUNCTION void put_aside(const Workspace& w, Mask where, Interval delay) {
  const Reals next = w.next_record;
  const Interval times = widen(w.seen[w.n - 1], width(w.tube[w.n - 1]) * 0x1p-8);
  for (int place = 0; place < kMostWaiting; ++place) {
    const Waiting set = w.waiting(place);
    const Mask joins =
        where & (set.record[kOrigin] == next[kOrigin]) & (set.record[kMode] == next[kMode]) &
        (set.record[kCounted] == next[kCounted]) & (sign(set.hull[w.n - 1] - times) == 0.0) &
        ~lags_estimate(w, set.record, next) & ~lags_estimate(w, next, set.record);
    if (any(joins)) join_waiting(w, joins, set, delay);
    where = where & ~joins;
  }
  for (int place = 0; place < kMostWaiting && any(where); ++place) {
    const Waiting set = w.waiting(place);
    const Mask fills = where & (set.record[kOrigin] == 0.0);
    assign(fills, set.record, next, w.record_size());
    assign(fills, set.shape.cells, w.seen_models.cells, w.n * w.basis.model_size());
    assign(fills, set.hull.cells, w.seen.cells, 2 * w.n);
    set.delay.set(fills, 0, point(0.0));
    for (int i = 0; i < w.n; ++i) {
      const Real rate = to_ball(w.kept[i]).mid;
      assign(fills, set.course[i], i == w.n - 1 ? Real(1.0) : select(is_finite(rate), rate, 0.0));
    }
    if (any(fills & (width(delay) > 0.0)))
      join_waiting(w, fills & (width(delay) > 0.0), set, delay);
    where = where & ~fills;
  }
  w.fail(where, double(kTooWide));
}

// The first time of any set that waits.
FC_FUNCTION Real earliest_waiting(const Workspace& w) {
  Real earliest = kLargest;
  for (int place = 0; place < kMostWaiting; ++place) {
    const Waiting set = w.waiting(place);
    assign(set.record[kOrigin] > 0.0, earliest, min(set.hull[w.n - 1].lo(), earliest));
  }
  return earliest;
}

// Makes the earliest waiting set the landed one. Returns the lanes that had one.
FC_FUNCTION Mask take_waiting(const Workspace& w, Mask where) {
  const Real earliest = earliest_waiting(w);
  Mask taken = every_lane(false);
  for (int place = 0; place < kMostWaiting; ++place) {
    const Waiting set = w.waiting(place);
    const Mask takes =
        where & ~taken & (set.record[kOrigin] > 0.0) & ~(set.hull[w.n - 1].lo() > earliest);
    if (!any(takes)) continue;
    clear_landed(w, takes);
    assign(takes, w.next_record, set.record, w.record_size());
    assign(takes, w.landed.state.shape.cells, set.shape.cells, w.n * w.basis.model_size());
    assign(takes, w.landed.hull.cells, set.hull.cells, 2 * w.n);
    const Ball delay = to_ball(set.delay[0]);
    const int time = w.n - 1;
    assign(takes, w.landed.state.along[time], delay.rad);
    for (int i = 0; i < w.n; ++i) {
      const Model shape = w.landed.state.shape[i];
      const Ball box = to_ball(set.hull[i]);
      const Ball moved = fma(exactly(set.course[i]), exactly(delay.mid), shape.ball());
      const Mask boxed = ~(moved.rad < box.rad);
      shape.set_ball(select(takes, moved, shape.ball()));
      set_constant(takes & boxed, w.basis, shape, box);
      const Real course = select(boxed, 0.0, set.course[i]);
      // The frame's midpoints must stay independent.
      const Ball entry =
          select(boxed & every_lane(i == time), Ball{0x1p-26, 0x1p-26}, exactly(course));
      w.landed.frame.set(i * w.n + time, select(takes, entry, w.landed.frame[i * w.n + time]));
      assign(takes, w.landed.state.axes[i], abs(course) * delay.rad);
    }
    assign(takes, set.record[kOrigin], 0.0);
    taken = taken | takes;
  }
  return taken;
}

}  // namespace FC_TARGET
