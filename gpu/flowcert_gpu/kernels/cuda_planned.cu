// The CUDA kernel for one plan, which flowcert_gpu/cuda/source.py gives as constants. A block is
// FC_BOXES teams, as team.h describes. Its arguments are those of the interpreter's kernel.
#include "batch.h"

#define FC_KERNEL extern "C" __global__ void __launch_bounds__(32, 1)

using namespace FC_TARGET;

template <class Target, class Source>
FC_INLINE void copy_as_block(Target* target, const Source* source, int count) {
  for (int i = threadIdx.x; i < count; i += kTeam * FC_BOXES) target[i] = source[i];
}

// Calls `kept(i)` for each cell in shared memory that must outlast a launch, and `scratch(i)` for
// the others: the series of models, which every step makes anew.
template <class Kept, class Scratch>
FC_INLINE void for_shared_cells(Kept kept, Scratch scratch) {
  constexpr int begin = kWorkspace.model_terms.first * FC_BOXES;
  constexpr int end = begin + kWorkspace.plan.series_cells * FC_BOXES;
  for (int i = threadIdx.x; i < FC_SHARED_CELLS * FC_BOXES; i += kTeam * FC_BOXES) {
    i < begin || i >= end ? kept(i) : scratch(i);
  }
}

// Steps until `cycles` of the clock have passed. The next launch goes on from `memory`.
FC_KERNEL integrate_boxes(const int* plan, const double* settings, const double* boxes,
                          double* reports, double* models, unsigned long long* counters,
                          double* memory, long long size, long long count, int with_models,
                          unsigned long long cycles) {
  Real* const cells = reinterpret_cast<Real*>(memory) + blockIdx.x * size * FC_BOXES;
  for_shared_cells([&](int i) { shared_cells[i] = cells[i]; },
                   [](int i) { shared_cells[i] = 0.0; });
  copy_as_block(shared_numbers, settings, FC_NUMBERS);
  if (FC_PRODUCTS > 0) {
    copy_as_block(shared_products, plan + kWorkspace.basis[0].products, FC_PRODUCTS);
  }
  if (threadIdx.x == 0) device_cells = cells;
  sync_team();

  work_as_team([&] {
    const Batch batch{plan,  settings, boxes, reports, with_models ? models : nullptr,
                      count, counters};
    const unsigned long long began = clock64();
    while (run_batch(kWorkspace, batch, 1) && !any(every_lane(clock64() - began >= cycles))) {
    }
  });
  for_shared_cells([&](int i) { cells[i] = shared_cells[i]; }, [](int) {});
}
