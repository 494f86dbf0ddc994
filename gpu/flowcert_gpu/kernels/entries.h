// Bounds the states and outputs at the job's `times` and over its `slices` (Lemma 22). Each entry
// goes to the batch's output as soon as it is complete; only the open slice is in the workspace.
//
// `start_entries` takes the first set, and `cover_step` each step. An entry holds for the orbits
// that have not ended before it.
#pragma once
#include "path.h"

namespace FC_TARGET {

// The same bits on every target: one zero and one NaN.
FC_INLINE double canonical(double x) { return x == 0.0 ? 0.0 : x == x ? x : quiet_nan(); }

// The number of a box, a time or a slice.
FC_INLINE long long whole(Real number, int lane) { return (long long)get_lane(number, lane); }

FC_INLINE double* entry_bounds(const Workspace& w, const Batch& batch, long long box, int number) {
  return batch.reports + (box + 1) * w.report_size() + 2 * (number - entry_count(w.plan));
}

FC_INLINE double* entry_model(const Workspace& w, const Batch& batch, long long box, int number) {
  const long long place = box * all_model_count(w.plan) + model_count(w.plan) + number;
  return batch.models + place * (2 + w.basis.monomials);
}

// The range on the clock of each lane's mark `number`, of those from `first` on.
FC_FUNCTION Interval mark_at(const Batch& batch, int first, Real number) {
  Interval mark{0.0, 0.0};
  for (int lane = 0; lane < kLanes; ++lane) {
    const double* ends = batch.settings + first + 2 * whole(number, lane);
    set_lane(mark.neg_lo, lane, -ends[0]);
    set_lane(mark.hi, lane, ends[1]);
  }
  return mark;
}

// Writes the entry of traced quantity o. Those of the times come first, and then the slices'.
FC_FUNCTION void write_bounds(const Workspace& w, const Batch& batch, Mask where, Real number,
                              int o, Interval range) {
  const Real box = select(where, w[kBox], -1.0);
  range = widen(range, poison(range));
  for (int lane = 0; lane < kLanes; ++lane) {
    if (get_lane(box, lane) < 0.0) continue;
    const int entry = int(whole(number, lane)) * w.plan.traced.count + o;
    double* ends = entry_bounds(w, batch, whole(box, lane), entry);
    ends[0] = canonical(-get_lane(range.neg_lo, lane));
    ends[1] = canonical(get_lane(range.hi, lane));
  }
}

// Writes a model's polynomial with another ball. A time has one model, and a slice has two.
FC_FUNCTION void write_model(const Workspace& w, const Batch& batch, Mask where, Real number, int o,
                             Ball ball, Model model) {
  if (!batch.models) return;
  const Real box = select(where, w[kBox], -1.0);
  for (int lane = 0; lane < kLanes; ++lane) {
    if (get_lane(box, lane) < 0.0) continue;
    const int place = int(whole(number, lane)) * w.plan.traced.count + o;
    double* cells = entry_model(w, batch, whole(box, lane), place);
    cells[0] = canonical(get_lane(ball.mid, lane));
    cells[1] = canonical(get_lane(ball.rad, lane));
    for (int i = 0; i < w.basis.monomials; ++i) {
      cells[2 + i] = canonical(get_lane(model.coefficients()[i], lane));
    }
  }
}

// Sets `w.seen` and `w.seen_models` to the outputs, and then the states, on `w.image`.
FC_FUNCTION void observe_traced(const Workspace& w) {
  const int outputs = w.plan.outputs.values.count;
  if (outputs > 0) observe(w, w.plan.outputs, w.image);
  for (int i = 0; i < w.n; ++i) {
    const Model model = w.seen_models[outputs + i];
    copy(w.basis, model, w.image.state.shape[i]);
    model.rad() = model.rad() + w.image.state.axes[i];
    w.seen.set(outputs + i, w.image.hull[i]);
  }
}

// Where `end` has traced quantity o: after the time, the states come first.
FC_INLINE int end_result_of(const Workspace& w, int o) {
  const int outputs = w.plan.outputs.values.count;
  return o < outputs ? 1 + w.n + o : 1 + o - outputs;
}

// A validated step, as far as the orbits go in it.
struct Cover {
  Moment end;
  Mask closing;  // No orbit goes on after `end`.
  Mask crossed;  // They have ended on the section, and `w.closing_rates` hold during the step.

  FC_INLINE Mask holds(const Workspace& w, Interval mark) const {
    const Mask begun = (mark - point(clock_of(w))).lo() <= end.range.hi;
    return (closing & begun) | (~closing & (mark.hi <= end.clock.lo()));
  }

  // The time from the step's start to a mark that it holds, or to the end if that comes first.
  FC_INLINE Interval offset(const Workspace& w, Interval mark) const {
    const Interval offset = mark - point(clock_of(w));
    return defined_where(offset.neg_lo <= 0.0, {offset.neg_lo, min(offset.hi, end.range.hi)});
  }

