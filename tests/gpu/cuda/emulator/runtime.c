// Checked memory and rounded arithmetic for translated PTX. machine.py mirrors the structs.
#include "runtime.h"

#include <fenv.h>
#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

struct Region {
  u8* bytes;
  u32* stamps;  // For each 4 bytes: 0 if never written, else who wrote them last.
  u64 size, space, read_only;
};

struct Counts {
  u64 arithmetic, divisions, comparisons, global_loaded, global_stored, local_bytes;
};

struct Launch {
  struct Region regions[LOCAL_REGION];
  u64 blocks, block_size, cycles_per_operation;
  u64 first_stamp;  // Thread i writes first_stamp + i. Lower stamps are from before this launch.
  struct Counts counts;
  char fault[200];
};

enum { STACK_SIZE = 1 << 16, BEFORE_LAUNCH = 1 };

u64 thread_in_block, block_number, block_size, stack_top;
u8* at;
static struct Launch* launch;
static u64 operations, stamp;
static u8 stack[STACK_SIZE];
static jmp_buf on_fault;

static _Noreturn void fault(const char* what, u64 address, int line) {
  snprintf(launch->fault, sizeof launch->fault,
           "%s: region %d, offset %lld, thread %d, line %d of the PTX", what,
           (int)((address + REGION(1) / 2) >> REGION_BITS),
           (long long)((s64)(address << (64 - REGION_BITS)) >> (64 - REGION_BITS)),
           (int)(stamp - launch->first_stamp), line);
  longjmp(on_fault, 1);
}

u64 clock_now(void) { return operations * launch->cycles_per_operation; }

u64 push(u64 size, u64 alignment) {
  const u64 start = (stack_top + alignment - 1) / alignment * alignment;
  stack_top = start + size;
  if (stack_top > STACK_SIZE) fault("stack overflow", REGION(LOCAL_REGION) + start, 0);
  memset(stack + start, 0xa5, size);  // Padding may be copied, but must not matter.
  return REGION(LOCAL_REGION) + start;
}

static inline u8* checked(enum Space space, u64 address, u64 size, int line, int writing) {
  const u64 number = address >> REGION_BITS, offset = address - REGION(number);
  ++operations;
  if (offset & (size - 1)) fault("misaligned access", address, line);
  if (number == (space == LOCAL ? LOCAL_REGION : space == GENERIC ? GENERIC_LOCAL_REGION : ~0ull)) {
    if (offset + size > stack_top) fault("access outside the stack", address, line);
    launch->counts.local_bytes += size;
    return stack + offset;
  }
  if (number >= LOCAL_REGION) fault("access out of bounds", address, line);
  const struct Region* region = &launch->regions[number];
  if (offset + size > region->size) fault("access out of bounds", address, line);
  if (space != GENERIC && space != region->space) fault("wrong address space", address, line);
  if (writing && region->read_only) fault("write to a constant array", address, line);
  if (!region->stamps) return region->bytes + offset;
  for (u64 word = offset / 4; word * 4 < offset + size; ++word) {
    const u32 writer = region->stamps[word];
    if (writer >= launch->first_stamp && writer != stamp) fault("race", address, line);
    if (!writing && !writer) fault("read of memory that was never written", address, line);
    if (writing) region->stamps[word] = stamp;
  }
  // The plan and the settings are the same for a whole warp, and stay in the cache.
  if (writing) launch->counts.global_stored += size;
  if (!writing && !region->read_only) launch->counts.global_loaded += size;
  return region->bytes + offset;
}

u8* readable(enum Space space, u64 address, u64 size, int line) {
  return checked(space, address, size, line, 0);
}

u8* writable(enum Space space, u64 address, u64 size, int line) {
  return checked(space, address, size, line, 1);
}

u64 atomic_add(u64 address, u64 amount, int line) {
  const u64 old = *(any64*)readable(GLOBAL, address, 8, line);
  *(any64*)writable(GLOBAL, address, 8, line) = old + amount;
  u32* stamps = launch->regions[address >> REGION_BITS].stamps + address % REGION(1) / 4;
  stamps[0] = stamps[1] = BEFORE_LAUNCH;  // Atomic operations do not race.
  return old;
}

