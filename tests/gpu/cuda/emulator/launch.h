// What runtime.c and warp.c share. machine.py mirrors the structs.
#pragma once
#include "runtime.h"

enum { WARP = 32, STACK_SIZE = 1 << 16, BEFORE_LAUNCH = 1 };

struct Region {
  u8* bytes;
  u64* stamps;  // For each 4 bytes: 0 if never written, else the stamp of the last write.
  u64 size, space, read_only;
};

// Of a run of instructions without a branch. A warp issues it as often as its busiest thread runs
// it between two meetings.
struct Tally {
  u64 runs, issues, meeting, thread, own, most;
};

struct Launch {
  struct Region regions[SHARED_REGION];
  u64 shared_sizes[SHARED_VARIABLES];
  struct Tally* tallies;
  u64 blocks, block_size, cycles_per_operation;
  // A thread's stamp is this plus its number. It rises by WARP with each block and each barrier.
  u64 epoch;
  u64 meetings, global_bytes, local_bytes, shared_bytes;
  char fault[200];
};

#pragma GCC visibility push(hidden)
extern struct Launch* launch;
extern u64 launch_epoch, block_epoch, operations;
extern u8* stack;

_Noreturn void fault(const char* what, u64 address, int line);
#pragma GCC visibility pop
