// What an implicit step's curve leaves over, and the Jacobian around it, bounded mode by mode for
// the whole step (Lemmas 27 and 28).
#pragma once
#include "modes.h"

namespace FC_TARGET {

struct Modes {
  bool dense;  // Or else R and Q are the identity in each lane that matters.
  Real skew;   // Bounds the rows' sums of |(RQ)^-1 - I|.
  FC_INLINE int first(int i) const { return dense ? 0 : i; }
  FC_INLINE int end(int i, int n) const { return dense ? n : i + 1; }
};

// Sets row i of |RS|.
FC_FUNCTION void weigh_fluxes(const Workspace& w, int i) {
  const ImplicitMemory m = implicit_memory(w);
  const int fluxes = w.plan.field.count;
  const Reals weights = m.flux_weights + i * fluxes;
  const Intervals re{m.flux_sums}, im{m.flux_sums + 2 * fluxes};
  fill(m.flux_sums, 4 * fluxes, 0.0);
  fill(weights, fluxes, 0.0);
  for (int r = 0; r < w.n; ++r) {
    for_shares(w, r, [&](int a, Ball share) FC_LAMBDA {
      add_to(re, im, a, m.left[i * w.n + r], share.mid);
      weights[a] = fma(m.left_sizes[i * w.n + r], share.rad, weights[a]);
    });
  }
  for (int a = 0; a < fluxes; ++a) weights[a] = weights[a] + ComplexSum{{re[a]}, {im[a]}}.size();
}

// Calls `body(flux, weight)` for that row.
template <class Body>
FC_INLINE void for_weights(const Workspace& w, const Modes& modes, int i, Body body) {
  const int fluxes = w.plan.field.count;
  if (modes.dense) {
    const Reals weights = implicit_memory(w).flux_weights + i * fluxes;
    for (int a = 0; a < fluxes; ++a) body(a, weights[a]);
  } else {
    for_shares(w, i, [&](int a, Ball share) FC_LAMBDA { body(a, magnitude(share)); });
  }
}

// Also sets the sizes of the entries of R, Q and RS.
FC_FUNCTION Modes measure_modes(const Workspace& w, bool dense) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  Modes modes{dense, 0.0};
  Real delta = 0.0;
  for (int i = 0; i < n; ++i) {
    for (int j = modes.first(i); j < modes.end(i, n); ++j) {
      m.left_sizes[i * n + j] = modulus(m.left[i * n + j]);
      m.right_sizes[i * n + j] = modulus(m.right[i * n + j]);
      ComplexSum sum;
      for (int k = modes.first(i); k < modes.end(i, n); ++k) {
        sum.add(m.left[i * n + k], m.right[k * n + j]);
      }
      if (i == j) sum.re.add(exactly(-1.0));
      delta = delta + sum.size();
    }
    if (dense) weigh_fluxes(w, i);
  }
  modes.skew = select(delta <= 0.5, delta * 2.0, not_a_number());
  return modes;
}

// Adds bounds of R times the midpoints of `terms` to `target`, and their radii to `spread`.
FC_FUNCTION void add_in_modes(const Workspace& w, const Modes& modes, Reals target) {
  const ImplicitMemory m = implicit_memory(w);
  for (int i = 0; i < w.n; ++i) {
    ComplexSum sum;
    for (int j = modes.first(i); j < modes.end(i, w.n); ++j) {
      sum.add(m.left[i * w.n + j], m.terms[j].mid);
    }
    target[i] = target[i] + sum.size();
    m.spread[i] = m.spread[i] + m.terms[i].rad;
  }
}

// Adds |R| `spread` and |H| |RS| `flux_spread` to `target`, and clears those.
FC_FUNCTION void add_spread(const Workspace& w, const Modes& modes, Reals target) {
  const ImplicitMemory m = implicit_memory(w);
  for (int i = 0; i < w.n; ++i) {
    for (int j = modes.first(i); j < modes.end(i, w.n); ++j) {
      target[i] = fma(m.left_sizes[i * w.n + j], m.spread[j], target[i]);
    }
    Real by_fluxes = 0.0;
    for_weights(w, modes, i, [&](int a, Real weight) FC_LAMBDA {
      by_fluxes = fma(weight, m.flux_spread[a], by_fluxes);
    });
    target[i] = fma(by_fluxes, magnitude(m.half[0]), target[i]);
  }
  fill(m.spread, w.n, 0.0);
  fill(m.flux_spread, w.plan.field.count, 0.0);
}

