// Where a box's workspace lies, and which threads work on it. None of this changes a result.
//
// On the CPU, and in the CUDA interpreter, a box has one thread. A kernel that is compiled for one
// plan (FC_PLAN) keeps FC_BOXES workspaces in a block's shared memory, and gives each a team. Its
// first member leads: it runs the code, in step with the other leaders as if they were lanes, and
// hands loops to the whole team.
#pragma once
#include "lane.h"

namespace FC_TARGET {

#ifdef FC_PLAN

constexpr int kTeam = 32 / FC_BOXES;
constexpr bool kPartlyFar = FC_SHARED_CELLS < FC_CELLS;  // In device memory.
FC_INLINE int box_in_block() { return threadIdx.x % FC_BOXES; }
FC_INLINE int member_of_team() { return threadIdx.x / FC_BOXES; }
FC_INLINE void sync_team() { __syncwarp(0xffffffffu >> (32 - kTeam * FC_BOXES)); }

extern __shared__ Real shared_cells[];
__shared__ Real* device_cells;  // The block's, for what does not fit in shared memory.

// A run of `Real`s in the workspace.
struct Reals {
  int first = 0;
  FC_INLINE Real& operator[](int i) const {
    const int place = (first + i) * FC_BOXES + box_in_block();
    if (!kPartlyFar) return shared_cells[place];
    Real *const near = shared_cells, *const far = device_cells;
    return (first + i < FC_SHARED_CELLS ? near : far)[place];
  }
  FC_INLINE constexpr Reals operator+(long long i) const { return {first + int(i)}; }
};

#else

constexpr int kTeam = 1;
constexpr bool kPartlyFar = false;
FC_INLINE void sync_team() {}

// A run of `Real`s in the workspace.
struct Reals {
  Real* first = nullptr;
  FC_INLINE Real& operator[](int i) const { return first[(long long)i * kStride]; }
  FC_INLINE constexpr Reals operator+(long long i) const { return {first + i * kStride}; }
};

#endif

// Each loop that a team shares has a name. A pointer to it would cost spills on every call.
enum Errand {
  kClearCells,
  kCopyCells,
  kResizeModel,
  kAddMultiple,
  kDoubleSums,
  kMultiply,
  kTakeSums,
  kEnclosedColumns,
  kMajorantColumns,
  kBoundColumns,
  kMoveMatrix,
  kMoveFrame,
  kTransfer,
  kMoveEdges,
  kSumEdges,
  kAcceptImage,
  kNoErrand
};

// With a plan, the one `Workspace`, or its `Basis`, as a constant.
template <class Context>
FC_INLINE const Context& planned();

#if defined(FC_PLAN) && FC_BOXES <= 16

struct Order {
  Errand errand;
  long long closure[7];
};
__shared__ Order orders[FC_BOXES];

// The one use of an errand defines its `perform`, which only there can know the body's type.
#pragma nv_diag_suppress 1301  // It is meant not to be a template.
template <Errand kErrand>
struct Named {
  friend __device__ void perform(Named);
};
template <Errand kErrand, class Context, class Body>
struct Defined {
  friend __device__ void perform(Named<kErrand>) {
    const Body body = *reinterpret_cast<const Body*>(orders[box_in_block()].closure);
    body(planned<Context>(), member_of_team());
  }
};

template <int kFirst = 0>
FC_INLINE void dispatch(Errand errand) {
  if constexpr (kFirst < kNoErrand) {
    if (errand == kFirst) return perform(Named<Errand(kFirst)>());
    dispatch<kFirst + 1>(errand);
  }
}

// Leaders and other members meet in this one function, so that they run an errand in step.
FC_FUNCTION bool serve() {
  sync_team();
  const Errand errand = orders[box_in_block()].errand;
  dispatch(errand);
  sync_team();
  return errand != kNoErrand;
}

template <Errand kErrand, class Context, class Body>
FC_INLINE void together(const Context&, Body body) {
  static_assert(sizeof(Defined<kErrand, Context, Body>) && sizeof(Body) <= sizeof(Order::closure));
  orders[box_in_block()].errand = kErrand;
  ::new (orders[box_in_block()].closure) Body(body);
  serve();
}

// Every member calls this. The leader runs `lead`, and the others help until it ends.
template <class Lead>
FC_INLINE void work_as_team(Lead lead) {
  if (member_of_team() == 0) {
    lead();
    orders[box_in_block()].errand = kNoErrand;
  }
  while (serve()) {
  }
}

#else

// Each member calls `body(context, member)`. It captures values only, and uses neither `any` nor
// the team. A member may read what another wrote only after `sync_team`.
template <Errand, class Context, class Body>
FC_INLINE void together(const Context& context, Body body) {
  body(context, 0);
}

template <class Lead>
FC_INLINE void work_as_team(Lead lead) {
  lead();
  sync_team();
}

#endif

// Calls `body(context, i)` for each i below `count`, in any order.
template <Errand kErrand, class Context, class Body>
FC_INLINE void each(const Context& context, int count, Body body) {
  together<kErrand>(context, [count, body](const Context& context, int member) FC_LAMBDA {
    for (int i = member; i < count; i += kTeam) body(context, i);
  });
}

// A member's share of a matrix's entries.
template <class Body>
FC_INLINE void for_entries(int member, int rows, int columns, Body body) {
  if constexpr (kTeam > 1) {
    for (int i = member; i < rows * columns; i += kTeam) body(i / columns, i % columns);
  } else {
    for (int row = 0; row < rows; ++row) {
      for (int column = 0; column < columns; ++column) body(row, column);
    }
  }
}

FC_INLINE void fill(Reals target, int count, Real value) {
  for (int i = 0; i < count; ++i) target[i] = value;
}

FC_INLINE void copy(Reals target, Reals source, int count) {
  for (int i = 0; i < count; ++i) target[i] = source[i];
}

FC_INLINE void assign(Mask where, Reals target, Reals source, int count) {
  for (int i = 0; i < count; ++i) assign(where, target[i], source[i]);
}

}  // namespace FC_TARGET
