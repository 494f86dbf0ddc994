// The set just after a jump (Lemma 32). If all orbits make the jump in one step, it takes the place
// of the set before. Otherwise it waits until that one is done with.
#pragma once
#include "crossing.h"
#include "guards.h"

namespace FC_TARGET {

// Guard j's stance just after guard k has fired.
FC_FUNCTION Real stance_after(const Workspace& w, int k, int j, const Aftermath& after) {
  if (after.kept >= 0) {
    const Real before = kept_stance(w, after.kept);
    const Mask past = (before == double(kPast)) | (before == double(kRising));
    const Mask tied = every_lane(guard_of(w, j).kind == kJumpGuard) & may_fire(w, after.kept);
    return select(past, double(kPast), select(tied, double(kDue), double(kUnknown)));
  }
  if (after.stance == kUnknown) return double(kUnknown);
  // A level that is due may be falling when it fires, and one that jumps need not be 0.
  const Interval speed = motion_of(w, k)[kSpeed];
  const Mask may_fall = has_stance(w, k, kDue) & (speed.neg_lo > 0.0);
  return select(is_finite(speed), select(may_fall, double(kOn), double(after.stance)),
                double(kUnknown));
}

// A guard on the surface of the jump just made has not been reached, so it need not fire.
FC_INLINE Real armed_after(const Workspace& w, int k, int kept) {
  if (kept < 0) return 0.0;
  return select((w.coinciding[k] == 1.0) & (w.coinciding[kept] == 1.0), 0.0,
                armed_flag(w.record, kept));
}

// Sets `w.next_record` to the record after guard k has fired.
FC_FUNCTION void record_jump(const Workspace& w, Mask where, int k, Real earliest) {
  const Guard& guard = guard_of(w, k);
  const Reals next = w.next_record;
  const Real jumps = guard.kind == kJumpGuard ? 1.0 : 0.0;
  assign(where, next[kMode], guard.target < 0 ? w.record[kMode] : Real(double(guard.target)));
  assign(where, next[kJumpsAtLeast], w.record[kJumpsAtLeast] + jumps);
  assign(where, next[kJumpsAtMost], w.record[kJumpsAtMost] + jumps);
  assign(where, next[kCounted],
         w.record[kCounted] + select(has_role(w, k, kCountedGuard), 1.0, 0.0));
  const Real gap = earliest - w.record[kLastJump];
  const Mask hasty = gap <= abs(earliest) * 0x1p-24;
  assign(where, next[kHastening],
         select(hasty | (gap < w.record[kLastGap] * 0.99), w.record[kHastening] + 1.0, 0.0));
  assign(where, next[kLastGap], gap);
  assign(where, next[kBurst], select(hasty, w.record[kBurst] + 1.0, 0.0));
  assign(where, next[kLastJump], earliest);
  assign(where, next[kOrigin], double(k + 1));
  for (int mode = 0; mode < w.plan.modes; ++mode) {
    const Mask here = where & (w.record[kMode] == double(mode));
    const Aftermath* after = w.at<Aftermath>(guard.aftermath) + mode * w.plan.guard_count;
    for (int j = 0; j < w.plan.guard_count && any(here); ++j) {
      assign(here, stance_of(next, j), stance_after(w, k, j, after[j]));
      assign(here, armed_flag(next, j), armed_after(w, k, after[j].kept));
    }
  }
}

// Makes `w.landed` a set with no error and no derivatives.
FC_FUNCTION void clear_landed(const Workspace& w, Mask where) {
  for (int i = 0; i < w.landed.size; ++i) assign(where, w.landed.cells[i], 0.0);
  for (int i = 0; i < 2 * w.n; ++i) assign(where, w.landed_gauges[i], 0.0);
  for (int i = 0; i < w.n; ++i) assign(where, w.landed.frame.cells[2 * (i * w.n + i)], 1.0);
  assign(where, w.landed.variable_loss, w.now.variable_loss, w.plan.variables);
}

// From the `landing` just observed on `w.image`. Its gradient moves the error, which is not boxed.
FC_FUNCTION void take_landing(const Workspace& w, Mask where) {
  const int n = w.n;
  const Set &from = w.image, &to = w.landed;
  clear_landed(w, where);
  assign(where, to.state.along, from.state.along, n);
  assign(where, to.noise, from.noise, n);
  assign(where, to.rounding, from.rounding, n);
  Real steepest = 1.0;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      const Real slope = magnitude(result(w, w.plan.landing.gradients, gradient_entry(w, i, j)));
      steepest = max(slope * w.scales[j] * w.inverse_scales[i], steepest);
    }
  }
  for (int i = 0; i < n; ++i) {
    const Model model = w.seen_models[i];
    const Mask moves = w.seen_errors[i] > 0.0;
    take_gradient(w, w.plan.landing.gradients, i, from);
    model.rad() = model.rad() - w.seen_errors[i];
    assign(where, to.state.shape[i].cells, model.cells, w.basis.model_size());
    assign(where, to.state.axes[i], w.seen_errors[i]);
    to.hull.set(where, i, w.seen[i]);
    Real noise = abs(model.ball().mid) * 0x1p-49, rounding = noise;
    for (int c = 0; c < n; ++c) {
      BallSum sum;
      for (int j = 0; j < n; ++j) sum.add_product(from.frame[j * n + c], w.row[j]);
      // A jump flattens the frame. A ball around 0 keeps its midpoints independent.
      const Real nudge = from.frame[i * n + c].mid * steepest * 0x1p-30;
      BallSum entry;
      entry.add(select(moves, sum.ball(), exactly(0.0)));
      entry.add(Ball{nudge, abs(nudge)});
      to.frame.set(i * n + c, select(where, entry.ball(), to.frame[i * n + c]));
      noise = fma(magnitude(w.row[c]), w.fresh_noise[c], noise);
      rounding = fma(magnitude(w.row[c]), w.fresh_rounding[c], rounding);
    }
    assign(where, w.landed_gauges[i], min(noise, model.rad()));
    assign(where, w.landed_gauges[n + i], min(rounding, model.rad()));
  }
}

// The derivatives after the jump, by its saltation matrix.
FC_FUNCTION void take_landing_derivatives(const Workspace& w, Mask where, const Moment& moment,
                                          Real h) {
  const Formulas& slopes = w.plan.landing_slopes;
  move_state(w, moment);
  move_variations(w, moment, h);
  load_image(w);
  evaluate(w, slopes);
  if (w.uses_models()) evaluate_models(w, slopes);
  for (int a = 0; a < w.variations; ++a) {
    for (int i = 0; i < w.n; ++i) {
      const Interval range = chain_derivative(w, slopes, i, w.image, w.variation(w.image, a),
                                              slopes, gradient_entry(w, i, w.n + a));
      if (!w.uses_models()) w.spare[0].set_ball(to_ball(range));
      assign(where, w.variation(w.landed, a).shape[i].cells, w.spare[0].cells, w.variation_size);
    }
  }
}

}  // namespace FC_TARGET
