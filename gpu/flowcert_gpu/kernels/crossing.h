// Encloses the last crossing in mean-value form along the flow (Lemma 11).
#pragma once
#include "record.h"
#include "section.h"

namespace FC_TARGET {

// When the centre's orbit crosses, or else the nearer end of the step: Newton's method, kept
// within a shrinking bracket.
FC_FUNCTION Real crossing_time_estimate(const Workspace& w, Mask crossing, Real h) {
  constexpr int kMostIterations = 24;
  Real early = 0.0, late = h, time = h * 0.5;
  Mask open = crossing;
  for (int iteration = 0; iteration < kMostIterations && any(open); ++iteration) {
    load_centre(w, w.now);
    for (int i = 0; i < w.n; ++i) {
      Real sum = 0.0;
      for (int k = w.plan.order; k >= 1; --k) sum = (sum + w.centre_terms[k * w.n + i].mid) * time;
      w.values.set(i, point(w.values[i].hi + sum));
    }
    w.values.set(w.plan.time_slot, point(clock_of(w) + time));
    evaluate(w, w.plan.section.values);
    const Real level = result(w, w.plan.section.values, kLevel).hi;
    const Real newton = time - level / result(w, w.plan.section.values, kLevelRate).hi;
    const Mask before = level * w[kSide] > 0.0;
    early = select(before, time, early);
    late = select(before, late, time);
    const Real clamped = min(max(newton, 0.0), h);
    const Real next =
        select((early <= clamped) & (clamped <= late), clamped, fma(early, 0.5, late * 0.5));
    const Mask moved = abs(next - time) > h * 0x1p-22;
    assign(open, time, min(next, h));
    open = open & moved;
  }
  return time;
}

// Improves a constant estimate to a polynomial in the inputs that stays within the step.
FC_FUNCTION Moment crossing_model_estimate(const Workspace& w, Real centre_time, Real h) {
  const Model time = w.spare[1], inverse = w.spare[2];
  Moment moment = moment_at(w, point(centre_time));
  set_constant(w.basis, time, exactly(centre_time));
  // Each of Newton's steps doubles the number of degrees that are right.
  for (int right = 1; right <= w.basis.degree; right *= 2) {
    move_state(w, moment);
    load_models(w, w.image.state.shape, w.image.time);
    for (int i = 0; i < w.n; ++i) w.model_series[i].rad() = 0.0;
    evaluate_models(w, w.plan.section.values);
    copy_result(w, w.seen_models[kLevel], w.plan.section.values, kLevel);
    copy_result(w, w.seen_models[kLevelRate], w.plan.section.values, kLevelRate);
    apply(w, kHalfPower, -2, inverse, w.seen_models[kLevelRate], w.basis.degree);
    ModelSum newton(w.basis, w.sums);
    newton.add(time);
    newton.add_product(w.seen_models[kLevel], inverse, -1.0);
    newton.store(time);
    time.rad() = 0.0;
    const Interval range = bound(w.basis, time);
    set_constant(~((range.neg_lo <= 0.0) & (range.hi <= h)), w.basis, time, exactly(centre_time));
    moment = moment_at(w, bound(w.basis, time));
    moment.varies = true;
    moment.model = time;
  }
  return moment;
}

// Sets the variables to `w.image`, which holds the crossings, with its error.
FC_FUNCTION void load_image(const Workspace& w) {
  for (int i = 0; i < w.n; ++i) w.piece.set(i, narrow(w.image.hull[i], w.segment[i]));
  load_region(w, w.piece, w.image.time_range[0]);
  if (!w.uses_models()) return;
  load_models(w, w.image.state.shape, w.image.time);
  for (int i = 0; i < w.n; ++i) {
    w.model_series[i].rad() = w.model_series[i].rad() + w.image.state.axes[i];
  }
}

// Sets the multipliers to the midpoints of the ratios, and `w.kept` to the crossing's terms, over
// the region that holds the orbits between the reference moment and their crossings.
FC_FUNCTION void take_crossing_terms(const Workspace& w, const Formulas& terms, Interval range,
                                     bool by_models) {
  const int count = terms.count / 2;
  load_region(w, w.segment, point(clock_of(w)) + range);
  evaluate(w, terms);
  for (int o = 0; o < 2 * count; ++o) w.kept.set(o, result(w, terms, o));
  if (by_models) {
    move_state(w, moment_at(w, range));
    load_image(w);
    evaluate_models(w, terms);
    for (int o = count; o < 2 * count; ++o) {
      copy_result(w, w.spare[0], terms, o);
      w.kept.set(o, narrow(w.kept[o], bound(w.basis, w.spare[0])));
    }
  }
  for (int o = 0; o < count; ++o) {
    const Real multiplier = to_ball(w.kept[count + o]).mid;
    w.values.set(w.plan.multiplier_slots + o, point(multiplier));
    if (w.uses_models()) ModelSeries{w}.set(w.plan.multiplier_slots + o, 0, exactly(multiplier));
  }
}

// The derivatives at the crossing itself, whose states `record_values` has just taken from
// `w.seen`.
FC_FUNCTION void record_crossing_derivatives(const Workspace& w, Mask crossing,
                                             const Moment& moment, Real h) {
  move_state(w, moment);
  move_variations(w, moment, h);
  if (w.plan.guard_count > 0) {
    load_image(w);  // The time is a state, and `w.seen` lacks it.
  } else {
    load_region(w, w.seen + 1, moment.clock);
    if (w.uses_models()) load_models(w, w.seen_models + 1, w.image.time);
  }
  record_derivatives(w, crossing, w.image);
}

// Observes the orbits that cross during this step of length h, on which g is monotone with the
// given rate, where they cross. Returns that moment. `w.image` is left at one near it.
FC_FUNCTION Moment observe_crossing(const Workspace& w, const Observables& observables,
                                    const Formulas& terms, Mask crossing, Interval rate, Real h) {
  constexpr int kNarrowings = 3;
  const Real centre_time = crossing_time_estimate(w, crossing, h);
  const Moment moment = w.uses_models() ? crossing_model_estimate(w, centre_time, h)
                                        : moment_at(w, point(centre_time));
  move_state(w, moment);
  observe(w, w.plan.section, w.image);
  const Interval step = between(0.0, h);
  const Interval level = narrow(w.seen[kLevel], join(rate * (moment.range - step), point(0.0)));

  // Interval Newton for the time from the reference moment to the crossing.
  Interval offset = step - moment.range, range = step;
  copy(w.segment.cells, w.tube.cells, 2 * w.n);
  for (int round = 0;; ++round) {
    offset = narrow(offset, join(-level * reciprocal(rate), point(0.0)));
    range = narrow(step, moment.range + offset);
    narrow_region(w, w.segment, point(clock_of(w)) + range, offset);
    if (round == kNarrowings) break;
    load_region(w, w.segment, point(clock_of(w)) + range);
    evaluate(w, w.plan.section.values);
    rate = narrow(rate, result(w, w.plan.section.values, kLevelRate));
  }

  const int count = observables.values.count;
  // A passage of many steps rests on the ratios alone, and a box overestimates them.
  const bool by_models = w.uses_models() && w.plan.guard_count > 0;
  take_crossing_terms(w, terms, range, by_models);
  if (by_models) move_state(w, moment);
  observe(w, observables, w.image);
  for (int o = 0; o < count; ++o) {
    const Interval plain = w.kept[o];
    const Real curving = to_ball(w.kept[count + o]).rad * magnitude(level) + poison(plain);
    const Interval value = narrow(plain, widen(w.seen[o], curving));
    const Model model = w.seen_models[o];
    model.rad() = model.rad() + curving;
    assign(~is_finite(model.rad()), w.seen_errors[o], 0.0);
    set_constant(~is_finite(model.rad()), w.basis, model, to_ball(plain));
    // The two forms can miss each other only if no orbit crosses in this step.
    w.seen.set(o, select(width(value) < 0.0, plain, value));
  }
  const Moment itself{range, point(clock_of(w)) + range, moment.varies, moment.model};
  if (itself.varies) itself.model.rad() = magnitude(offset);
  return itself;
}

// Records the results of those orbits.
FC_FUNCTION Moment record_crossing(const Workspace& w, Mask crossing, Interval rate, Real h) {
  const Moment itself = observe_crossing(w, w.plan.end, w.plan.end_terms, crossing, rate, h);
  record_values(w, crossing, w.image);
  if (w.variations > 0) record_crossing_derivatives(w, crossing, itself, h);
  assign(crossing, w[kRecorded], 1.0);
  return itself;
}

}  // namespace FC_TARGET
