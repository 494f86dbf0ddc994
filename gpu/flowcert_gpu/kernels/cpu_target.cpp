// Compiled once for each CPU target, each in a namespace of its own. It uses nothing from the
// standard library, since the linker would share that code between instruction sets.
#include "cpu_target.h"

#include "cells.h"
#include "probe.h"

namespace FC_TARGET {

static long long workspace_size(const int* plan, const double* settings) {
  Real origin;
  return Workspace(plan, settings, {&origin}).size;
}

static long long cell_size(const int* plan) {
  return cell_workspace_size(*reinterpret_cast<const Plan*>(plan));
}

static bool run(const Batch& batch, void* memory, int rounds) {
  return run_batch(Workspace(batch.plan, batch.settings, {static_cast<Real*>(memory)}), batch,
                   rounds);
}

static void bound(const CellBatch& batch, void* memory, long long first) {
  bound_cells(batch, static_cast<Real*>(memory), first);
}

}  // namespace FC_TARGET

const flowcert::CpuTarget flowcert::FC_NAME = {FC_TARGET::kLanes,    FC_TARGET::workspace_size,
                                               FC_TARGET::cell_size, FC_TARGET::run,
                                               FC_TARGET::bound,     FC_TARGET::probe};
