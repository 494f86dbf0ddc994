// The set at a moment within a validated step, in mean-value form (Lemma 7).
#pragma once
#include "curve.h"
#include "step.h"

namespace FC_TARGET {

// A time since the step's start: anywhere in `range` or, if `varies`, the value of `model`, which
// lies there. `clock` is the same moment since the start of the orbit.
struct Moment {
  Interval range, clock;
  bool varies;
  Model model;
};

FC_INLINE Moment moment_at(const Workspace& w, Interval range) {
  return {range, point(clock_of(w)) + range, false, {}};
}

// Sets `w.powers` to those of a range of times that are not negative.
FC_INLINE void take_powers(const Workspace& w, Interval range) {
  Interval power = range;
  for (int k = 1; k <= w.plan.order + 1; ++k) {
    w.powers.set(k, to_ball(power));
    power = {power.neg_lo * range.lo(), power.hi * range.hi};
  }
}

// The terms 1 to `order` of a series whose coefficients lie `step` apart, smallest first.
FC_INLINE void add_terms(const Workspace& w, BallSum& sum, Balls first, int step, int order) {
  for (int k = order; k >= 1; --k) sum.add_product(first[(k - 1) * step], w.powers[k]);
}

// The same for the models `term(w, k)`.
template <class Terms>
FC_FUNCTION void sum_model_terms(const Workspace& w, Model target, Terms term, int order,
                                 const Moment& moment) {
  if (!moment.varies) {
    ModelSum sum(w.basis, w.sums);
    for (int k = order; k >= 1; --k) sum.add_product(term(w, k), w.powers[k]);
    sum.store(target);
    return;
  }
  set_constant(w.basis, target, exactly(0.0));
  for (int k = order; k >= 0; --k) {
    ModelSum sum(w.basis, w.sums);
    sum.add_product(target, moment.model);
    if (k > 0) sum.add(term(w, k));
    sum.store(target);
  }
}

// How far entry (i, c) of the flow's Jacobian may be from its Taylor polynomial.
FC_INLINE Real matrix_error(const Workspace& w, int i, int c) {
  return w.matrix_remainder[i * w.columns + c] * magnitude(w.powers[w.plan.variational_order + 1]);
}

// Sets the image's frame to `w.matrix` times the set's.
FC_INLINE void move_frame(const Workspace& w) {
  together<kMoveFrame>(w, [](const Workspace& w, int member) FC_LAMBDA {
    for_entries(member, w.n, w.n, [&](int i, int c) FC_LAMBDA {
      BallSum sum;
      for (int j = 0; j < w.n; ++j) {
        sum.add_scaled(w.matrix[i * w.columns + j], w.now.frame[j * w.n + c].mid);
      }
      w.image.frame.set(i * w.n + c, sum.ball());
    });
  });
}

// Encloses the flow's Jacobian over the hull in `w.matrix`.
FC_FUNCTION void move_matrix(const Workspace& w) {
  together<kMoveMatrix>(w, [](const Workspace& w, int member) FC_LAMBDA {
    for_entries(member, w.n, w.columns, [&](int i, int c) FC_LAMBDA {
      BallSum sum;
      add_terms(w, sum, w.matrix_terms + matrix_term(w, 1, i, c), w.n * w.columns,
                w.plan.variational_order);
      if (i == c) sum.add(exactly(1.0));
      w.matrix.set(i * w.columns + c, sum.ball());
    });
  });
  Real loss = 0.0;
  for (int i = 0; i < w.n; ++i) {
    for (int c = 0; c < w.columns; ++c) {
      const Ball entry = w.matrix[i * w.columns + c];
      loss = max(loss, entry.rad);
      w.matrix.set(i * w.columns + c, widen(entry, matrix_error(w, i, c)));
    }
  }
  w.image.loss[w.n] = loss;
  move_frame(w);
}

// The Jacobian moves a column's error. `spill` bounds the image of its carried part, if it has one.
FC_FUNCTION void move_error(const Workspace& w, const Column& from, const Column& to,
                            Reals spill = {}) {
  for (int i = 0; i < w.n; ++i) {
    Real by_frame = spill.first ? spill[i] : Real(0.0), by_axes = 0.0;
    for (int j = 0; j < w.n; ++j) {
      by_frame = fma(magnitude(w.image.frame[i * w.n + j]), from.along[j], by_frame);
      by_axes = fma(magnitude(w.matrix[i * w.columns + j]), from.axes[j], by_axes);
    }
    to.along[i] = from.along[i];
    to.axes[i] = min(by_axes, by_frame);
  }
}

// The state or parameter that column j of the Jacobian belongs to.
FC_INLINE Model column_model(const Workspace& w, int j) {
  return j < w.n ? w.now.state.shape[j] : w.inputs[w.code[w.plan.parameter_inputs + j - w.n]];
}

// How far a state's constant term moves, and what the polynomial's own move loses.
struct Move {
  BallSum drift;
  Real error;
};

// Lohner's method: the centre's series, and the Jacobian times the linear part.
FC_INLINE Move move_linear(const Workspace& w, int i) {
  const Model target = w.image.state.shape[i];
  Move move{{}, 0.0};
  for (int v = 0; v < w.basis.monomials; ++v) {
    BallSum sum;
    for (int j = 0; j < w.columns; ++j) {
      sum.add_scaled(w.matrix[i * w.columns + j], column_model(w, j).coefficients()[v]);
    }
    const Ball entry = sum.ball();
    target.coefficients()[v] = entry.mid;
    move.error = move.error + entry.rad;
    w.image.variable_loss[v] = w.image.variable_loss[v] + entry.rad;
  }
  Real truncation = 0.0;
  for (int j = 0; j < w.columns; ++j) {
    truncation = fma(matrix_error(w, i, j), column_model(w, j).spread(w.basis), truncation);
  }
  w.image.loss[i] = max(move.error - truncation, 0.0);
  w.fresh_noise[i] = truncation;
  w.fresh_rounding[i] = 0.0;
  add_terms(w, move.drift, w.centre_terms + (w.n + i), w.n, w.plan.order);
  return move;
}

// A Taylor model: the series of the whole polynomial.
FC_INLINE Move move_polynomial(const Workspace& w, int i, const Moment& moment) {
  const Model change = w.spare[0], target = w.image.state.shape[i];
  const auto term = [i](const Workspace& w, int k) FC_LAMBDA { return w.shape_terms[k * w.n + i]; };
  sum_model_terms(w, change, term, w.plan.order, moment);
  Move move{{}, change.rad()};
  move.drift.add(exactly(change.ball().mid));
  for (int v = 0; v < w.basis.monomials; ++v) {
    const Ball sum =
        to_ball(point(w.now.state.shape[i].coefficients()[v]) + point(change.coefficients()[v]));
    target.coefficients()[v] = sum.mid;
    move.error = move.error + sum.rad;
  }
  const Real rounding = fma(w.field_rounding[i], moment.range.hi,
                            fma(abs(change.ball().mid), 0x1p-50, change.spread(w.basis) * 0x1p-42));
  w.fresh_noise[i] = w.fresh_rounding[i] = min(rounding * 2.0, move.error);
  w.image.loss[i] = move.error - w.fresh_noise[i];
  return move;
}

// Adds the true orbits' distance from the reference to a move's error, and returns it.
FC_FUNCTION Real take_drift(const Workspace& w, int i, Real elapsed, Move& move) {
  // No narrower box lessens what disturbances do, so that is gauged as rounding. The host allows an
  // overestimate of 8 such gauges, and an error is one of twice its radius.
  constexpr double kGauged = 0.275;
  const Real drift = forced_error(w, i, elapsed);
  Real lost = select(w.flag(kSwitching), max(fnma(w.disturbing[i], elapsed, drift), 0.0), 0.0);
  if (w.plan.disturbances > 0) lost = lost * box_share_estimate(w);
  Real added = drift;
  if (w.plan.bends) {
    const Ball bend = to_ball(w.bend[i]);
    move.drift.add_product(exactly(bend.mid), w.powers[1]);
    added = fma(bend.rad, elapsed, added);
    // What the box's width adds to the bend is magnified again at each later step.
    lost = min(fma(bend.rad * elapsed, box_share_estimate(w) * 8.0, lost), added);
  }
  move.error = move.error + added;
  w.fresh_noise[i] = fma(added - lost, kGauged, w.fresh_noise[i]);
  w.fresh_rounding[i] = fma(added - lost, kGauged, w.fresh_rounding[i]);
  w.image.loss[i] = w.image.loss[i] + lost;
  const Model shape = w.now.state.shape[i];
  const Real share = lost / (shape.spread(w.basis) + 0x1p-900);
  for (int v = 0; v < w.plan.variables; ++v) {
    w.image.variable_loss[v] = fma(abs(shape.coefficients()[v]), share, w.image.variable_loss[v]);
  }
  return drift;
}

// A set's hull must hold the start of each segment that a mean-value form runs along.
FC_INLINE Interval with_anchor(const Workspace& w, Interval range, Model shape) {
  return join(range, w.uses_models() ? bound(w.basis, shape) : point(shape.ball().mid));
}

// Sets `w.image`, but for its derivatives, to the solutions at a moment. `w.fresh` is the part of
// each shape's radius that is not its low bits.
FC_FUNCTION void move_state(const Workspace& w, const Moment& moment) {
  if (w.is_implicit()) return sample_curve(w, moment.range, moment.clock);
  const int n = w.n, p = w.plan.order, q = w.plan.variational_order;
  take_powers(w, moment.range);
  move_matrix(w);
  move_error(w, w.now.state, w.image.state);
  if (w.plan.disturbances > 0) w.image.is_moved[0] = 1.0;
  copy(w.image.noise, w.now.noise, n);
  copy(w.image.rounding, w.now.rounding, n);
  copy(w.image.variable_loss, w.now.variable_loss, w.plan.variables);

  for (int i = 0; i < n; ++i) {
    Move move = w.uses_models() ? move_polynomial(w, i, moment) : move_linear(w, i);
    const Real drift = w.plan.switches > 0 ? take_drift(w, i, moment.range.hi, move) : Real(0.0);
    BallSum small;
    small.add_product(w.centre_remainder[i], w.powers[p + 1]);
    for (int j = 0; j < n; ++j) small.add_scaled(w.matrix[i * w.columns + j], w.now.low_bits[j]);

    // The centre is kept as a sum of two doubles, so a step adds only the rounding of its drift.
    const Real old_centre = w.now.state.shape[i].ball().mid;
    const Real centre = old_centre + (move.drift.mids.hi + small.mids.hi);
    const Ball low =
        to_ball(((point(old_centre) - point(centre)) + move.drift.interval()) + small.interval());
    const Model shape = w.image.state.shape[i];
    w.image.low_bits[i] = low.mid;
    w.fresh[i] = low.rad + move.error;
    w.fresh_noise[i] = w.fresh_noise[i] + low.rad;
    w.fresh_rounding[i] =
        w.fresh_rounding[i] +
        max(fnma(w.centre_remainder[i].rad, moment.range.hi * magnitude(w.powers[p]), low.rad),
            0.0);
    shape.set_ball({centre, w.fresh[i] + abs(low.mid)});
    seal(w.basis, shape);

    BallSum plain;
    plain.add_product(w.hull_remainder[i], w.powers[q + 1]);
    add_terms(w, plain, w.hull_terms + (n + i), n, q);
    const Interval range = narrow(widen(bound(w.basis, shape), w.image.state.axes[i]),
                                  widen(w.now.hull[i] + plain.interval(), drift));
    w.image.hull.set(i, with_anchor(w, range, shape));
  }

  w.image.time_range.set(0, moment.clock);
  if (moment.varies) {
    ModelSum time(w.basis, w.sums);
    time.add(moment.model);
    time.add(exactly(clock_of(w)));
    time.store(w.image.time);
  } else {
    set_constant(w.basis, w.image.time, to_ball(moment.clock));
  }
}

// Narrows `region`, which holds each orbit of interest from its point in `w.image` until `offset`
// later (a range that includes 0), by the field's size on it.
FC_FUNCTION void narrow_region(const Workspace& w, Intervals region, Interval times,
                               Interval offset) {
  load_region(w, region, times);
  evaluate(w, w.plan.true_field);
  // A rate may be a state's own slot, which `region` does not alias.
  for (int i = 0; i < w.n; ++i) {
    region.set(i, narrow(region[i], fma(result(w, w.plan.true_field, i), offset, w.image.hull[i])));
  }
}

}  // namespace FC_TARGET
