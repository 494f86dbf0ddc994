// A second bound of the state's error, which is not wrapped at each step (Lemma 21). The errors of
// the last `plan.history` steps each stay a parallelepiped that the flow moves. Only older ones,
// the `aged` error, are kept in the frame.
#pragma once
#include "forcing.h"
#include "merging.h"

namespace FC_TARGET {

FC_INLINE void start_history(const Workspace& w, Mask starting) {
  for (int i = 0; i < w.plan.history * w.step_edges * w.n; ++i) assign(starting, w.edges[i], 0.0);
  for (int i = 0; i < w.n; ++i) assign(starting, w.recent[i], 0.0);
  assign(starting, w.aged.along, w.image.state.along, w.n);
  assign(starting, w.aged.axes, w.image.state.axes, w.n);
}

// Row i of the Jacobian's midpoints times an edge, rounded upward.
FC_INLINE Real moved_entry(const Workspace& w, int i, Reals edge) {
  Real sum = 0.0;
  for (int j = 0; j < w.n; ++j) sum = fma(w.matrix[i * w.columns + j].mid, edge[j], sum);
  return sum;
}

// Moves the aged error into the new frame, with the oldest parallelepiped.
FC_INLINE void age_error(const Workspace& w, const Turn& turn, Mask where) {
  const int n = w.n;
  const Reals along = w.vector, axes = w.other_vector, edge = w.leaning;
  for (int i = 0; i < n; ++i) {
    along[i] = dot(turn.transfer + i * n, w.aged.along, n);
    axes[i] = 0.0;
    for (int j = 0; j < n; ++j) {
      axes[i] = fma(magnitude(w.matrix[i * w.columns + j]), w.aged.axes[j], axes[i]);
    }
  }
  for (int e = (w.plan.history - 1) * w.step_edges; e < w.plan.history * w.step_edges; ++e) {
    for (int i = 0; i < n; ++i) {
      edge[i] = moved_entry(w, i, w.edges + e * n);
      axes[i] = axes[i] + abs(edge[i]);
    }
    for (int c = 0; c < n; ++c) {
      BallSum sum;
      for (int i = 0; i < n; ++i) sum.add_points(turn.axes[c * n + i], edge[i]);
      along[c] = along[c] + magnitude(sum.mids);
    }
  }
  Real total = 0.0;
  for (int c = 0; c < n; ++c) total = total + along[c];
  for (int c = 0; c < n; ++c) assign(where, w.aged.along[c], fma(turn.skew, total, along[c]));
  for (int i = 0; i < n; ++i) {
    Real by_frame = 0.0;
    for (int c = 0; c < n; ++c) {
      by_frame = fma(abs(w.image.frame[i * n + c].mid), w.aged.along[c], by_frame);
    }
    assign(where, w.aged.axes[i], min(axes[i], by_frame));
  }
}

// Each parallelepiped but the oldest is moved by the step, and becomes one step older.
FC_INLINE void move_edges(const Workspace& w, Mask where, int ages) {
  together<kMoveEdges>(w, [where, ages](const Workspace& w, int member) FC_LAMBDA {
    const int n = w.n;
    for (int age = ages - 1; age >= 1; --age) {
      for_entries(member, w.step_edges, n, [&](int edge, int i) FC_LAMBDA {
        const int e = age * w.step_edges + edge;
        assign(where, w.edges[e * n + i], moved_entry(w, i, w.edges + (e - w.step_edges) * n));
      });
      sync_team();
    }
  });
}

// Bounds axis c of the frame's inverse times the recent errors, edge by edge.
FC_FUNCTION Real project_edges(const Workspace& w, const Turn& turn, int c, int ages) {
  Real sum = 0.0;
  for (int e = ages * w.step_edges - 1; e >= 0; --e) {
    BallSum product;
    for (int i = 0; i < w.n; ++i) product.add_points(turn.axes[c * w.n + i], w.edges[e * w.n + i]);
    sum = sum + magnitude(product.mids);
  }
  return sum;
}

// Takes in the step that `turn_frame` has just completed, and cuts down the error of `w.image`.
FC_FUNCTION void extend_history(const Workspace& w, const Turn& turn, Mask where,
                                Interval elapsed) {
  const int n = w.n;
  age_error(w, turn, where);

  // The newest holds the step's own error, and what moving the others by midpoints leaves out.
  const Reals newest = w.vector, recent = w.other_vector;
  for (int i = 0; i < n; ++i) {
    Real lost = w.fresh[i] + 0x1p-1000;
    for (int j = 0; j < n; ++j) {
      const Ball entry = w.matrix[i * w.columns + j];
      lost = fma(fma(abs(entry.mid), Real(double(n)) * 0x1p-51, entry.rad), w.recent[j], lost);
    }
    newest[i] = recent[i] = lost;
  }
  int ages = w.plan.history;  // Those that no box has reached yet hold zeros.
  while (!any(where & (w[kStepCount] >= double(ages - ages / 4))) && ages > 8) ages -= ages / 4;
  move_edges(w, where, ages);
  each<kSumEdges>(w, n, [ages](const Workspace& w, int i) FC_LAMBDA {
    Real sum = w.other_vector[i];
    for (int e = ages * w.step_edges - 1; e >= w.step_edges; --e)
      sum = sum + abs(w.edges[e * w.n + i]);
    w.other_vector[i] = sum;
  });
  for (int i = 0; i < n; ++i) {
    for (int k = 0; k < w.plan.disturbances; ++k) {
      const Real entry = pushed_edge(w, k, i, elapsed);
      assign(where, w.edges[(n + k) * n + i], entry);
      newest[i] = newest[i] - abs(entry);
      recent[i] = fma(recent[i], 0x1p-51, recent[i]);
    }
    assign(where, w.edges[i * n + i], newest[i]);
  }
  assign(where, w.recent, recent, n);

  const Column& error = w.image.state;
  const Reals along = w.vector;
  Real total = 0.0;
  for (int c = 0; c < n; ++c) {
    along[c] = 0.0;
    for (int i = 0; i < n; ++i) along[c] = fma(abs(turn.axes[c * n + i]), recent[i], along[c]);
    if (w.plan.disturbances > 0) along[c] = project_edges(w, turn, c, ages);
    total = total + along[c];
  }
  for (int i = 0; i < n; ++i) {
    const Real better = min(fma(turn.skew, total, along[i]) + w.aged.along[i], error.along[i]);
    const Real share = min(better / error.along[i], 1.0);
    w.image.noise[i] = w.image.noise[i] * share;
    w.image.rounding[i] = w.image.rounding[i] * share;
    error.along[i] = better;
    error.axes[i] = min(recent[i] + w.aged.axes[i], error.axes[i]);
  }
  if (w.plan.disturbances == 0) return;
  for (int i = 0; i < w.step_edges; ++i) free_oldest_edge(w, where, i);
}

}  // namespace FC_TARGET