u64 insert_field(u64 field, u64 base, u64 position, u64 length) {
  if (position >= 64) return base;
  const u64 mask = (length >= 64 ? ~0ull : (1ull << length) - 1) << position;
  return (base & ~mask) | (field << position & mask);
}

u64 permute_bytes(u64 a, u64 b, u64 selectors) {
  const u64 bytes = b << 32 | (u32)a;
  u64 result = 0;
  for (int i = 0; i < 4; ++i, selectors >>= 4) {
    const u8 byte = bytes >> 8 * (selectors & 7);
    result |= (u64)(u8)(selectors & 8 ? (s8)byte >> 7 : byte) << 8 * i;
  }
  return result;
}

static inline double real(u64 bits) {
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

// A GPU's NaNs need not be the CPU's, so give one that differs in sign and in payload.
static inline u64 bits_of(double x) {
  u64 bits;
  memcpy(&bits, &x, sizeof x);
  return x == x ? bits : 0x7fffffffffffffffu;
}

// A launch runs with upward rounding. The volatiles keep the operation between the two switches.
#define ROUNDED(counter, first, operation)                                          \
  static const int modes[] = {FE_UPWARD, FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD}; \
  ++operations, ++launch->counts.counter;                                           \
  if (rounding != UPWARD) fesetround(modes[rounding]);                              \
  volatile __typeof__(first) x = first;                                             \
  volatile double result = operation;                                               \
  if (rounding != UPWARD) fesetround(FE_UPWARD);                                    \
  return bits_of(result)

u64 f64_add(enum Rounding rounding, u64 a, u64 b) { ROUNDED(arithmetic, real(a), x + real(b)); }
u64 f64_sub(enum Rounding rounding, u64 a, u64 b) { ROUNDED(arithmetic, real(a), x - real(b)); }
u64 f64_mul(enum Rounding rounding, u64 a, u64 b) { ROUNDED(arithmetic, real(a), real(b) * x); }
u64 f64_div(enum Rounding rounding, u64 a, u64 b) { ROUNDED(divisions, real(a), x / real(b)); }
u64 f64_rcp(enum Rounding rounding, u64 a) { ROUNDED(divisions, real(a), 1.0 / x); }
u64 f64_sqrt(enum Rounding rounding, u64 a) { ROUNDED(divisions, real(a), sqrt(x)); }
u64 f64_from_integer(enum Rounding rounding, s64 a) { ROUNDED(arithmetic, a, (double)x); }
u64 f64_fma(enum Rounding rounding, u64 a, u64 b, u64 c) {
  ROUNDED(arithmetic, real(a), fma(x, real(b), real(c)));
}

u64 f64_truncate(u64 a) {
  if (!(fabs(real(a)) < 0x1p63)) fault("conversion of a double that is out of range", 0, 0);
  return (s64)real(a);
}

u64 f64_compare(int holds_for, u64 a, u64 b) {
  ++operations, ++launch->counts.comparisons;
  const double x = real(a), y = real(b);
  return (holds_for & (x < y ? LESS : x == y ? EQUAL : x > y ? MORE : UNORDERED)) != 0;
}

// It drops a NaN, and takes -0 to be less than +0.
u64 f64_extreme(enum Order wanted, u64 a, u64 b) {
  if (f64_compare(wanted, a, b) || isnan(real(b))) return bits_of(real(a));
  return real(a) != real(b) ? b : wanted == LESS ? a | b : a & b;
}

static void run_threads(void (*kernel)(u8**), u8** arguments) {
  block_size = launch->block_size;
  for (u64 thread = 0; thread < launch->blocks * block_size; ++thread) {
    block_number = thread / block_size, thread_in_block = thread % block_size;
    stamp = launch->first_stamp + thread, stack_top = 0;
    kernel(arguments);
  }
}

void run_launch(struct Launch* given, void (*kernel)(u8**), u8** arguments) {
  static fenv_t saved;
  launch = given;
  fegetenv(&saved);
  fesetenv(FE_DFL_ENV);
  fesetround(FE_UPWARD);
  if (!setjmp(on_fault)) run_threads(kernel, arguments);
  fesetenv(&saved);
}
