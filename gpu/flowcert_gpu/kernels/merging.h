// Makes room in a full history by merging edges that are nearly parallel (Lemma 21). Disturbances
// add much at every step, and the aged error's frame would wrap it.
#pragma once
#include "frame.h"

namespace FC_TARGET {

// An edge's partner, with their squared lengths and their product in the states' scales.
struct Match {
  Real place = 0.0;  // 0 for none.
  Real own = 0.0, other = 0.0, overlap = 0.0;
  Real loss = kLargest;  // The square of the shorter one's part across the longer.
};

// Among the edges that are neither of the two newest steps nor of the oldest.
FC_FUNCTION Match match_estimate(const Workspace& w, Reals edge) {
  constexpr double kLeast = 0x1p-400, kWidestSquaredSine = 0x1p-4;
  const int n = w.n;
  const Reals scaled = w.vector;
  for (int i = 0; i < n; ++i) scaled[i] = edge[i] * w.inverse_scales[i];
  Match match;
  match.own = dot(scaled, scaled, n);
  Real place = double(2 * w.step_edges);
  for (int e = 2 * w.step_edges; e < (w.plan.history - 1) * w.step_edges;
       ++e, place = place + 1.0) {
    Real overlap = 0.0, other = 0.0;
    for (int i = 0; i < n; ++i) {
      const Real entry = w.edges[e * n + i] * w.inverse_scales[i];
      overlap = fma(entry, scaled[i], overlap);
      other = fma(entry, entry, other);
    }
    const Real both = match.own * other, area = fnma(overlap, overlap, both);
    const Real longer = max(match.own, other);
    const Mask better = (area < match.loss * longer) & (area < both * kWidestSquaredSine) &
                        (min(match.own, other) > kLeast);
    if (!any(better)) continue;
    assign(better, match.loss, area / longer);
    assign(better, match.place, place);
    assign(better, match.overlap, overlap);
    assign(better, match.other, other);
  }
  return match;
}

// Moves an edge into its partner. What lies across them goes to the newest step's box.
FC_FUNCTION void merge_edge(const Workspace& w, Mask where, Reals edge, const Match& match) {
  const int n = w.n;
  const Real ratio = match.overlap / max(match.own, match.other);
  const Mask own_is_longer = match.own > match.other;
  Real place = double(2 * w.step_edges);
  for (int e = 2 * w.step_edges; e < (w.plan.history - 1) * w.step_edges;
       ++e, place = place + 1.0) {
    const Mask merges = where & (match.place == place);
    if (!any(merges)) continue;
    for (int i = 0; i < n; ++i) {
      const Real a = edge[i], b = w.edges[e * n + i];
      const Real longer = select(own_is_longer, a, b), shorter = select(own_is_longer, b, a);
      const Real merged = longer * (abs(ratio) + 1.0), across = abs(fnma(ratio, longer, shorter));
      const Real left_over = across + fma(abs(merged) + across, 0x1p-51, 0x1p-1000);
      const Real box = w.edges[i * n + i] + left_over;
      const Real growth = (((abs(merged) + box) - abs(a)) - abs(b)) - w.edges[i * n + i];
      assign(merges, w.edges[e * n + i], merged);
      assign(merges, edge[i], 0.0);
      assign(merges, w.edges[i * n + i], box);
      assign(merges, w.recent[i], w.recent[i] + growth);
    }
  }
}

// Merges edge i of the oldest step, or else gives it the place of a young one that loses less.
FC_FUNCTION void free_oldest_edge(const Workspace& w, Mask where, int i) {
  const int n = w.n;
  const Reals oldest = w.edges + ((w.plan.history - 1) * w.step_edges + i) * n,
              young = w.edges + (w.step_edges + i) * n;
  where = where & (dot(oldest, oldest, n) > 0x1p-400);
  if (!any(where)) return;
  const Match old_match = match_estimate(w, oldest), young_match = match_estimate(w, young);
  const Mask stays = where & (young_match.loss < old_match.loss);
  for (int j = 0; j < n; ++j) swap_where(stays, oldest[j], young[j]);
  if (any(stays)) merge_edge(w, stays, oldest, young_match);
  if (any(where & ~stays)) merge_edge(w, where & ~stays, oldest, old_match);
}

}  // namespace FC_TARGET
