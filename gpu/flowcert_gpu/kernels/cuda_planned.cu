// The CUDA kernel for one plan, which flowcert_gpu/cuda/source.py gives as constants. A block is
// FC_BOXES teams, as team.h describes. Its arguments are those of the interpreter's kernel.
#include "batch.h"

#define FC_KERNEL extern "C" __global__ void __launch_bounds__(32, 1)

using namespace FC_TARGET;

template <class Target, class Source>
FC_INLINE void copy_as_block(Target* target, const Source* source, int count) {
  for (int i = threadIdx.x; i < count; i += kTeam * FC_BOXES) target[i] = source[i];
}

// Steps until `cycles` of the clock have passed. The next launch goes on from `memory`.
FC_KERNEL integrate_boxes(const int* plan, const double* settings, const double* boxes,
                          double* reports, double* models, unsigned long long* counters,
                          double* memory, long long size, long long count, int with_models,
                          unsigned long long cycles) {
  Real* const cells = reinterpret_cast<Real*>(memory) + blockIdx.x * size * FC_BOXES;
  copy_as_block(shared_cells, cells, FC_SHARED_CELLS * FC_BOXES);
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
  copy_as_block(cells, shared_cells, FC_SHARED_CELLS * FC_BOXES);
}
