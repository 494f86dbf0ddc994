// Bounds `always` and `ranges` along the whole path: samples of the set, and a bound of the bulge
// between two of them (Lemma 14). A piece of a step is halved while its bulge matters.
//
// A range's result is its hull. An `always` link's result encloses the greatest value that its
// excess takes along each orbit, so that it is judged like a claim at the end. `eventually` comes
// here as the opposite `always`.
#pragma once
#include "conditions.h"
#include "image.h"

namespace FC_TARGET {

FC_INLINE Intervals path_results(const Workspace& w) {
  return w.results + (w.result_count - w.plan.path.values.count);
}

// Takes in a piece over which observable o stays within `range`, and which ends in the sample
// `w.seen`. In the lanes `reached`, every orbit is still on its way at that sample.
FC_FUNCTION void record_piece(const Workspace& w, Mask where, Mask reached, int o, Interval range) {
  const Intervals results = path_results(w);
  const Interval sample = w.seen[o], known = results[o];
  Interval joined = join(known, range);
  if (o < w.plan.always) {
    joined.hi = max(known.hi, range.hi) + (known.hi * 0.0 + poison(range));
    joined.neg_lo =
        select(reached & is_finite(sample), min(sample.neg_lo, known.neg_lo), known.neg_lo);
  }
  const Mask extreme =
      (range.hi >= known.hi) | (every_lane(o >= w.plan.always) & (range.neg_lo >= known.neg_lo));
  keep_gauge(w, where & extreme, w.plan.end.values.count + o, o);
  results.set(where, o, joined);
  w.last_samples.set(where, o, sample);
}

// A range has a second envelope, that of its negative.
FC_INLINE int lower_envelope(const Workspace& w, int o) {
  return w.plan.path.values.count + o - w.plan.always;
}

// Samples `w.image`. In the lanes `blamed`, it notes what keeps a condition undecided.
FC_FUNCTION void observe_path(const Workspace& w, Mask blamed) {
  observe(w, w.plan.path, w.image);
  for (int c = 0; c < w.plan.path_compounds; ++c) {
    observe_compound(w, blamed, path_compound(w, c), w.plan.path, w.image);
  }
  for (int o = w.plan.compound_places; o < w.plan.always; ++o) {
    blame(w, blamed & ~is_negative(w.seen[o]), w.plan.path, o, w.image);
  }
}

FC_FUNCTION void start_path(const Workspace& w, Mask starting) {
  observe_path(w, starting);
  for (int o = 0; o < w.plan.path.values.count; ++o) {
    if (o < w.plan.always) path_results(w).set(starting, o, {kLargest, -kLargest});
    record_piece(w, starting, starting, o, w.seen[o]);
    start_envelope(w, starting, o, w.seen_models[o], 1.0);
    if (o >= w.plan.always)
      start_envelope(w, starting, lower_envelope(w, o), w.seen_models[o], -1.0);
  }
}

// How far a function with these two derivatives passes its values at the ends of a piece.
FC_INLINE Interval bulge_of(Interval rate, Interval bend, Real length) {
  // Without a second derivative, the path rises from one end and falls to the other.
  const Real tent = (rate.hi + rate.neg_lo) * length * 0.25;
  const Interval bulged =
      select(is_finite(bend), widen(-bend * Interval{0.0, length * length * 0.125}, poison(rate)),
             plus_minus(tent));
  const Mask monotone = is_finite(rate) & ((rate.neg_lo <= 0.0) | (rate.hi <= 0.0));
  return select(monotone, point(0.0), bulged);
}

// A stiff field says little about the rates on a box. So an implicit step also takes the bulges
// along its curve, with twice what the solutions' distance from that can add (Lemma 30).
FC_FUNCTION void take_curve_bulges(const Workspace& w, const Formulas& values,
                                   const Formulas& rates, Interval times, Real length) {
  const int count = values.count;
  load_region(w, w.piece, times);
  evaluate(w, values);
  evaluate(w, rates);
  for (int o = 0; o < count; ++o) {
    const Interval bulge =
        bulge_of(result(w, rates, 2 * count + o), result(w, rates, 3 * count + o), length);
    const Real distance = magnitude(result(w, rates, 4 * count + o)) + poison(result(w, values, o));
    w.kept.set(count + o, widen(bulge, distance * 2.0));
  }
}

// Sets `w.kept` to the observables' ranges over the piece of the step that ends at `w.image`, and
// then to their bulges. They are `firsts` at its start, and `w.seen` at its end.
FC_FUNCTION void enclose_piece(const Workspace& w, const Formulas& values, const Formulas& rates,
                               Intervals firsts, Real from, Real to) {
  const int count = values.count;
  const Real length = to - from;
  const Interval times = point(clock_of(w)) + between(from, to);
  if (w.is_implicit()) {
    enclose_curve(w, from, to);
    take_curve_bulges(w, values, rates, times, length);
  } else {
    copy(w.piece.cells, w.tube.cells, 2 * w.n);
  }
  narrow_region(w, w.piece, step_times(w, to), {length, 0.0});
  narrow_region(w, w.piece, times, {length, 0.0});
  load_region(w, w.piece, times);
  evaluate(w, values);
  evaluate(w, rates);
  for (int o = 0; o < count; ++o) {
    const Interval ends = join(firsts[o], w.seen[o]), plain = result(w, values, o);
    Interval bulge = bulge_of(result(w, rates, o), result(w, rates, count + o), length);
    if (w.is_implicit()) {
      bulge = select(is_finite(bulge), narrow(bulge, w.kept[count + o]), w.kept[count + o]);
    }
    bulge = widen(bulge, poison(plain));
    w.kept.set(o, narrow(plain, ends + bulge));
    w.kept.set(count + o, bulge);
  }
}

FC_INLINE void enclose_path_piece(const Workspace& w, Real from, Real to) {
  enclose_piece(w, w.plan.path.values, w.plan.path_rates, w.last_samples, from, to);
  for (int c = 0; c < w.plan.path_compounds; ++c) join_ranges(w, path_compound(w, c), w.kept);
}

// The lanes in which a shorter piece would serve observable o better. `share` is of the step.
FC_FUNCTION Mask wants_split(const Workspace& w, int o, Real share) {
  const Interval left = w.last_samples[o], right = w.seen[o], ends = join(left, right);
  const Interval known = path_results(w)[o], range = w.kept[o];
  const Mask undefined = is_finite(ends) & is_finite(known.hi) & ~is_finite(range);
  if (o >= w.plan.always) {
    const Interval sampled = join(known, ends);
    const Real slack = fma(width(sampled), 0x1p-10, magnitude(sampled) * 0x1p-24);
    const Mask loose = (range.hi > sampled.hi + slack) | (range.neg_lo > sampled.neg_lo + slack);
    return undefined | (loose & (share > 0x1p-7));
  }
  constexpr double kMostSplitsToRefute = 2048.0;
  const Real bulge = range.hi - ends.hi;
  const Mask could_prove = (known.hi <= 0.0) & (ends.hi < 0.0) & (range.hi >= 0.0);
  const Mask could_refute = (known.neg_lo > 0.0) & (bulge > min(left.neg_lo, right.neg_lo)) &
                            (bulge * 16.0 > width(right)) & (w[kSplits] < kMostSplitsToRefute);
  // The link may yet be settled on smaller cells, from its envelope.
  const Mask for_cells = every_lane(w.uses_models()) & (known.neg_lo > 0.0) & (range.hi >= 0.0) &
                         (bulge * 256.0 > width(right)) & (share > 0x1p-5);
  return undefined | could_prove | could_refute | for_cells;
}

// Takes in the piece that `enclose_piece` has just bounded.
FC_FUNCTION void take_piece(const Workspace& w, Mask where, Mask reached) {
  const int count = w.plan.path.values.count;
  for (int o = 0; o < count; ++o) {
    const Interval range = widen(w.kept[o], poison(w.kept[o])), bulge = w.kept[count + o];
    record_piece(w, where, reached, o, range);
    if (o < w.plan.compound_places) continue;
    extend_envelope(w, where, reached, o, w.seen_models[o], 1.0, bulge.hi, range.hi);
    if (o < w.plan.always) continue;
    extend_envelope(w, where, reached, lower_envelope(w, o), w.seen_models[o], -1.0, bulge.neg_lo,
                    range.neg_lo);
  }
  for (int c = 0; c < w.plan.path_compounds; ++c) {
    extend_compound(w, where, reached, path_compound(w, c));
  }
}

// The last piece: from the start of the moment's range, which the scan has reached, to the moment
// at which each orbit ends.
FC_FUNCTION void close_path(const Workspace& w, Mask where, const Moment& moment) {
  move_state(w, moment);
  observe_path(w, every_lane(false));
  enclose_path_piece(w, moment.range.lo(), moment.range.hi);
  take_piece(w, where, where);
}

// Scans the step from its start to `stop`, a range that holds the step's exact end. No orbit has
// ended before `safe`.
FC_FUNCTION void scan_path(const Workspace& w, Mask scanning, Interval stop, Real safe) {
  const int count = w.plan.path.values.count;
  Real from = 0.0, length = stop.hi;
  while (any(scanning)) {
    const Real limit = select((from < safe) & (safe < stop.lo()), safe, stop.hi);
    Real to = min(from + length, limit);
    const Mask last = to >= stop.lo();
    to = select(last, stop.hi, to);
    const Interval sample = select(last, stop, point(to));
    move_state(w, moment_at(w, sample));
    observe_path(w, scanning);
    enclose_path_piece(w, from, to);

    const Real share = (to - from) / stop.hi;
    Mask split = every_lane(false);
    for (int c = 0; c < w.plan.path_compounds; ++c) {
      split = split | wants_split(w, path_compound(w, c).place, share);
    }
    for (int o = w.plan.compound_places; o < count; ++o) split = split | wants_split(w, o, share);
    split =
        split & scanning & (share > 0x1p-28) & (w[kSplits] < Real(w.settings().max_steps) * 8.0);
    const Mask taken = scanning & ~split;
    take_piece(w, taken, taken & (to <= safe));

    assign(split, w[kSplits], w[kSplits] + 1.0);
    length = select(split, (to - from) * 0.5, length * 2.0);
    assign(taken, from, to);
    scanning = scanning & ~(taken & last);
  }
}

}  // namespace FC_TARGET
