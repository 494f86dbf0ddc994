// The CUDA kernels that serve any plan. A block is one warp, and a thread is one lane.
#include "cells.h"
#include "probe.h"

// 16 warps on a multiprocessor leave each thread 128 registers. docs/gpu.md has the trade-off.
#ifndef FC_RESIDENT_WARPS
#define FC_RESIDENT_WARPS 16
#endif
#define FC_KERNEL extern "C" __global__ void __launch_bounds__(32, FC_RESIDENT_WARPS)

using namespace FC_TARGET;

FC_INLINE long long thread_number() { return (long long)blockIdx.x * kStride + threadIdx.x; }

// This thread's part of `memory`, which has `size` doubles for each.
FC_INLINE Real* own_part(double* memory, long long size) {
  return reinterpret_cast<Real*>(memory) + blockIdx.x * size * kStride + threadIdx.x;
}

// Steps until `cycles` of the clock have passed. The next launch goes on from `memory`.
FC_KERNEL integrate_boxes(const int* plan, const double* settings, const double* boxes,
                          double* reports, double* models, unsigned long long* counters,
                          double* memory, long long size, long long count, int with_models,
                          unsigned long long cycles) {
  // A warp waits while any of its threads changes boxes, so they all do it in the same rounds.
  constexpr unsigned kRoundsPerChange = 4;
  const Batch batch{plan,  settings, boxes, reports, with_models ? models : nullptr,
                    count, counters};
  const Workspace w(plan, settings, {own_part(memory, size)});
  const unsigned long long began = clock64();
  for (unsigned round = 0;; ++round) {
    if (round % kRoundsPerChange == 0 || any(w.in_phase(kRunning))) {
      if (!run_batch(w, batch, 1)) return;
    }
#if __CUDA_ARCH__ >= 700  // Before that, a warp's threads cannot drift apart.
    __syncwarp();
#endif
    if (clock64() - began >= cycles) return;
  }
}

// One cell for each thread, from number `first` on.
FC_KERNEL bound_node_cells(const int* plan, const double* nodes, const double* models,
                           const double* cells, double* bounds, double* memory, long long size,
                           long long count, long long first) {
  const long long cell = first + thread_number();
  if (cell >= count) return;
  bound_cells({plan, nodes, models, cells, bounds, count}, own_part(memory, size), cell);
}

FC_KERNEL probe_rows(const double* rows, double* results, long long count, int op, int exponent) {
  const long long row = thread_number();
  if (row < count) probe(op, exponent, 0, rows + 4 * row, results + 2 * row);
}
