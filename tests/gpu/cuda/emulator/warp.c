// Runs a block's threads in turn, each until it waits for others. A block is at most one warp.
#include <fenv.h>
#include <setjmp.h>
#include <stdio.h>
#include <ucontext.h>

#include "launch.h"

enum State { READY, AT_BARRIER, AT_VOTE, ENDED };

struct Thread {
  enum State state;
  u32 mask;
  int line, vote;
  u64 stack_top, operations;
  jmp_buf place;
  u8 stack[STACK_SIZE];
};

struct Launch* launch;
u64 thread_in_block, block_number, block_size, stack_top, launch_epoch, block_epoch, operations;
u8 *at, *stack;
static struct Thread threads[WARP];
static u8 host_stacks[WARP][1 << 22];
static jmp_buf scheduler, on_fault;
static void (*kernel)(u8**);
static u8** arguments;

_Noreturn void fault(const char* what, u64 address, int line) {
  snprintf(launch->fault, sizeof launch->fault,
           "%s: region %d, offset %lld, thread %d, line %d of the PTX", what,
           (int)((address + REGION(1) / 2) >> REGION_BITS),
           (long long)((s64)(address << (64 - REGION_BITS)) >> (64 - REGION_BITS)),
           (int)(block_number * block_size + thread_in_block), line);
  _longjmp(on_fault, 1);
}

u64 clock_now(void) { return operations * launch->cycles_per_operation; }

void tally(int number) {
  struct Tally* t = launch->tallies + number;
  if (t->meeting != launch->meetings) t->meeting = launch->meetings, t->most = t->own = 0;
  if (t->thread != thread_in_block) t->thread = thread_in_block, t->own = 0;
  ++t->runs;
  if (++t->own > t->most) t->most = t->own, ++t->issues;
}

static int wait_in(enum State state, u32 mask, int vote, int line) {
  struct Thread* self = threads + thread_in_block;
  if (!(mask >> thread_in_block & 1)) fault("a thread is not in its own mask", 0, line);
  self->state = state, self->mask = mask, self->vote = vote, self->line = line;
  self->stack_top = stack_top, self->operations = operations;
  if (!_setjmp(self->place)) _longjmp(scheduler, 1);
  return self->vote;
}

void barrier(u32 mask, int line) { wait_in(AT_BARRIER, mask, 0, line); }
u64 vote_any(u64 vote, u32 mask, int line) { return wait_in(AT_VOTE, mask, vote != 0, line); }

static void live(void) {
  for (;;) {
    wait_in(ENDED, ~0u, 0, 0);
    kernel(arguments);
  }
}

static void resume(u64 number) {
  struct Thread* thread = threads + number;
  thread_in_block = number, stack = thread->stack;
  stack_top = thread->stack_top, operations = thread->operations;
  if (!_setjmp(scheduler)) _longjmp(thread->place, 1);
}

// Lets the threads go on that wait with `first`, if all have come. A vote orders no memory.
static int release(const struct Thread* first) {
  u32 living = 0;
  int any = 0;
  for (u64 i = 0; i < block_size; ++i) {
    const struct Thread* other = threads + i;
    living |= (u32)(other->state != ENDED) << i;
    if (other->state == ENDED || !(first->mask >> i & 1)) continue;
    if (other->state != first->state || other->mask != first->mask) return 0;
    if (first->state == AT_VOTE && other->line != first->line) return 0;
    any |= other->vote;
  }
  if (first->state == AT_BARRIER) {
    if (living & ~first->mask) fault("a barrier for a part of the warp", 0, first->line);
    launch->epoch += WARP;
  }
  for (u64 i = 0; i < block_size; ++i) {
    if ((living & first->mask) >> i & 1) threads[i].state = READY, threads[i].vote = any;
  }
  return 1;
}

static void run_block(void) {
  block_epoch = launch->epoch += WARP;
  for (u64 i = 0; i < block_size; ++i) threads[i].state = READY, threads[i].stack_top = 0;
  for (;;) {
    ++launch->meetings;
    for (u64 i = 0; i < block_size; ++i) {
      if (threads[i].state == READY) resume(i);
    }
    const struct Thread* stuck = 0;
    for (u64 i = 0; i <= block_size; ++i) {
      if (i == block_size && stuck) fault("threads wait for each other", 0, stuck->line);
      if (i == block_size) return;
      if (threads[i].state == ENDED) continue;
      if (release(stuck = threads + i)) break;
    }
  }
}

static void start_thread(u64 number) {
  static ucontext_t context;
  thread_in_block = number;
  getcontext(&context);
  context.uc_stack = (stack_t){.ss_sp = host_stacks[number], .ss_size = sizeof host_stacks[0]};
  makecontext(&context, live, 0);
  if (!_setjmp(scheduler)) setcontext(&context);
}

void run_launch(struct Launch* given, void (*entry)(u8**), u8** given_arguments) {
  static fenv_t saved;
  launch = given, kernel = entry, arguments = given_arguments;
  block_size = launch->block_size, launch_epoch = launch->epoch += WARP;
  fegetenv(&saved);
  fesetenv(FE_DFL_ENV);
  fesetround(FE_UPWARD);
  if (!_setjmp(on_fault)) {
    if (block_size > WARP) fault("a block of more than a warp", 0, 0);
    for (u64 i = 0; i < block_size; ++i) start_thread(i);
    for (block_number = 0; block_number < launch->blocks; ++block_number) run_block();
  }
  fesetenv(&saved);
}
