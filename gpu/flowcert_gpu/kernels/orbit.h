// A box's way from its first values to its end.
#pragma once
#include "crossing.h"
#include "curvature.h"
#include "entries.h"
#include "hybrid.h"
#include "path.h"
#include "stiffness.h"

namespace FC_TARGET {

// The models of the inputs in `w.box`: midpoint + radius times a variable, or else a ball.
FC_INLINE void start_inputs(const Workspace& w) {
  for (int j = 0; j < w.plan.inputs; ++j) set_constant(w.basis, w.inputs[j], to_ball(w.box[j]));
  for (int v = 0; v < w.plan.variables; ++v) {
    const int j = w.code[w.plan.variable_inputs + v];
    const Model input = w.inputs[j];
    input.coefficients()[v] = input.rad();
    input.rad() = 0.0;
    seal(w.basis, input);
  }
}

FC_INLINE void accept_image(const Workspace& w, Mask where) {
  each<kAcceptImage>(w, w.now.size,
                     [where, now = w.now.cells, image = w.image.cells](const Workspace&, int i)
                         FC_LAMBDA { assign(where, now[i], image[i]); });
  for (int i = 0; i < w.n; ++i)
    assign(where, w.peaks[i], max(magnitude(w.now.hull[i]), w.peaks[i]));
}

FC_INLINE void check_budget(const Workspace& w) {
  w.fail(w.in_phase(kRunning) & (w[kStepCount] >= w.settings().max_steps), double(kStepBudget));
}

// Starts the orbits of boxes that have just been loaded.
FC_FUNCTION void start_orbits(const Workspace& w, const Batch& batch, Mask starting) {
  const Set& set = w.image;
  start_inputs(w);
  for (int i = 0; i < w.result_count; ++i) w.results.set(starting, i, empty_interval());
  for (int i = 0; i < kGauges * (w.plan.end.values.count + w.plan.path.values.count); ++i) {
    assign(starting, w.gauges[i], 0.0);
  }
  for (int i = 0; i < w.n; ++i) {
    assign(starting, w.scales[i], 1.0);
    assign(starting, w.inverse_scales[i], 1.0);
    assign(starting, w.peaks[i], 0.0);
  }
  for (int v = 0; v < w.plan.variables; ++v) assign(starting, w.influence[v], 0.0);

  const bool is_hybrid = w.plan.guard_count > 0;
  if (is_hybrid) start_record(w, starting);

  fill(set.cells, set.size, 0.0);
  observe(w, w.plan.initial, set);
  for (int i = 0; i < w.n; ++i) {
    take_gradient(w, w.plan.initial.gradients, i, set);
    for (int v = 0; v < w.plan.variables; ++v) {
      const Real loss = gradient_slope(w, w.plan.initial.gradients, i, set, v).rad;
      set.variable_loss[v] = set.variable_loss[v] + select(is_finite(loss), loss, width(w.seen[i]));
    }
  }
  if (w.plan.switches > 0) start_levels(w, starting);
  if (is_hybrid) start_stances(w, starting);
  for (int i = 0; i < w.n; ++i) {
    const Model shape = set.state.shape[i];
    copy(w.basis, shape, w.seen_models[i]);
    set.hull.set(i, with_anchor(w, w.seen[i], shape));
    set.frame.set(i * w.n + i, exactly(1.0));
    w.fresh[i] = shape.rad();
    w.fresh_noise[i] = w.fresh_rounding[i] = w.seen_gauges[kGauges * i + kRounding];
  }
  if (w.variations > 0) start_variations(w);
  const Mask defined = turn_frame(w).finite;
  if (w.plan.history > 0) start_history(w, starting);
  accept_image(w, starting);
  assign(starting, w[kStartSize], size_estimate(w, set));

  if (w.plan.path.values.count > 0) start_path(w, starting);
  if (w.plan.traced.count > 0) {
    is_hybrid ? clear_entries(w, batch, starting) : start_entries(w, batch, starting & defined);
  }
  if (is_hybrid) {
    if (w.plan.crossing > 0) start_counting(w, starting);
  } else if (w.plan.crossing > 0) {
    start_section(w, starting);
    if (w.settings().duration_hi == 0.0)
      w.fail(starting & w.in_phase(kRunning), double(kNoCrossing));
  } else if (w.settings().duration_hi == 0.0) {
    assign(starting, w[kPhase], double(kArrived));
  }
  w.fail(starting & ~defined, double(kInitialUndefined));
  check_budget(w);
}

// The largest of a set's parts over its states, in their scales.
struct Sizes {
  Real centre = 0.0, spread = 0.0, error = 0.0;

