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

extern const CpuTarget avx512, avx2, avx128, neon, portable;

// Turns off flush-to-zero on this thread. Standard C++ has no word for it.
inline void keep_subnormals() {
#if defined(__x86_64__)
  constexpr unsigned kFlushToZero = 0x8000, kDenormalsAreZero = 0x40;
  __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() & ~(kFlushToZero | kDenormalsAreZero));
#elif defined(__aarch64__)
  constexpr unsigned long long kFlushToZero = 1 << 24, kFlushInputsToZero = 1;
  unsigned long long control;
  __asm__ volatile("mrs %0, fpcr" : "=r"(control));
  __asm__ volatile("msr fpcr, %0" : : "r"(control & ~(kFlushToZero | kFlushInputsToZero)));
#endif
}

}  // namespace flowcert
