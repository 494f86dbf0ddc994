// The entry points that each CPU target offers. All but the sizes need upward rounding.
#pragma once
#include "plan.h"

namespace flowcert {

struct CpuTarget {
  int lanes;
  // In doubles for each lane.
  long long (*workspace_size)(const int* plan, const double* settings);
  long long (*cell_workspace_size)(const int* plan);
  bool (*run_batch)(const Batch& batch, void* memory, int rounds);
  void (*bound_cells)(const CellBatch& batch, void* memory, long long first);
  void (*probe)(int op, int exponent, int fewer, const double* row, double* result);
};

extern const CpuTarget avx512, avx2, portable;

}  // namespace flowcert