  FC_INLINE explicit Sizes(const Workspace& w) {
    for (int i = 0; i < w.n; ++i) {
      centre = max(abs(w.now.state.shape[i].ball().mid) * w.inverse_scales[i], centre);
      spread = max(w.now.state.shape[i].spread(w.basis) * w.inverse_scales[i], spread);
      error = max(w.now.state.axes[i] * w.inverse_scales[i], error);
    }
  }
};

// Why no step can be taken, as far as the set itself tells.
FC_FUNCTION Real obstacle_estimate(const Workspace& w) {
  const Sizes sizes(w);
  const Mask escaped = sizes.centre > max(w[kStartSize], 1.0) * 0x1p20;
  // At a switch the centre may be 0, so there an error is measured against the start.
  const Real size = w.plan.switches > 0 ? max(sizes.centre, w[kStartSize]) : sizes.centre;
  const Mask wide = (sizes.error > sizes.spread) & (sizes.error > size * 0x1p-4);
  return select(escaped, double(kBlowUp), select(wide, double(kTooWide), double(kSingular)));
}

// An error that outgrows the set feeds on itself, and would take a thousand steps to overflow.
FC_FUNCTION Mask is_hopeless(const Workspace& w) {
  const Sizes sizes(w);
  Mask dominant = sizes.error > sizes.spread * 4.0;
  const Real scale = max(sizes.centre, select(w[kStartSize] == 0.0, 0x1p-20, w[kStartSize]));
  // Switches and partial jumps add errors that do not feed on themselves.
  const bool is_smooth = w.plan.switches == 0 && w.plan.guard_count == 0;
  if (w.uses_models() && is_smooth) return dominant & (sizes.error > scale * 0x1p-4);
  // Its short steps say nothing either, and a set that starts at 0 has no size to go by.
  if (w.plan.switches > 0) dominant = dominant & ~w.flag(kSwitching) & (sizes.error > 1.0);
  return dominant & (sizes.error > scale) & (w[kTrialStep] < w[kLongestStep] * 0x1p-8);
}

// Where a step of at most h ends. The clock stays a double until the last step, which takes it to
// the exact duration.
FC_INLINE Moment step_end(const Workspace& w, Real h, Mask& last) {
  const Real clock = clock_of(w);
  const Interval duration = between(w.settings().duration_lo, w.settings().duration_hi);
  last = h >= duration.hi - clock;
  const Interval end = select(last, duration, point(min(add_down(clock, h), duration.lo())));
  return {end - point(clock), end, false, {}};
}

// A passage that fits in one step is enclosed more tightly. So a step stops short of the last one,
// and then a Taylor model gives up a step that is a little too short for it, for a coarser one.
FC_FUNCTION void fit_passage(const Workspace& w, Passage& passage, Moment& end, Mask& last) {
  move_state(w, end);
  const Interval passing = find_side(w, passage);
  const Real h = end.range.hi, shorter = h - passing.neg_lo, longer = h + passing.hi;
  const Mask split =
      passage.nearing & passage_is_last(w) & (passage.side == 0.0) & ~w.flag(kTouching);
  const Mask waits = split & (shorter * 8.0 > h) & (shorter < end.range.lo()) & ~w.flag(kStretched);
  const Mask stretches = split & ~waits & ~last & ~w.flag(kStretched) & (longer < h * 4.0) &
                         every_lane(w.uses_models());
  assign(stretches, w[kStretched], 1.0);
  assign(stretches, w[kTrialStep], longer * 1.1);
  passage.followed = passage.followed & ~stretches;
  passage.nearing = passage.nearing & ~stretches;
  if (!any(waits)) return;
  Mask unused;
  const Moment earlier = step_end(w, shorter, unused);
  end.range = select(waits, earlier.range, end.range);
  end.clock = select(waits, earlier.clock, end.clock);
  last = last & ~waits;
  move_state(w, end);
  find_side(w, passage);
}

// Follows the path through a step of length h to a section, which `follow_section` has cleared.
// Returns the lanes whose orbits all ended.
FC_FUNCTION Mask pass_section(const Workspace& w, const Batch& batch, const Passage& passage,
                              const Moment& end, Real h) {
  const Mask some_ended = w.flag(kRecorded);
  const Mask crossing = passage.nearing & passage_is_last(w) & ~(passage.side == w[kSide]);
  Moment crossed = end;
  if (any(crossing)) crossed = record_crossing(w, crossing, passage.rate, end.range.hi);
  const Mask ended = count_passage(w, passage);
  const Interval times = select(crossing, crossed.range, point(0.0));
  if (w.plan.traced.count > 0) {
    const Moment covered{select(ended, point(times.hi), end.range), end.clock, false, {}};
    cover_step(w, batch, passage.followed, covered, ended, ended);
  }
  if (w.plan.path.values.count == 0) return ended;

  const Real safe =
      select(some_ended, -1.0, select(crossing, min(end.range.hi, times.lo()), end.range.hi));
  // If all orbits cross in this step, a Taylor model follows each to its own end, and no further.
  const Mask each = ended & ~some_ended & every_lane(w.uses_models());
  const Interval stop = select(ended, point(select(each, safe, times.hi)), end.range);
  enclose_tube(w, h);
  scan_path(w, passage.followed & ~(each & (safe == 0.0)), stop, safe);
  if (any(each)) close_path(w, each, crossed);
  return ended;
}

// Makes `w.image`, which a step has just given, the set.
FC_INLINE void finish_step(const Workspace& w, Mask stepping, Interval length) {
  const Turn turn = turn_frame(w);
  const Mask finite = turn.finite;
  if (w.plan.history > 0) extend_history(w, turn, stepping & finite, length);
  if (any(stepping & ~finite)) w.fail(stepping & ~finite, obstacle_estimate(w));
  accept_image(w, stepping & finite);
}

// Moves the set to the end of a step.
FC_FUNCTION void complete_step(const Workspace& w, Mask stepping, const Moment& end, Real h) {
  move_state(w, end);
  if (w.variations > 0) move_variations(w, end, h);
  finish_step(w, stepping, end.range);
}

// Takes a validated step of a hybrid system. In the lanes `done`, the set has no true orbit left.
FC_FUNCTION void step_hybrid(const Workspace& w, const Batch& batch, Mask stepping, Mask done,
                             Real h) {
  Mask landing = every_lane(false);
  if (any(stepping)) {
    const Moment end = fit_guards(w, stepping, h);
    const Firing firing = fire_guards(w, stepping, end.range.hi);
    stepping = stepping & w.in_phase(kRunning);
    if (w.plan.path.values.count > 0) scan_to_jump(w, stepping, firing, end);
    if (w.plan.traced.count > 0) {
      cover_own_times(w, batch, stepping, select(firing.whole, firing.times.hi, end.range.hi));
    }
    landing = stepping & firing.landing;
    const Mask empty = pass_guards(w, stepping);
    done = done | (empty & ~landing);
    if (any(stepping & ~empty)) complete_step(w, stepping & ~empty, end, h);
  }
  if (any(done)) {
    const Mask resumes = take_waiting(w, done);
    assign(done & ~resumes, w[kPhase], double(kFinished));
    w.fail(done & ~resumes & ~w.flag(kRecorded), double(kTooWide));
    landing = landing | resumes;
  }
  if (any(landing)) accept_image(w, landing & land(w, landing));
}

// Tries one step for every box that is running.
FC_FUNCTION void step_orbits(const Workspace& w, const Batch& batch) {
  const Real clock = clock_of(w);
  Mask running = w.in_phase(kRunning);
  assign(running, w[kStepCount], w[kStepCount] + 1.0);

  const bool is_hybrid = w.plan.guard_count > 0;
  Real longest = Real(w.settings().duration_hi) - clock;
  Mask done = every_lane(false);
  if (is_hybrid) {  // Its deadline is a guard, which a step must pass.
    done = arm_guards(w, running);
    running = running & ~done;
    const Real left = Real(w.settings().duration_hi) - time_of(w, w.now).lo();
    longest = fma(max(left, 0.0), 1.0625, least_step(w) * 64.0);
  }
  if (w.plan.switches > 0) longest = min(choose_reference(w), longest);
  const Mask smooth = expand_step(w);
  const Step step = validate_step(w, running & smooth, longest);
  const Mask stuck = running & (~smooth | (~step.valid & (w[kTrialStep] < 0x1p-900)));
  assign(step.valid, w[kLongestStep], max(w[kLongestStep], step.length));
  const Mask arriving =
      step.valid & every_lane(!is_hybrid) & (step.length >= Real(w.settings().duration_lo) - clock);
  const Mask stalled = running & ~arriving & ((w[kTrialStep] < clock * 0x1p-44) | is_hopeless(w));
  if (any(stuck | stalled)) w.fail(stuck | stalled, obstacle_estimate(w));
  Mask stepping = step.valid & ~stalled;

  if (w.plan.bends) take_bend(w);

  Real h = step.length;
  if (is_hybrid) {
    step_hybrid(w, batch, stepping, done, h);
    check_budget(w);
    return;
  }
  if (w.plan.stepping == kWatchful) stepping = stepping & ~stiffness_estimate(w, stepping, h);
  Passage passage;
  if (w.plan.crossing > 0) {
    passage = follow_section(w, stepping, h);
    stepping = passage.followed;
  }
  if (any(stepping)) {
    Mask last, ended = every_lane(false);
    if (w.plan.wide_marks > 0) h = length_estimate(w, batch, h);
    Moment end = step_end(w, h, last);
    if (w.plan.crossing > 0) {
      if (any(passage.nearing)) fit_passage(w, passage, end, last);
      stepping = passage.followed;
      ended = pass_section(w, batch, passage, end, h);
      assign(ended, w[kPhase], double(kFinished));
      w.fail(stepping & last & ~ended, double(kNoCrossing));
    } else {
      assign(stepping & last, w[kPhase], double(kArrived));
      if (w.plan.traced.count > 0) cover_step(w, batch, stepping, end, last, every_lane(false));
      if (w.plan.path.values.count > 0) {
        enclose_tube(w, h);
        scan_path(w, stepping, end.range, end.range.hi);
      }
    }
    stepping = stepping & ~ended;
    if (any(stepping)) complete_step(w, stepping, end, h);
  }
  check_budget(w);
}

}  // namespace FC_TARGET
