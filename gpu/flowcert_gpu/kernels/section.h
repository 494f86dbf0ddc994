// Counts passages through the section g = 0, so that none is missed (Lemma 10).
#pragma once
#include "image.h"
#include "observe.h"

namespace FC_TARGET {

enum SectionObservable { kLevel, kLevelRate };

// Decides on which side the boxes start, from `w.image`.
FC_FUNCTION void start_section(const Workspace& w, Mask starting) {
  observe(w, w.plan.section, w.image);
  const Real side = sign(w.seen[kLevel]), heading = sign(w.seen[kLevelRate]);
  const Mask off = ~(side == 0.0), leaves = w[kStartsOnSection] == 1.0;
  const Mask unsaid = w[kStartsOnSection] < 0.0, past = off & (side == heading);
  assign(starting & unsaid & off, w[kStartsOnSection], 0.0);
  assign(starting, w[kSide], select(leaves & ~past, -heading, side));
  assign(starting, w[kLeaving], select(leaves & ~past, 1.0, 0.0));
  assign(starting, w[kTouching], select(off, 0.0, 1.0));
  w.fail(starting & leaves & (heading == 0.0), double(kTangency));
  w.fail(starting & ~leaves & ~off, double(kStartAmbiguous));
  w.fail(starting & ~is_finite(w.seen[kLevel]), double(kSectionUndefined));
}

// What a step does at the section.
struct Passage {
  Mask followed;  // Throughout the step g is not 0, or it is monotone.
  Mask nearing;   // It is monotone, and some orbits may reach 0.
  Interval rate;  // Of g, throughout the step.
  Real side;      // The sign of g at the step's end; 0 if it is not certain.
};

// Shortens the step h until the section can be followed through it, and fails the boxes for which
// no step is short enough.
FC_FUNCTION Passage follow_section(const Workspace& w, Mask stepping, Real& h) {
  constexpr int kMostTries = 20;
  enclose_tube(w, h);
  load_region(w, w.tube, step_times(w, h));
  evaluate(w, w.plan.section.values);
  Interval level = result(w, w.plan.section.values, kLevel);
  Interval rate = result(w, w.plan.section.values, kLevelRate);

  Mask pending = stepping, clear;
  for (int tries = 0;; ++tries) {
    // An orbit that is still to leave the section must be seen to move, wherever it is.
    clear = ~(sign(level) == 0.0) & ~w.flag(kLeaving);
    pending = pending & ~clear & ~(is_finite(level) & ~(sign(rate) == 0.0));
    if (!any(pending) || tries == kMostTries) break;
    if (tries > 0) assign(pending, h, h * (tries < 4 ? 0.5 : 0.25));
    move_state(w, moment_at(w, between(0.0, h)));
    enclose_tube(w, h);
    for (int i = 0; i < w.n; ++i) {
      w.image.hull.set(i,
                       with_anchor(w, narrow(w.tube[i], w.image.hull[i]), w.image.state.shape[i]));
    }
    observe(w, w.plan.section, w.image);
    level = select(pending, w.seen[kLevel], level);
    rate = select(pending, w.seen[kLevelRate], rate);
  }
  w.fail(pending, select(is_finite(level), double(kTangency), double(kSectionUndefined)));
  const Mask followed = stepping & ~pending;
  return {followed, followed & ~clear & (sign(rate) == -w[kSide]), rate,
          select(clear, sign(level), w[kSide])};
}

// The lanes in which the passage that is next, or under way, adds to the count.
FC_INLINE Mask passage_counts(const Workspace& w) {
  return ~w.flag(kLeaving) &
         (every_lane(w.plan.direction == 0) | (w[kSide] == double(-w.plan.direction)));
}

FC_INLINE Mask passage_is_last(const Workspace& w) {
  return passage_counts(w) & (w[kCrossings] == double(w.plan.crossing - 1));
}

// Finds the side of `w.image`, the step's end, for the lanes that are nearing the section. Returns,
// roughly, the times from that end which the passage takes up.
FC_FUNCTION Interval find_side(const Workspace& w, Passage& passage) {
  observe(w, w.plan.section, w.image);
  const Interval level = w.seen[kLevel];
  assign(passage.nearing, passage.side, sign(level));
  const Real slowness = Real(1.25) / least_magnitude(narrow(passage.rate, w.seen[kLevelRate]));
  return times_positive(select(w[kSide] > 0.0, level, -level), slowness);
}

// Updates the count after a step. Returns the lanes that have completed their last passage.
FC_FUNCTION Mask count_passage(const Workspace& w, const Passage& passage) {
  const Mask passed = passage.followed & (passage.side == -w[kSide]);
  const Mask ended = passed & passage_is_last(w);
  assign(passed & passage_counts(w), w[kCrossings], w[kCrossings] + 1.0);
  assign(passed, w[kLeaving], 0.0);
  assign(passed, w[kSide], passage.side);
  assign(passage.followed, w[kTouching], select(passage.side == 0.0, 1.0, 0.0));
  return ended;
}

}  // namespace FC_TARGET