  // Leaves out of `range`, from the time `from` on, what orbits would do after their crossing.
  FC_INLINE Interval before_crossing(const Workspace& w, int o, Interval range, Real from) const {
    if (!any(crossed)) return range;
    const Interval left = between(0.0, max(end.range.hi - from, 0.0));
    const Interval behind = w.results[end_result_of(w, o)] - w.closing_rates[o] * left;
    return select(crossed, narrow(range, behind), range);
  }
};

FC_INLINE void write_time(const Workspace& w, const Batch& batch, Mask where, int o,
                          Interval range) {
  write_bounds(w, batch, where, w[kNextTime], o, range);
  write_model(w, batch, where, w[kNextTime], o, w.seen_models[o].ball(), w.seen_models[o]);
}

FC_FUNCTION void cover_times(const Workspace& w, const Batch& batch, Mask where,
                             const Cover& cover) {
  for (;;) {
    const Interval mark = mark_at(batch, w.plan.time_marks, w[kNextTime]);
    where = where & cover.holds(w, mark);
    if (!any(where)) return;
    const Interval offset = select(where, cover.offset(w, mark), point(0.0));
    move_state(w, moment_at(w, offset));
    observe_traced(w);
    for (int o = 0; o < w.plan.traced.count; ++o) {
      const Interval range = cover.before_crossing(w, o, w.seen[o], offset.lo());
      write_time(w, batch, where, o, widen(range, poison(offset)));
    }
    assign(where, w[kNextTime], w[kNextTime] + 1.0);
  }
}

// Side 0 is that of the quantity, and side 1 that of its negative.
FC_INLINE int slice_envelope(const Workspace& w, int o, int side) {
  return w.envelopes + 2 * o + side;
}

// Opens a slice at the sample `w.seen`.
FC_FUNCTION void open_slice(const Workspace& w, Mask where) {
  for (int o = 0; o < w.plan.traced.count; ++o) {
    w.slice_ranges.set(where, o, empty_interval());
    w.slice_samples.set(where, o, w.seen[o]);
    start_envelope(w, where, slice_envelope(w, o, 0), w.seen_models[o], 1.0);
    start_envelope(w, where, slice_envelope(w, o, 1), w.seen_models[o], -1.0);
  }
}

FC_FUNCTION void close_slice(const Workspace& w, const Batch& batch, Mask where) {
  const Real times = double(w.plan.times);
  for (int o = 0; o < w.plan.traced.count; ++o) {
    write_bounds(w, batch, where, times + w[kNextSlice], o, w.slice_ranges[o]);
    for (int side = 0; side < 2; ++side) {
      const int number = slice_envelope(w, o, side);
      write_model(w, batch, where, fma(w[kNextSlice], 2.0, times + double(side)), o,
                  envelope_ball(w, number), envelope_model(w, number));
    }
  }
  assign(where, w[kNextSlice], w[kNextSlice] + 1.0);
}

// The lanes in which a shorter piece than the one just enclosed would serve the slice better.
FC_FUNCTION Mask split_estimate(const Workspace& w, Real length, Real step) {
  const Real unit = min(step, Real(w.settings().duration_hi) / double(w.plan.slices));
  Mask loose = every_lane(false), undefined = loose;
  for (int o = 0; o < w.plan.traced.count; ++o) {
    const Interval range = w.kept[o];
    const Interval sampled = join(w.slice_ranges[o], join(w.slice_samples[o], w.seen[o]));
    const Real slack = fma(width(sampled), 0x1p-7, magnitude(sampled) * 0x1p-24);
    loose = loose | (range.hi > sampled.hi + slack) | (range.neg_lo > sampled.neg_lo + slack);
    undefined = undefined | (is_finite(sampled) & ~is_finite(range));
  }
  return (loose & (length > unit * 0.15)) | (undefined & (length > unit * 0x1p-10));
}

// Adds the piece that `enclose_piece` has just bounded to the open slice.
FC_FUNCTION void extend_slice(const Workspace& w, Mask where, const Cover& cover, Real from) {
  const int count = w.plan.traced.count;
  for (int o = 0; o < count; ++o) {
    const Interval found = widen(w.kept[o], poison(w.kept[o]) + from * 0.0);
    const Interval bulge = w.kept[count + o];
    const Interval range = cover.before_crossing(w, o, found, from);
    const Model sample = w.seen_models[o];
    w.slice_ranges.set(where, o, join(w.slice_ranges[o], range));
    w.slice_samples.set(where, o, w.seen[o]);
    extend_envelope(w, where, where, slice_envelope(w, o, 0), sample, 1.0, bulge.hi, range.hi);
    extend_envelope(w, where, where, slice_envelope(w, o, 1), sample, -1.0, bulge.neg_lo,
                    range.neg_lo);
  }
}

// Goes through the step in pieces, none of which has the edge of a slice inside it.
FC_FUNCTION void cover_slices(const Workspace& w, const Batch& batch, Mask where,
                              const Cover& cover) {
  const Interval stop = cover.end.range;
  Interval from = point(0.0);
  Real length = stop.hi;
  while (any(where = where & (w[kNextSlice] < double(w.plan.slices)))) {
    const Interval edge = mark_at(batch, w.plan.edge_marks, w[kNextSlice]);
    const Mask has_edge = where & cover.holds(w, edge);
    const Interval goal = select(has_edge, cover.offset(w, edge), stop);
    const Real tried = from.hi + length;
    const Mask arrives = ~(tried < goal.lo());
    const Interval to = select(arrives, goal, point(tried));
    move_state(w, moment_at(w, to));
    observe_traced(w);
    enclose_piece(w, w.plan.traced, w.plan.traced_rates, w.slice_samples, from.lo(), to.hi);

    const Real piece = to.lo() - from.hi;
    const Mask split = where & (piece > stop.hi * 0x1p-40) & split_estimate(w, piece, stop.hi);
    const Mask taken = where & ~split;
    if (any(taken)) extend_slice(w, taken, cover, from.lo());
    const Mask closes = taken & arrives & (has_edge | cover.closing);
    if (any(closes)) {
      close_slice(w, batch, closes);
      open_slice(w, closes);
    }
    length = select(split, piece * 0.53125, min(length * 2.0, stop.hi));
    from = select(taken, to, from);
    where = where & ~(taken & arrives & ~has_edge);
  }
}

// Takes in a step that has been validated up to `end`. With `closing` no orbit goes further, and
// with `crossed` that is because all have their results on the section.
FC_FUNCTION void cover_step(const Workspace& w, const Batch& batch, Mask where, const Moment& end,
                            Mask closing, Mask crossed) {
  const Cover cover{end, closing, crossed};
  enclose_tube(w, end.range.hi);
  if (any(crossed)) {
    load_region(w, w.tube, step_times(w, end.range.hi));
    evaluate(w, w.plan.traced);
    evaluate(w, w.plan.traced_rates);
    for (int o = 0; o < w.plan.traced.count; ++o) {
      const Real undefined = poison(result(w, w.plan.traced, o));
      w.closing_rates.set(o, widen(result(w, w.plan.traced_rates, o), undefined));
    }
  }
  if (w.plan.times > 0) cover_times(w, batch, where, cover);
  if (w.plan.slices > 0) cover_slices(w, batch, where, cover);
}

// Takes in the first set, `w.image`.
FC_FUNCTION void start_entries(const Workspace& w, const Batch& batch, Mask starting) {
  const int count = w.plan.traced.count;
  observe_traced(w);
  for (Mask due = starting;
       any(due = due & (mark_at(batch, w.plan.time_marks, w[kNextTime]).hi == 0.0));) {
    for (int o = 0; o < count; ++o) write_time(w, batch, due, o, w.seen[o]);
    assign(due, w[kNextTime], w[kNextTime] + 1.0);
  }
  if (w.plan.slices == 0) return;
  open_slice(w, starting);
  if (w.settings().duration_hi > 0.0 || w.plan.crossing > 0) return;
  for (int o = 0; o < count; ++o) w.slice_ranges.set(starting, o, w.seen[o]);
  for (int k = 0; k < w.plan.slices; ++k) close_slice(w, batch, starting);
}

// Writes the entries that a finished box has not reached: empty if its orbits ended before them,
// and else NaN.
FC_FUNCTION void finish_entries(const Workspace& w, const Batch& batch, int lane, bool ended) {
  const long long box = whole(w[kBox], lane);
  const int count = w.plan.traced.count, times = w.plan.times, size = 2 + w.basis.monomials;
  const int time = int(whole(w[kNextTime], lane)), slice = int(whole(w[kNextSlice], lane));
  const double beyond = ended ? get_lane(power_of_two(1024.0), 0) : quiet_nan();
  for (int kind = 0; kind < 2; ++kind) {
    const int first = kind ? times + slice : time, end = kind ? times + w.plan.slices : times;
    for (int entry = first * count; entry < end * count; ++entry) {
      entry_bounds(w, batch, box, entry)[0] = beyond;
      entry_bounds(w, batch, box, entry)[1] = canonical(-beyond);
    }
    if (!batch.models) continue;
    double* cells = entry_model(w, batch, box, (first + kind * slice) * count);
    const long long left = (long long)(end - first) * (1 + kind) * count * size;
    for (long long i = 0; i < left; ++i) cells[i] = quiet_nan();
  }
}

// Shortens a step that would end inside the range of a mark, which neither step would then hold.
FC_FUNCTION Real length_estimate(const Workspace& w, const Batch& batch, Real h) {
  const Real clock = clock_of(w);
  const Mask last = h >= Real(w.settings().duration_hi) - clock;
  for (int i = w.plan.wide_marks - 1; i >= 0; --i) {
    const Interval mark = mark_at(batch, w.plan.first_wide_mark, double(i));
    const Real end = min(add_down(clock, h), w.settings().duration_lo);
    const Mask inside = ~last & (clock < mark.lo()) & (mark.lo() < end) & (end < mark.hi);
    assign(inside, h, min(add_down(mark.lo(), -clock), h));
  }
  return h;
}

}  // namespace FC_TARGET
