// A field with kinks, jumps, roots or disturbances is a smooth reference, which a Taylor step
// follows, plus a bounded rest (Lemma 26). Any reference is sound; these keep the rest small.
#pragma once
#include "levels.h"

namespace FC_TARGET {

FC_INLINE Intervals switch_values(const Workspace& w, int k) {
  return w.values + (w.plan.switch_slots + kSwitchSlots * k);
}

FC_INLINE Interval flag_value(Mask on) { return point(select(on, 1.0, 0.0)); }
FC_INLINE Mask is_set(Intervals values, SwitchSlot slot) { return values[slot].hi == 1.0; }

// The shortest step that moves the clock.
FC_INLINE Real tick(const Workspace& w) { return max(w[kLevelClock], 0x1p-20) * 0x1p-50; }
// For this long after a root's argument leaves 0, its Taylor coefficients may overflow.
FC_INLINE Real root_tick(const Workspace& w) { return tick(w) * 0x1p12 + 0x1p-36; }

// The true values of a switch's `kShare` and `kDrift`.
struct Rest {
  Interval share, drift;
};

// While the level stays in `level`. The `SwitchTerm`s must have been evaluated.
FC_FUNCTION Rest rest_of(const Workspace& w, int k, Interval level) {
  const Intervals values = switch_values(w, k);
  const Interval zero = point(0.0);
  const int kind = switch_kind(w, k);
  if (kind == kDisturbance) return {switch_term(w, k, kExtent), zero};
  if (kind == kKink) {
    const Real weight = values[kWeight].hi;
    const Real most = max((Real(1.0) - weight) * level.hi, weight * level.neg_lo);
    return {widen(Interval{0.0, max(most, 0.0)}, poison(level)), zero};
  }
  if (kind == kRoot) {
    const Mask smooth = is_set(values, kUsesAbove);
    if (!any(~smooth)) return {zero, zero};
    const Interval power = clamped_power(level, switch_term(w, k, kExtent));
    // Where the edge of the domain is a solution itself, others may merge with it or leave it.
    const Mask rests = (magnitude(switch_term(w, k, kRateBelow)) == 0.0) &
                       (switch_term(w, k, kExtent).lo() < 1.0) &
                       (result(w, w.plan.levels.values, k).neg_lo > 0.0);
    return {select(smooth, zero, defined_where((level.neg_lo <= 0.0) & ~rests, power)), zero};
  }
  const LevelRates rates = level_rates(w, k);
  const Real side = side_of(level, rates.anywhere);
  const Mask covered = ((side == 1.0) | is_set(values, kUsesBelow)) &
                       ((side == -1.0) | is_set(values, kUsesAbove)) & is_finite(level);
  const Interval share = between(select(side == 1.0, 1.0, 0.0), select(side == -1.0, 0.0, 1.0));
  const Interval rate = join(join(select(level.hi > 0.0, rates.above, zero), zero),
                             select(level.neg_lo > 0.0, rates.below, zero));
  return {defined_where(covered, share),
          select(is_set(values, kSliding), fma(values[kWeight], level, rate), zero)};
}

FC_INLINE void choose_branches(const Workspace& w, int k) {
  const Intervals values = switch_values(w, k);
  const Interval level = w.levels[k];
  const LevelRates rates = level_rates(w, k);
  const Real side = side_of(level, rates.anywhere);
  // A branch may be undefined beyond the surface, so it is left out until the set is near.
  const Real reach = max(magnitude(rates.anywhere) * tick(w) * 4.0, w.level_widths[k] * 0.25);
  const Mask near = least_magnitude(level) <= reach;
  values.set(kUsesAbove, flag_value(near | (side == 1.0)));
  values.set(kUsesBelow, flag_value(near | (side == -1.0)));
  const Mask held = ((level.neg_lo == 0.0) & is_positive(rates.below)) |
                    ((level.hi == 0.0) & is_negative(rates.above));
  const Mask slides = every_lane(switch_kind(w, k) == kSlidingJump) & (side == 0.0) & held &
                      is_negative(rates.above - rates.below);
  values.set(kSliding, flag_value(slides));
  // The set is thicker than the orbits on the surface, and a pull that they do not feel thins it.
  const Real pull = Real(64.0) / w.settings().duration_hi;
  values.set(kWeight, point(select(slides & (width(level) == 0.0), pull, 0.0)));
}

// Chooses the reference for a step from `w.levels`, and returns the rest there.
FC_FUNCTION Rest replace_switch(const Workspace& w, int k) {
  const Intervals values = switch_values(w, k);
  const Interval level = w.levels[k];
  const int kind = switch_kind(w, k);
  for (int slot = 0; slot < kSwitchSlots; ++slot) values.set(slot, point(0.0));
  if (kind <= kSlidingJump) choose_branches(w, k);
  if (kind == kKink) {
    // The chord, with a weight so short that 1 minus it is exact.
    const Real chord = ceil(level.hi / width(level) * 1024.0) * 0x1p-10;
    const Real weight = select(level.neg_lo <= 0.0, 1.0, min(max(chord, 0.0), 1.0));
    values.set(kWeight, point(weight));
  } else if (kind == kRoot) {
    const Interval plain = result(w, w.plan.levels.values, k);
    const Real reach = max(magnitude(switch_term(w, k, kRate)) * root_tick(w), 0.0);
    // Nearer than its own width, a set is beyond the reach of the root's Taylor series.
    const Mask clear = w.clearances[k] > max(reach, width(plain));
    values.set(kUsesAbove, flag_value(clear));
  }
  const Rest rest = rest_of(w, k, level);
  values.set(kShare, point(to_ball(rest.share).mid));
  values.set(kDrift, point(to_ball(rest.drift).mid));
  return rest;
}

// How long a step may be for a switch whose rest is `rest`: up to the surface, and then so that the
// level moves by a quarter of its width.
FC_FUNCTION Real crossing_step_estimate(const Workspace& w, int k, const Rest& rest) {
  const Intervals values = switch_values(w, k);
  const Interval level = w.levels[k];
  const LevelRates rates = level_rates(w, k);
  const int kind = switch_kind(w, k);
  if (kind == kDisturbance) return kLargest;
  const Real distance = least_magnitude(level), part = w.level_widths[k] * 0.25;
  if (kind == kRoot) {
    // Only the level's upper end counts.
    const Real step = min(max(level.hi, part * 4.0) / abs(rates.anywhere.hi), kLargest);
    return select(is_set(values, kUsesAbove), kLargest, max(step, root_tick(w) * 2.0));
  }
  Real speed = magnitude(rates.anywhere);
  assign(distance > 0.0, speed, select(level.hi > 0.0, rates.above.neg_lo, rates.below.hi));
  assign(is_set(values, kSliding), speed, magnitude(rest.drift));
  const Real room = select(is_set(values, kUsesAbove) & is_set(values, kUsesBelow),
                           max(distance, part), distance * 0.999);
  return max(select(speed > 0.0, room / speed, kLargest), tick(w));
}

}  // namespace FC_TARGET
