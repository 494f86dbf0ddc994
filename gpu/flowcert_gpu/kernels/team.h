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
    const bool fits = FC_SHARED_CELLS == FC_CELLS || first + i < FC_SHARED_CELLS;
    return fits ? shared_cells[place] : device_cells[place];
  }
  FC_INLINE constexpr Reals operator+(long long i) const { return {first + int(i)}; }
};

// The one `Workspace`, or its `Basis`, as a constant.
template <class Context>
FC_INLINE const Context& planned();

struct Errand {
  void (*perform)();  // Null sends the team home.
  long long closure[7];
};
__shared__ Errand errands[FC_BOXES];

template <class Context, class Body>
FC_FUNCTION void perform_errand() {
  Body body = *reinterpret_cast<const Body*>(errands[box_in_block()].closure);
  body(planned<Context>(), member_of_team());
}

// Leaders and other members meet in this one function, so that they run an errand in step.
FC_FUNCTION bool serve() {
  sync_team();
  void (*const perform)() = errands[box_in_block()].perform;
  if (perform) perform();
  sync_team();
  return perform;
}

template <class Context, class Body>
FC_INLINE void together(const Context&, Body body) {
  static_assert(sizeof(Body) <= sizeof(Errand::closure));
  Errand& errand = errands[box_in_block()];
  errand.perform = perform_errand<Context, Body>;
  ::new (errand.closure) Body(body);
  serve();
}

#else

constexpr int kTeam = 1;
FC_INLINE void sync_team() {}

// A run of `Real`s in the workspace.
struct Reals {
  Real* first = nullptr;
  FC_INLINE Real& operator[](int i) const { return first[(long long)i * kStride]; }
  FC_INLINE constexpr Reals operator+(long long i) const { return {first + i * kStride}; }
};

// Each member calls `body(context, member)`. It captures values only, and uses neither `any` nor
// the team. A member may read what another wrote only after `sync_team`.
template <class Context, class Body>
FC_INLINE void together(const Context& context, Body body) {
  body(context, 0);
}

#endif

// Calls `body(context, i)` for each i below `count`, in any order.
template <class Context, class Body>
FC_INLINE void each(const Context& context, int count, Body body) {
  together(context, [count, body](const Context& context, int member) FC_LAMBDA {
    for (int i = member; i < count; i += kTeam) body(context, i);
  });
}

// A member's share of a matrix's entries.
template <class Body>
FC_INLINE void for_entries(int member, int rows, int columns, Body body) {
  if (kTeam > 1) {
    for (int i = member; i < rows * columns; i += kTeam) body(i / columns, i % columns);
    return;
  }
  for (int row = 0; row < rows; ++row) {
    for (int column = 0; column < columns; ++column) body(row, column);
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
