// Judges the cells that cells.h has bounded. A cell is settled if all its bounds are finite and
// tight enough, and the claims are decided. Any other is left open, for the host to look into.
#pragma once
#include "reading.h"

namespace flowcert {

// As flowcert_core.verdicts.Verdict. The last stands for any cell that is left open.
enum Verdict { kEnclosed, kProved, kRefuted, kOpen };

// Boxes of the job, each known by its place in their order. They are either listed, with a row of
// `inputs` ends and one `index` each. Or they are the cells of `blocks`, and then each entry of
// the three arrays is one side of a cell, and a cell's index is the sum of its sides'.
struct Cells {
  const double *lo, *hi;
  const long long* index;
  const long long* blocks;      // For each block and input: its first side, and how many. Or null.
  const long long* block_ends;  // In places. The last input varies fastest.
  long long block_count;
  const long long *run_nodes, *run_ends;  // Runs of cells, and the node that holds each.
  long long run_count;
};

// The first of some rising ends that lies beyond `place`.
FC_PLAIN long long run_of(const long long* ends, long long count, long long place) {
  long long first = 0, last = count - 1;
  while (first < last) {
    const long long middle = (first + last) / 2;
    if (ends[middle] > place) {
      last = middle;
    } else {
      first = middle + 1;
    }
  }
  return first;
}

// Writes a cell as a row of `CellBatch`, and returns its index.
FC_PLAIN long long load_cell(const Cells& cells, int inputs, long long place, double* row) {
  row[2 * inputs] = double(cells.run_nodes[run_of(cells.run_ends, cells.run_count, place)]);
  if (!cells.blocks) {
    for (int j = 0; j < inputs; ++j) {
      row[2 * j] = cells.lo[place * inputs + j];
      row[2 * j + 1] = cells.hi[place * inputs + j];
    }
    return cells.index[place];
  }
  const long long block = run_of(cells.block_ends, cells.block_count, place);
  unsigned rest = unsigned(place - (block ? cells.block_ends[block - 1] : 0));
  long long index = 0;
  for (int j = inputs - 1; j >= 0; --j) {
    long long side = cells.blocks[2 * (block * inputs + j)];
    const unsigned count = unsigned(cells.blocks[2 * (block * inputs + j) + 1]);
    if (count > 1) {
      side += rest % count;
      rest /= count;
    }
    row[2 * j] = cells.lo[side];
    row[2 * j + 1] = cells.hi[side];
    index += cells.index[side];
  }
  return index;
}

// `bounds` are the cell's, from `CellBatch`, and `report` and `floors` its node's. A column is
// tight if each end lies within its floor, and `share` of the width, of what is reached; with no
// `floors` any will do. Unless the cell is left open, `lo` and `hi` get its columns.
FC_PLAIN Verdict judge_cell(const Reading& reading, const double* report, const double* bounds,
                            const double* floors, double share, double* lo, double* hi) {
  if (report[kReason] != double(kNone)) return kOpen;
  bool proved = true, refuted = false;
  for (int q = 0; q < reading.quantities; ++q) {
    const Quantity& quantity = reading[q];
    const double *lower = bounds + 4 * quantity.lower_model,
                 *upper = bounds + 4 * quantity.upper_model;
    const double low = lower == upper ? lower[2] : -lower[3], high = upper[3];
    double least = lower == upper ? lower[0] : -lower[1], most = upper[1];
    const double node_lo = reading.lo(report, q), node_hi = reading.hi(report, q);
    if (quantity.role == kEntry && node_lo > node_hi) {  // Every orbit has ended before it.
      lo[q] = node_lo;
      hi[q] = node_hi;
      continue;
    }
    if (!is_bounded(most - least) || !is_bounded(node_hi - node_lo)) return kOpen;
    least = least > node_lo ? least : node_lo;
    most = most < node_hi ? most : node_hi;
    if (!(least <= most)) return kOpen;
    if (q >= reading.columns) {
      const bool strict = quantity.role == kStrictLink || quantity.role == kStrictGoal;
      const bool goal = quantity.role == kGoal || quantity.role == kStrictGoal;
      const double bottom = goal ? -most : least, top = goal ? -least : most;
      proved = proved && (strict ? top < 0.0 : top <= 0.0);
      refuted = refuted || (strict ? bottom >= 0.0 : bottom > 0.0);
      continue;
    }
    if (floors) {
      const double allowed = (high > low ? high - low : 0.0) * share + floors[q];
      if (low - least > allowed || most - high > allowed) return kOpen;
    }
    lo[q] = least == 0.0 ? 0.0 : least;  // One zero.
    hi[q] = most == 0.0 ? 0.0 : most;
  }
  if (reading.quantities == reading.columns) return kEnclosed;
  return refuted ? kRefuted : proved ? kProved : kOpen;
}

}  // namespace flowcert
