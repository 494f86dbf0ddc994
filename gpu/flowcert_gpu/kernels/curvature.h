// Disturbances make a set's error as wide as the set, and a Jacobian that is enclosed over all of
// it would lose too much. So the field's change across the error is split into a matrix of points
// and a bounded bend (Lemma 24). Their steps are short, and the higher coefficients matter little.
#pragma once
#include "variational.h"

namespace FC_TARGET {

constexpr int kSlabs = 12;

// Calls `use(i, j, slope)` for the entries of the Jacobian by the states, on `w.piece`.
template <class Use>
FC_INLINE void for_slopes(const Workspace& w, Use use) {
  const int* rows = w.at<int>(w.plan.jacobian_rows);
  load_region(w, w.piece, w.now.time_range[0]);
  evaluate(w, w.plan.field);
  evaluate(w, w.plan.jacobian);
  for (int i = 0; i < w.n; ++i) {
    const Real undefined = poison(result(w, w.plan.field, i));
    for (const JacobianEntry* entry = w.at<JacobianEntry>(rows[i]);
         entry < w.at<JacobianEntry>(rows[i + 1]) && entry->column < w.n; ++entry) {
      use(i, entry->column, widen(w.values[entry->slot], undefined));
    }
  }
}

// Where the segments of the mean-value form start.
FC_INLINE Interval anchor_range(const Workspace& w, int i) {
  const Model shape = w.now.state.shape[i];
  return w.uses_models() ? bound(w.basis, shape) : point(shape.ball().mid);
}

// Bounds what a segment has beside the set's error.
FC_INLINE Real beside_error(const Workspace& w, int i) {
  const Model shape = w.now.state.shape[i];
  return w.uses_models() ? shape.rad() : shape.rad() + shape.spread(w.basis);
}

// Entry (i, j) of the matrix of points.
FC_INLINE Interval slope_point(const Workspace& w, int i, int j) {
  return point(w.square[i * w.n + j]);
}

// By the Jacobian's mean along each segment, which is about half as wide as its range.
FC_FUNCTION void bound_bend_by_means(const Workspace& w, Intervals anchors) {
  for (int i = 0; i < w.n; ++i) w.bend.set(i, point(0.0));
  Real share = 0x1p-4;
  for (int slab = 0; slab < 16; ++slab, share = share + 0x1p-4) {
    for (int i = 0; i < w.n; ++i) {
      const Interval far =
          times_positive(anchors[i], Real(1.0) - share) + times_positive(w.now.hull[i], share);
      w.piece.set(i, join(far, anchors[i]));
    }
    for_slopes(w, [&](int i, int j, Interval slope) FC_LAMBDA {
      const Interval known = to_interval(w.matrix_terms[matrix_term(w, 1, i, j)]);
      const Real reach = (w.now.state.axes[j] + beside_error(w, j)) * 0x1p-4;
      w.bend.set(i, fma(narrow(known, slope) - slope_point(w, i, j), plus_minus(reach), w.bend[i]));
    });
  }
}

// By walking out along the frame's first axis, and from there across. On a long, thin error that
// keeps the sign of the bend, and what cancels in it.
FC_FUNCTION void bound_bend_by_slabs(const Workspace& w, Intervals anchors) {
  const int n = w.n;
  const Reals stride = w.vector, across = w.other_vector;
  const Intervals walked = w.bend + n, before = w.bend + 2 * n, joined = w.bend + 3 * n;
  const Real length = w.now.state.along[0] / double(kSlabs);
  for (int i = 0; i < n; ++i) {
    stride[i] = w.now.frame[i * n].mid * length;
    across[i] = fma(abs(stride[i]), 0x1p-46, beside_error(w, i) + 0x1p-1000);
    for (int c = 1; c < n; ++c) {
      across[i] = fma(abs(w.now.frame[i * n + c].mid), w.now.state.along[c], across[i]);
    }
    joined.set(i, point(0.0));
  }
  for (int way = -1; way <= 1; way += 2) {
    for (int i = 0; i < n; ++i) walked.set(i, point(0.0));
    Real passed = 0.0;
    for (int slab = 0; slab < kSlabs; ++slab, passed = passed + 1.0) {
      const Interval strides = between(passed, passed + 1.0) * point(double(way));
      for (int i = 0; i < n; ++i) {
        w.piece.set(i, fma(strides, point(stride[i]), anchors[i]));
        before.set(i, walked[i]);
      }
      for_slopes(w, [&](int i, int j, Interval slope) FC_LAMBDA {
        walked.set(i, fma(slope - slope_point(w, i, j), point(stride[j] * double(way)), walked[i]));
      });
      for (int i = 0; i < n; ++i) {
        w.piece.set(i, widen(w.piece[i], across[i]));
        before.set(i, join(before[i], walked[i]));
      }
      for_slopes(w, [&](int i, int j, Interval slope) FC_LAMBDA {
        before.set(i, fma(slope - slope_point(w, i, j), plus_minus(across[j]), before[i]));
      });
      for (int i = 0; i < n; ++i) joined.set(i, join(joined[i], before[i]));
    }
  }
  for (int i = 0; i < n; ++i) w.bend.set(i, narrow(w.bend[i], joined[i]));
}

// Sets `w.bend`, and makes points of the first coefficients of the flow's Jacobian.
FC_FUNCTION void take_bend(const Workspace& w) {
  const int n = w.n;
  const Intervals anchors = w.segment;
  for (int i = 0; i < n; ++i) {
    anchors.set(i, anchor_range(w, i));
    w.piece.set(i, point(w.now.state.shape[i].ball().mid));
  }
  fill(w.square, n * n, 0.0);
  for_slopes(
      w, [&](int i, int j, Interval slope) FC_LAMBDA { w.square[i * n + j] = to_ball(slope).mid; });
  bound_bend_by_means(w, anchors);
  bound_bend_by_slabs(w, anchors);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      w.matrix_terms.set(matrix_term(w, 1, i, j), exactly(w.square[i * n + j]));
    }
  }
}

}  // namespace FC_TARGET