// Bounds each vector whose modes are bounded by `bounds`.
FC_FUNCTION void to_axes(const Workspace& w, const Modes& modes, Reals bounds, Reals target) {
  const ImplicitMemory m = implicit_memory(w);
  Real total = 0.0;
  for (int j = 0; j < w.n; ++j) total = total + bounds[j];
  const Real skewed = total * modes.skew;
  for (int i = 0; i < w.n; ++i) {
    target[i] = 0.0;
    for (int j = modes.first(i); j < modes.end(i, w.n); ++j) {
      target[i] = fma(m.right_sizes[i * w.n + j], bounds[j] + skewed, target[i]);
    }
  }
}

// The coefficient of Chebyshev's polynomial j, which is at most 1 during the step.
template <class Term>
FC_INLINE Ball chebyshev_term(int j, Term term) {
  BallSum sum;
  for (int k = j; k < kCurveTerms; k += 2) sum.add_scaled(term(k), kChebyshev[j * kCurveTerms + k]);
  return sum.ball();
}

// As `add_in_modes`, for all values of the polynomial `residual` during the step.
FC_FUNCTION void add_residual(const Workspace& w, const Modes& modes, Reals target) {
  const ImplicitMemory m = implicit_memory(w);
  for (int j = 0; j < kCurveTerms; ++j) {
    for (int i = 0; i < w.n; ++i) {
      m.terms.set(i, chebyshev_term(j, [&](int k) FC_LAMBDA { return m.residual[k * w.n + i]; }));
    }
    add_in_modes(w, modes, target);
  }
}

// The series of the field and its Jacobian, along all curves that are within `radii` of the step's:
// in its middle or, for Lagrange's remainder, around any of its moments.
FC_FUNCTION void expand_tube(const Workspace& w, bool anywhere) {
  const ImplicitMemory m = implicit_memory(w);
  const BallSeries s(w);
  const Reals shifted = m.correction;
  for (int i = 0; i < w.n; ++i) {
    for (int k = 0; k < kCurveTerms; ++k) shifted[k] = magnitude(curve_ball(w, k, i));
    for (int k = 0; k < kCurveTerms - 1 && anywhere; ++k) {
      for (int j = kCurveTerms - 2; j >= k; --j) shifted[j] = shifted[j] + shifted[j + 1];
    }
    for (int k = 0; k < kCurveTerms; ++k) {
      const Real mid = curve_ball(w, k, i).mid;
      s.set(i, k, {mid, shifted[k] - abs(mid)});
    }
    s.set(i, kCurveTerms, exactly(0.0));
    w.enclosure.set(i, widen(to_interval(s(i, 0)), m.radii[i]));
  }
  load_region(w, w.enclosure,
              to_interval(widen(middle_time(w), anywhere ? magnitude(m.half[0]) : Real(0.0))));
  s.take_variables();
  const int order = anywhere ? kCurveTerms : kCurveTerms - 1;
  s.start(w.plan.field);
  for (int k = 1; k <= order; ++k) {
    s.set(w.plan.time_slot, k, k == 1 ? m.half[0] : exactly(0.0));
    expand_order(s, w.plan.field, k);
  }
  expand_jacobian(s, order + 1);
}

// Leaves the series of the fluxes and their slopes on the tape: in the step's middle, and then
// Lagrange's coefficient. Returns the lanes in which they are smooth on the tube.
FC_FUNCTION Mask enclose_slopes(const Workspace& w) {
  const BallSeries s(w);
  Real total = 0.0;
  expand_tube(w, true);
  for (int a = 0; a < w.plan.field.count; ++a) {
    const int slot = result_slot(w, w.plan.field, a);
    total = total + magnitude(s(slot, 0)) + magnitude(s(slot, 1)) + magnitude(s(slot, kCurveTerms));
    for_flux_slopes(w, a, [&](const JacobianEntry& entry) FC_LAMBDA {
      total = total + magnitude(s(entry.slot, 0));
      if (entry.varying) total = total + magnitude(s(entry.slot, kCurveTerms));
    });
  }
  expand_tube(w, false);
  return is_finite(total);
}

FC_INLINE int term_count(const JacobianEntry& entry) { return entry.varying ? kCurveTerms : 1; }

// How far a flux's slope may be, on the tube, from the polynomial of its series' midpoints.
FC_INLINE Real slope_radius(const Workspace& w, const JacobianEntry& entry) {
  const BallSeries s(w);
  Real radius = entry.varying ? magnitude(s(entry.slot, kCurveTerms)) : Real(0.0);
  for (int k = 0; k < term_count(entry); ++k) radius = radius + s(entry.slot, k).rad;
  return radius;
}

