// The entries of a hybrid system (Lemma 32). Its orbits each have their own time, and its sets do
// not come in order, so each piece of a step is joined into all the entries that it may hold.
#pragma once
#include "entries.h"
#include "guards.h"

namespace FC_TARGET {

// Entry `number`'s range on the clock. Those of the times come first.
FC_FUNCTION Interval entry_times(const Workspace& w, const Batch& batch, bool sliced, Real number) {
  if (!sliced) return mark_at(batch, w.plan.time_marks, number);
  const Interval before = mark_at(batch, w.plan.edge_marks, max(number - 1.0, 0.0));
  return {select(number > 0.0, before.neg_lo, 0.0), mark_at(batch, w.plan.edge_marks, number).hi};
}

// The first of some marks that may lie at or after a time. The last one is infinite.
FC_FUNCTION Real first_mark_from(const Batch& batch, int marks, int count, Real time) {
  Real found = 0.0;
  for (int lane = 0; lane < kLanes; ++lane) {
    int low = 0, high = count;
    while (low < high) {
      const int middle = (low + high) / 2;
      const bool earlier = batch.settings[marks + 2 * middle + 1] < get_lane(time, lane);
      (earlier ? low : high) = middle + earlier;
    }
    set_lane(found, lane, double(low));
  }
  return found;
}

FC_FUNCTION Interval read_bounds(const Workspace& w, const Batch& batch, Mask where, Real number,
                                 int o) {
  const Real box = select(where, w[kBox], -1.0);
  Interval range{0.0, 0.0};
  for (int lane = 0; lane < kLanes; ++lane) {
    if (get_lane(box, lane) < 0.0) continue;
    const int entry = int(whole(number, lane)) * w.plan.traced.count + o;
    const double* ends = entry_bounds(w, batch, whole(box, lane), entry);
    set_lane(range.neg_lo, lane, -ends[0]);
    set_lane(range.hi, lane, ends[1]);
  }
  return range;
}

FC_FUNCTION void clear_entries(const Workspace& w, const Batch& batch, Mask starting) {
  for (int number = 0; number < w.plan.times + w.plan.slices; ++number) {
    for (int o = 0; o < w.plan.traced.count; ++o) {
      write_bounds(w, batch, starting, double(number), o, empty_interval());
    }
  }
}

// Joins the piece just enclosed, of this length, into one entry, for the orbits whose time is in
// `times` during it. Each is `behind` the sample at the piece's end by its own time less that.
FC_FUNCTION void join_entry(const Workspace& w, const Batch& batch, Mask where, bool sliced,
                            Real number, Interval times, Real from, Real to) {
  const Real length = to - from;
  const int count = w.plan.traced.count;
  const Interval behind = narrow(between(0.0, length), w.seen[count] - times);
  const Interval ahead = narrow(between(0.0, length), times - (time_of(w, w.now) + point(from)));
  const Real entry = sliced ? number + double(w.plan.times) : number;
  const Model model = w.spare[0];
  for (int o = 0; o < count; ++o) {
    const Interval rate = w.closing_rates[o];
    const Ball slope = to_ball(rate);
    ModelSum sum(w.basis, w.sums);
    sum.add(w.seen_models[o]);
    sum.add_product(w.seen_models[count], exactly(-slope.mid));
    sum.add(to_ball(times) * exactly(slope.mid));
    sum.add(Ball{0.0, slope.rad * behind.hi});
    sum.store(model);
    const Interval by_ends =
        narrow(w.seen[o] - rate * behind, fma(rate, ahead, w.slice_samples[o]));
    const Interval range = narrow(narrow(w.kept[o], by_ends), bound(w.basis, model));
    const Interval known = read_bounds(w, batch, where, entry, o);
    const Mask holds = where & ~(width(range) < 0.0);
    const Interval joined = join(known, range);
    write_bounds(w, batch, holds, entry, o, joined);
    // A model holds for the whole box only while it is the one piece in its entry.
    set_constant((known.hi > -kLargest) | ~is_finite(model.rad()) | every_lane(sliced), w.basis,
                 model, to_ball(joined));
    const Real place = sliced ? fma(number, 2.0, double(w.plan.times)) : number;
    write_model(w, batch, holds, place, o, model.ball(), model);
    if (sliced) write_model(w, batch, holds, place + 1.0, o, -model.ball(), model);
  }
}

// Takes in a validated step up to `stop`, in pieces that end where the middle orbit meets a mark.
FC_FUNCTION void cover_own_times(const Workspace& w, const Batch& batch, Mask where, Real stop) {
  const int count = w.plan.traced.count;
  const Interval first = time_of(w, w.now);
  const Real middle = to_ball(first).mid, blur = width(first) + least_step(w);
  const Real slice = Real(w.settings().duration_hi) / double(w.plan.slices + 1);
  const Real longest = max(min(stop, slice) * 0.26, min(blur, stop * 0.26));
  enclose_tube(w, stop);
  move_state(w, moment_at(w, point(0.0)));
  observe_traced(w);
  Real from = 0.0;
  while (any(where)) {
    copy(w.slice_samples.cells, w.seen.cells, 2 * count);
    const Real next = first_mark_from(batch, w.plan.time_marks, w.plan.times, middle + from);
    // Just past the mark, so that the next piece has none of it.
    const Real past = (mark_at(batch, w.plan.time_marks, next).hi - middle) + blur;
    const Real to = min(min(from + longest, stop), max(past, from + longest * 0x1p-10));
    move_state(w, moment_at(w, point(to)));
    observe_traced(w);
    enclose_piece(w, w.plan.traced, w.plan.traced_rates, w.slice_samples, from, to);
    for (int o = 0; o < count; ++o) {
      const Real undefined = poison(result(w, w.plan.traced, o));
      w.closing_rates.set(o, widen(result(w, w.plan.traced_rates, o), undefined));
    }
    const Interval during = first + between(from, to);
    for (int sliced = 0; sliced < 2; ++sliced) {
      const int marks = sliced ? w.plan.edge_marks : w.plan.time_marks;
      const int total = sliced ? w.plan.slices : w.plan.times;
      Real number = first_mark_from(batch, marks, total, during.lo());
      for (Mask open = where;; assign(open, number, number + 1.0)) {
        const Interval times = entry_times(w, batch, sliced, number);
        if (!any(open = open & (number < double(total)) & (times.lo() <= during.hi))) break;
        join_entry(w, batch, open, sliced, number, narrow(times, during), from, to);
      }
    }
    where = where & (to < stop);
    assign(where, from, to);
  }
}

// Entries that no orbit reached are empty. If a box failed, those from `followed` on are unknown.
FC_FUNCTION void finish_own_times(const Workspace& w, const Batch& batch, int lane, bool failed,
                                  double followed) {
  const long long box = whole(w[kBox], lane);
  const int count = w.plan.traced.count, times = w.plan.times, size = 2 + w.basis.monomials;
  const double beyond = failed ? quiet_nan() : get_lane(power_of_two(1024.0), 0);
  for (int number = 0; number < times + w.plan.slices; ++number) {
    const bool sliced = number >= times;
    const int mark =
        sliced ? w.plan.edge_marks + 2 * (number - times) : w.plan.time_marks + 2 * number;
    const bool unknown = failed && !(batch.settings[mark + 1] < followed);
    for (int o = 0; o < count; ++o) {
      double* ends = entry_bounds(w, batch, box, number * count + o);
      if (!unknown && !(ends[0] > ends[1])) continue;
      ends[0] = beyond;
      ends[1] = canonical(-beyond);
      for (int side = 0; side <= sliced && batch.models; ++side) {
        const int place = sliced ? times + 2 * (number - times) + side : number;
        double* cells = entry_model(w, batch, box, place * count + o);
        for (int i = 0; i < size; ++i) cells[i] = quiet_nan();
      }
    }
  }
}

}  // namespace FC_TARGET
