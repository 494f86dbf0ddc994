// Lohner's QR method: errors are kept in a frame that turns with the flow, and is orthogonal in the
// states' scales (Lemma 8).
#pragma once
#include "workspace.h"

namespace FC_TARGET {

FC_INLINE void swap_where(Mask where, Real& a, Real& b) {
  const Real first = a;
  a = select(where, b, a);
  b = select(where, first, b);
}

FC_INLINE Real dot(Reals a, Reals b, int count) {
  Real sum = 0.0;
  for (int i = 0; i < count; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

// Sets the rows of `axes` to the image's frame, longest edge of the error first, orthonormalised by
// Gram and Schmidt. Any result would be sound.
FC_INLINE void orthonormal_estimate(const Workspace& w, Reals axes) {
  const int n = w.n;
  const Reals edges = w.vector;
  for (int c = 0; c < n; ++c) {
    for (int i = 0; i < n; ++i)
      axes[c * n + i] = w.image.frame[i * n + c].mid * w.inverse_scales[i];
    edges[c] = sqrt(dot(axes + c * n, axes + c * n, n)) * w.image.state.along[c];
  }
  for (int c = 0; c < n; ++c) {
    const Reals axis = axes + c * n;
    for (int other = c + 1; other < n; ++other) {
      const Mask longer = edges[other] > edges[c];
      if (!any(longer)) continue;
      swap_where(longer, edges[c], edges[other]);
      for (int i = 0; i < n; ++i) swap_where(longer, axis[i], axes[other * n + i]);
    }
    for (int earlier = 0; earlier < c; ++earlier) {
      const Real overlap = dot(axis, axes + earlier * n, n);
      for (int i = 0; i < n; ++i) axis[i] = fnma(overlap, axes[earlier * n + i], axis[i]);
    }
    const Real scale = Real(1.0) / sqrt(dot(axis, axis, n));
    for (int i = 0; i < n; ++i) {
      // Without its tiniest entries, Q times or over a scale is exact.
      const Real entry = axis[i] * scale;
      axis[i] = select(abs(entry) < 0x1p-600, 0.0, entry);
    }
  }
}

// An upper bound of delta / (1 - delta), where delta bounds the rows' sums of |I - Q^T Q|;
// undefined unless delta <= 1/2.
FC_INLINE Real skew(const Workspace& w, Reals axes) {
  Real delta = 0.0;
  for (int a = 0; a < w.n; ++a) {
    for (int b = 0; b <= a; ++b) {
      BallSum sum;
      if (a == b) sum.add(exactly(-1.0));
      for (int i = 0; i < w.n; ++i) sum.add_points(axes[a * w.n + i], axes[b * w.n + i]);
      delta = delta + magnitude(sum.mids);
    }
  }
  return select(delta <= 0.5, delta * 2.0, not_a_number());
}

struct Turn {
  Reals axes;      // R, which is Q^T over the scales.
  Reals transfer;  // |R (the image's frame)|.
  Real skew;
  Mask finite;  // The lanes in which the states came out so.
};

// Moves a column's error, and `fresh` more along each axis, into the new frame. `spill` bounds R
// times its carried part, if it has one.
FC_FUNCTION void absorb(const Workspace& w, const Turn& turn, const Column& column, Reals fresh,
                        Reals spill = {}) {
  const int n = w.n;
  const Reals along = w.vector;
  Real total = 0.0;
  for (int c = 0; c < n; ++c) {
    Real by_axes = spill.first ? spill[c] : Real(0.0), added = 0.0;
    for (int i = 0; i < n; ++i) {
      const Real weight = abs(turn.axes[c * n + i]);
      by_axes = fma(weight, column.axes[i], by_axes);
      added = fma(weight, fresh[i], added);
    }
    along[c] = min(by_axes, dot(turn.transfer + c * n, column.along, n)) + added;
    total = total + along[c];
  }
  for (int i = 0; i < n; ++i) {
    column.along[i] = fma(turn.skew, total, along[i]);
    column.axes[i] = column.axes[i] + fresh[i];
  }
}

// Sets `w.spill` to bounds of R times the carried part of each variation's error.
FC_INLINE void measure_spill(const Workspace& w, const Turn& turn) {
  const int n = w.n;
  fill(w.spill, w.variations * n, 0.0);
  for (int c = 0; c < n; ++c) {
    for (int j = 0; j < n; ++j) {
      BallSum sum;
      for (int i = 0; i < n; ++i) sum.add_points(turn.axes[c * n + i], w.image.carrier[i * n + j]);
      const Real size = magnitude(sum.mids);
      for (int number = 0; number < w.variations; ++number) {
        Real& spill = w.spill[number * n + c];
        spill = fma(size, w.variation(w.image, number).carried[j], spill);
      }
    }
  }
}

// Makes the new frame the carrier of each variation's whole error.
FC_INLINE void renew_carrier(const Workspace& w, const Turn& turn, Mask where) {
  const int n = w.n;
  for (int i = 0; i < n * n; ++i) assign(where, w.image.carrier[i], w.image.frame[i].mid);
  for (int number = 0; number < w.variations; ++number) {
    const Column column = w.variation(w.image, number);
    const Reals spill = w.spill + number * n;
    Real total = 0.0;
    for (int c = 0; c < n; ++c) total = total + spill[c];
    for (int c = 0; c < n; ++c) {
      assign(where, column.carried[c], fma(turn.skew, total, spill[c]) + column.along[c]);
      assign(where, column.along[c], 0.0);
    }
  }
}

// Each turn wraps an error, so a derivative's older error rides on a carrier (Lemma 12).
FC_FUNCTION void turn_variations(const Workspace& w, const Turn& turn) {
  const int n = w.n;
  measure_spill(w, turn);
  Real recent = 0.0, carried = 0.0;
  for (int number = 0; number < w.variations; ++number) {
    const Column column = w.variation(w.image, number);
    for (int i = 0; i < n; ++i) {
      w.other_vector[i] = column.shape[i].rad();
      column.shape[i].rad() = 0.0;
    }
    absorb(w, turn, column, w.other_vector, w.spill + number * n);
    for (int c = 0; c < n && number < w.plan.inputs; ++c) {
      recent = recent + column.along[c];
      carried = carried + w.spill[number * n + c];
    }
  }
  const Mask outgrown = recent > carried;
  if (any(outgrown)) renew_carrier(w, turn, outgrown);
}

// Gives `w.image` an orthogonal frame and moves the models' radii into the errors, so that a step
// can start from it.
FC_FUNCTION Turn turn_frame(const Workspace& w) {
  const int n = w.n;
  const Set& set = w.image;
  orthonormal_estimate(w, w.square);
  Turn turn{w.square, w.other_square, skew(w, w.square), {}};
  for (int c = 0; c < n; ++c) {
    for (int i = 0; i < n; ++i) turn.axes[c * n + i] = turn.axes[c * n + i] * w.inverse_scales[i];
  }
  together<kTransfer>(
      w, [axes = turn.axes, transfer = turn.transfer](const Workspace& w, int member) FC_LAMBDA {
        const int n = w.n;
        for_entries(member, n, n, [&](int c, int j) FC_LAMBDA {
          BallSum sum;
          for (int i = 0; i < n; ++i) sum.add_scaled(w.image.frame[i * n + j], axes[c * n + i]);
          transfer[c * n + j] = max(sum.mids.neg_lo, sum.mids.hi) + sum.rad;
        });
      });
  for (int c = 0; c < n; ++c) {
    Real error = dot(turn.transfer + c * n, set.state.along, n);
    Real noise = dot(turn.transfer + c * n, set.noise, n);
    Real rounding = dot(turn.transfer + c * n, set.rounding, n);
    for (int i = 0; i < n; ++i) {
      const Real entry = turn.axes[c * n + i];
      error = fma(abs(entry), w.fresh[i], error);
      noise = fma(abs(entry), w.fresh_noise[i], noise);
      rounding = fma(abs(entry), w.fresh_rounding[i], rounding);
      set.frame.set(i * n + c, exactly(entry * w.scales[i] * w.scales[i]));
    }
    // As shares, since `absorb` may find a better bound for the whole.
    const Real inverse = Real(1.0) / error;
    w.other_vector[c] = min(noise * inverse, 1.0);
    w.leaning[c] = min(rounding * inverse, 1.0);
  }

  absorb(w, turn, set.state, w.fresh);
  Real total = 0.0;
  for (int i = 0; i < n; ++i) {
    set.state.shape[i].rad() = abs(set.low_bits[i]);
    set.noise[i] = w.other_vector[i] * set.state.along[i];
    set.rounding[i] = w.leaning[i] * set.state.along[i];
    total = total + set.state.along[i] * 0.0 + poison(set.hull[i]);
  }
  if (w.plan.disturbances > 0) set.is_moved[0] = 0.0;
  if (w.variations > 0) turn_variations(w, turn);
  turn.finite = is_finite(total);
  return turn;
}

}  // namespace FC_TARGET