// Sets `majorant` to M of Lemma 28. R and Q multiply the Jacobian's midpoints before any size is
// taken, so that a slow mode does not feel how a fast one's rate changes.
FC_FUNCTION void bound_slopes(const Workspace& w, const Modes& modes) {
  const ImplicitMemory m = implicit_memory(w);
  const BallSeries s(w);
  const int n = w.n;
  // For row i: the radii of R J, and the sizes of the terms of R J Q after the first.
  const Reals change = m.vector, later = m.correction;
  const auto times_right = [&](int j) FC_LAMBDA {
    ComplexSum sum;
    for (int c = modes.first(j); c < modes.end(j, n); ++c) sum.add(m.solved[c], m.right[c * n + j]);
    return sum;
  };
  const Intervals re{m.sums}, im{m.sums + 2 * n};
  for (int i = 0; i < n; ++i) {
    fill(change, n, 0.0);
    fill(later, n, 0.0);
    for_weights(w, modes, i, [&](int a, Real weight) FC_LAMBDA {
      for_flux_slopes(w, a, [&](const JacobianEntry& entry) FC_LAMBDA {
        change[entry.column] = fma(weight, slope_radius(w, entry), change[entry.column]);
      });
    });
    for (int k = kCurveTerms - 1; k >= 0; --k) {
      fill(m.sums, 4 * n, 0.0);
      for (int r = modes.first(i); r < modes.end(i, n); ++r) {
        for_slopes(w, r, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
          if (k >= term_count(entry)) return;
          const int c = entry.column;
          const Ball slope = share * exactly(s(entry.slot, k).mid);
          add_to(re, im, c, m.left[i * n + r], slope.mid);
          change[c] = fma(m.left_sizes[i * n + r], slope.rad, change[c]);
        });
      }
      for (int c = 0; c < n; ++c) {
        m.solved.set(c, {re[c].hi, im[c].hi});
        change[c] = change[c] + (width(re[c]) + width(im[c]));
      }
      for (int j = 0; j < n && k > 0; ++j) later[j] = later[j] + times_right(j).size();
    }
    Real row = 0.0;
    for (int j = 0; j < n; ++j) {
      const ComplexSum sum = times_right(j);
      Real changed = later[j];
      for (int c = modes.first(j); c < modes.end(j, n); ++c) {
        changed = fma(change[c], m.right_sizes[c * n + j], changed);
      }
      row = row + (sum.size() + changed);
      const Interval entry = widen(i == j ? sum.re.mids : plus_minus(sum.size()), changed);
      m.majorant[j * n + i] = (entry * to_interval(m.half[0])).hi;
    }
    const Real skewed = row * modes.skew * magnitude(m.half[0]);
    for (int j = 0; j < n; ++j) m.majorant[j * n + i] = m.majorant[j * n + i] + skewed;
  }
}

// Sets `starts` and `forced` of the curve's own sources, after `expand_field`.
FC_FUNCTION void bound_curve_defect(const Workspace& w, const Modes& modes) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  for (int part = 0; part <= w.basis.monomials; ++part) {
    for (int i = 0; i < n; ++i) {
      const Model start = w.now.state.shape[i];
      const Ball jump = end_value(curve_part(w, part), i, -1.0, start.cells[cell_of(part)]);
      m.terms.set(i, part == 0 ? widen(jump, start.rad()) : jump);
    }
    add_in_modes(w, modes, m.starts + kTruncation * n);
  }
  add_spread(w, modes, m.starts + kLoss * n);
  for (int part = 0; part <= w.basis.monomials; ++part) {
    take_residual(w, part);
    add_residual(w, modes, m.forced + kTruncation * n);
  }
  for (int a = 0; a < w.plan.field.count; ++a) {
    for (int k = 0; k < kCurveTerms; ++k)
      m.flux_spread[a] = m.flux_spread[a] + flux_term(w, a, k).rad();
  }
  add_spread(w, modes, m.forced + kLoss * n);
  for (int a = 0; a < w.plan.field.count; ++a) {
    m.flux_spread[a] = magnitude(BallSeries(w)(result_slot(w, w.plan.field, a), kCurveTerms));
  }
  add_spread(w, modes, m.forced + kTruncation * n);
}

FC_FUNCTION void rounding_estimate(const Workspace& w, const Modes& modes) {
  const ImplicitMemory m = implicit_memory(w);
  const BallSeries s(w);
  const auto rounding = [&](int i) FC_LAMBDA { return fma(m.sizes[i], 0x1p-52, 0x1p-380); };
  for (int i = 0; i < w.n; ++i) m.spread[i] = rounding(i);
  add_spread(w, modes, m.starts + kRoundingOnly * w.n);
  for (int a = 0; a < w.plan.field.count; ++a) {
    m.flux_spread[a] = m.flux_noise[a];
    for_flux_slopes(w, a, [&](const JacobianEntry& entry) FC_LAMBDA {
      m.flux_spread[a] = fma(abs(s(entry.slot, 0).mid), rounding(entry.column), m.flux_spread[a]);
    });
  }
  for (int i = 0; i < w.n; ++i) {
    for_shares(w, i, [&](int a, Ball share) FC_LAMBDA {
      const Real moved = abs(share.mid * s(result_slot(w, w.plan.field, a), 0).mid) * m.half[0].mid;
      m.spread[i] = fma(moved, 0x1p-52, m.spread[i]);
    });
  }
  add_spread(w, modes, m.forced + kRoundingOnly * w.n);
}

