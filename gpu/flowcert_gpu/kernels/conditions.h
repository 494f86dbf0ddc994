// Conditions with `and` and `or` (Lemma 23). Each becomes one observable, of which only the sign
// has a meaning: where its upper end is not positive the condition holds, and where its lower end
// is positive the condition fails. So it is judged like the excess of `<=`.
#pragma once
#include "envelope.h"
#include "observe.h"

namespace FC_TARGET {

// The size of a condition that is decided on the whole set. Any would be sound. A large one keeps
// an envelope at the samples that are not decided.
constexpr double kDecided = 0x1p100;

FC_INLINE const Compound& end_compound(const Workspace& w, int number) {
  return w.at<Compound>(w.plan.compounds)[number];
}

FC_INLINE const Compound& path_compound(const Workspace& w, int number) {
  return end_compound(w, w.plan.end_compounds + number);
}

// What the range of a link's excess shows.
struct Truth {
  Mask holds, fails, open;
  Real margin;  // Added to an upper bound, it makes `<` follow from `<=`.

  FC_INLINE Truth(const Workspace& w, const Compound& compound, int link, Interval excess) {
    const bool strict = w.code[compound.strict + link];
    const Mask defined = is_finite(excess);
    holds = defined & (strict ? excess.hi < 0.0 : excess.hi <= 0.0);
    fails = defined & (strict ? excess.neg_lo <= 0.0 : excess.neg_lo < 0.0);
    open = defined & ~holds & ~fails;
    margin = strict ? 0x1p-1000 : 0.0;
  }

  // For `fold`: the link's bounds where it is open. The largest double stands for infinity.
  FC_INLINE Interval vote(Interval bounds) const {
    bounds.hi = bounds.hi + margin;
    const Interval unsure = select(open & is_finite(bounds), bounds, plus_minus(kLargest));
    return select(holds, point(-kLargest), select(fails, point(kLargest), unsure));
  }
};

// Joins `w.votes`: `or` takes the lesser of each end, and `and` the greater.
FC_FUNCTION Interval fold(const Workspace& w, const Compound& compound) {
  const Gate* gates = w.at<Gate>(compound.gates);
  for (int i = 0; i < compound.links - 1; ++i) {
    const Interval a = w.votes[gates[i].first], b = w.votes[gates[i].second];
    w.votes.set(gates[i].first, gates[i].either
                                    ? Interval{max(a.neg_lo, b.neg_lo), min(a.hi, b.hi)}
                                    : Interval{min(a.neg_lo, b.neg_lo), max(a.hi, b.hi)});
  }
  return w.votes[0];
}

FC_INLINE Mask is_moderate(Interval a) {
  return (abs(a.neg_lo) < kLargest) & (abs(a.hi) < kLargest);
}

// Sets a compound's entry of `ranges` from those of its links. Returns where it is open.
FC_FUNCTION Mask join_ranges(const Workspace& w, const Compound& compound, Intervals ranges) {
  for (int i = 0; i < compound.links; ++i) {
    const Interval excess = ranges[compound.place + 1 + i];
    w.votes.set(i, Truth(w, compound, i, excess).vote(excess));
  }
  const Interval found = fold(w, compound);
  const Mask open = is_moderate(found);
  ranges.set(compound.place,
             select(found.hi <= 0.0, point(-kDecided),
                    select(found.neg_lo < 0.0, point(kDecided), defined_where(open, found))));
  return open;
}

// Bounds the difference of two models' polynomials.
FC_FUNCTION Real distance(const Workspace& w, Model a, Model b) {
  Real sum = 0.0;
  for (int i = 0; i < w.basis.monomials; ++i) {
    const Real x = a.coefficients()[i], y = b.coefficients()[i];
    sum = sum + max(x - y, y - x);
  }
  return sum;
}

// Gives a compound the polynomial and the gauges of the link that decides it at the centre.
FC_FUNCTION void polynomial_estimate(const Workspace& w, const Compound& compound) {
  const int first = compound.place + 1;
  for (int i = 0; i < compound.links; ++i) {
    const Truth truth(w, compound, i, w.seen[first + i]);
    w.votes.set(i, truth.vote(point(w.seen_models[first + i].ball().mid)));
  }
  const Real centre = fold(w, compound).lo();
  const Model model = w.seen_models[compound.place];
  for (int i = 0; i < compound.links; ++i) {
    const Model link = w.seen_models[first + i];
    const Mask chosen = Truth(w, compound, i, w.seen[first + i]).open & (link.ball().mid == centre);
    assign(chosen, model.cells, link.cells, w.basis.model_size());
    assign(chosen, w.seen_gauges + kGauges * compound.place, w.seen_gauges + kGauges * (first + i),
           kGauges);
  }
}

// Completes `observe` for a compound. In the lanes `blamed`, it notes what keeps that open.
FC_FUNCTION void observe_compound(const Workspace& w, Mask blamed, const Compound& compound,
                                  const Observables& observables, const Set& set) {
  const Mask open = join_ranges(w, compound, w.seen);
  const Model model = w.seen_models[compound.place];
  Mask modelled = open;
  if (any(open)) {
    polynomial_estimate(w, compound);
    for (int i = 0, o = compound.place + 1; i < compound.links; ++i, ++o) {
      const Truth truth(w, compound, i, w.seen[o]);
      const Model link = w.seen_models[o];
      w.votes.set(i, truth.vote(widen(to_interval(link.ball()), distance(w, link, model))));
      blame(w, blamed & open & truth.open, observables, o, set);
    }
    const Interval rest = fold(w, compound);
    model.set_ball(to_ball(rest));
    modelled = open & is_moderate(rest);
  }
  set_constant(~modelled, w.basis, model, to_ball(w.seen[compound.place]));
}

// As `extend_envelope`, for a piece whose ranges and bulges are in `w.kept`. In the place of its
// envelope, a link has its last sample.
FC_FUNCTION void extend_compound(const Workspace& w, Mask where, Mask reached,
                                 const Compound& compound) {
  const int place = compound.place, count = w.plan.path.values.count;
  const Model envelope = envelope_model(w, place), sample = w.seen_models[place];
  const Mask higher = where & reached & (sample.ball().mid > envelope.ball().mid);
  const Real moved = (envelope.ball().mid - sample.ball().mid) + distance(w, envelope, sample);
  const Real earlier = w.overshoots[place] + select(higher, moved, 0.0);
  adopt_sample(w, higher, place, sample, 1.0);

  const Real mid = envelope.ball().mid;
  Real spread = 0.0;
  for (int i = 0; i < w.basis.monomials; ++i) spread = spread + abs(envelope.coefficients()[i]);
  for (int i = 0, o = place + 1; i < compound.links; ++i, ++o) {
    const Model left = envelope_model(w, o), right = w.seen_models[o];
    const Real before = (left.ball().mid - mid) + distance(w, left, envelope) + left.rad();
    const Real after = (right.ball().mid - mid) + distance(w, right, envelope) + right.rad();
    const Real by_ends = max(before, after) + w.kept[count + o].hi + (before + after) * 0.0;
    const Real by_top = (w.kept[o].hi - mid) + spread;
    const Real over = select(is_finite(by_ends), min(by_top, by_ends), by_top);
    w.votes.set(i, Truth(w, compound, i, w.kept[o]).vote(point(over)));
    start_envelope(w, where, o, right, 1.0);
  }
  const Real piece = fold(w, compound).hi;
  const Real unknown = select(piece < kLargest, earlier * 0.0, not_a_number());
  assign(where, w.overshoots[place], max(max(earlier, piece), envelope.rad()) + unknown);
}

}  // namespace FC_TARGET