// Sets `residual` to hold H J u - u' for the polynomial `column`, up to its degree, and with the
// midpoints of the slopes' series.
FC_FUNCTION void take_column_residual(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const BallSeries s(w);
  const Curve u{m.column, 1, w.n};
  for (int k = 0; k < kCurveTerms; ++k) {
    for (int i = 0; i < w.n; ++i) {
      BallSum rate, sum;
      for_slopes(w, i, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
        BallSum flux;
        for (int j = 0; j <= k && j < term_count(entry); ++j) {
          flux.add_points(s(entry.slot, j).mid, u(k - j, entry.column));
        }
        rate.add_product(share, flux.ball());
      });
      sum.add_product(rate.ball(), m.half[0]);
      if (k + 1 < kCurveTerms) sum.add_points(u(k + 1, i), double(-1 - k));
      m.residual.set(k * w.n + i, sum.ball());
    }
  }
}

// Sets `flux_spread` to bounds of what that leaves out.
FC_FUNCTION void bound_column_rest(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const BallSeries s(w);
  for (int a = 0; a < w.plan.field.count; ++a) {
    Real rest = 0.0;
    for_flux_slopes(w, a, [&](const JacobianEntry& entry) FC_LAMBDA {
      Real high = 0.0;  // The sizes of the column's last j terms.
      for (int j = 1; j <= kCurveTerms; ++j) {
        high = high + abs(m.column[(kCurveTerms - j) * w.n + entry.column]);
        if (j < term_count(entry)) rest = fma(abs(s(entry.slot, j).mid), high, rest);
      }
      rest = fma(slope_radius(w, entry), high, rest);
    });
    m.flux_spread[a] = rest;
  }
}

// Sets `column` to a curve of the variational equation, from the slow part of unit vector c.
FC_FUNCTION void rough_column(const Workspace& w, Mask active, int c) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  const Curve u{m.column, 1, n};
  const Reals start = m.sums;
  for (int i = 0; i < n; ++i) {
    Real sum = 0.0;
    for (int j = 0; j < n; ++j)
      sum = fma((m.right[i * n + j] * m.left[j * n + c]).re, m.slow[j], sum);
    u(0, i) = start[i] = sum;
  }
  for (int round = 0; round < kCurveTerms && any(active); ++round) {
    take_column_residual(w);
    for (int i = 0; i < n; ++i) m.vector[i] = -end_value(u, i, -1.0, start[i]).mid;
    rough_solve(w);
    rough_correct(w, active, u);
    Mask changed = every_lane(false);
    for (int i = 0; i < n; ++i) {
      const Real size = abs(u(0, i)) + abs(u(1, i)) + m.units[i] / m.units[c] * 0x1p-12;
      changed = changed | (m.spread[i] > size * 0x1p-14);
      m.spread[i] = 0.0;
    }
    active = active & changed;
  }
}

// Sets column c of `w.matrix` to the end of such a curve, and the column's `starts` and `forced`.
// It adds what they make of the set's error to `reach` and to the inherited source.
FC_FUNCTION void bound_column_defect(const Workspace& w, const Modes& modes, Mask modal, int c) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  const Curve u{m.column, 1, n};
  const Reals start = m.starts + (kSources + c) * n, forced = m.forced + (kSources + c) * n;
  const Real error = w.now.state.axes[c];
  fill(m.column, kCurveTerms * n, 0.0);
  if (modes.dense) {
    rough_column(w, modal, c);
    take_column_residual(w);
    add_residual(w, modes, forced);
    bound_column_rest(w);
    add_spread(w, modes, forced);
  }
  for (int i = 0; i < n; ++i) {
    m.terms.set(i, end_value(u, i, -1.0, i == c ? 1.0 : 0.0));
    w.matrix.set(i * w.columns + c, end_value(u, i, 1.0));
    for (int j = 0; j < kCurveTerms && modes.dense; ++j) {
      const Ball term = chebyshev_term(j, [&](int k) FC_LAMBDA { return exactly(u(k, i)); });
      m.reach[i] = fma(magnitude(term), error, m.reach[i]);
    }
  }
  add_in_modes(w, modes, start);
  add_spread(w, modes, start);
  for (int i = 0, at = kInherited * n; i < n; ++i, ++at) {
    m.starts[at] = fma(start[i], error, m.starts[at]);
    m.forced[at] = fma(forced[i], error, m.forced[at]);
  }
}

}  // namespace FC_TARGET
