// Checked memory and rounded arithmetic for translated PTX.
#include <fenv.h>
#include <math.h>
#include <string.h>

#include "launch.h"

// For each 4 bytes of shared memory: the last write's stamp, and who has read them in `read_epoch`.
struct SharedWord {
  u64 written, read_epoch, readers;
};
static u8 shared[SHARED_VARIABLES << SHARED_BITS];
static struct SharedWord shared_words[sizeof shared / 4];

u64 push(u64 size, u64 alignment) {
  const u64 start = (stack_top + alignment - 1) / alignment * alignment;
  stack_top = start + size;
  if (stack_top > STACK_SIZE) fault("stack overflow", REGION(LOCAL_REGION) + start, 0);
  memset(stack + start, 0xa5, size);  // Padding may be copied, but must not matter.
  return REGION(LOCAL_REGION) + start;
}

// Another thread's write is a race unless a barrier of this block has come since.
static inline int races(u64 written) {
  if (written >= launch->epoch) return written != launch->epoch + thread_in_block;
  return written >= launch_epoch && written < block_epoch;
}

static u8* checked_shared(u64 address, u64 size, int line, int writing) {
  const u64 offset = address - REGION(SHARED_REGION), variable = offset >> SHARED_BITS;
  if (variable >= SHARED_VARIABLES ||
      offset % (1 << SHARED_BITS) + size > launch->shared_sizes[variable]) {
    fault("access out of bounds", address, line);
  }
  const u64 self = 1ull << thread_in_block;
  u64 last_written = 0;
  for (struct SharedWord* word = shared_words + offset / 4;
       word <= shared_words + (offset + size - 1) / 4; ++word) {
    if (word->read_epoch != launch->epoch) word->read_epoch = launch->epoch, word->readers = 0;
    if (word->written >= block_epoch && races(word->written)) fault("race", address, line);
    if (writing && word->readers & ~self) fault("race", address, line);
    if (writing) word->written = launch->epoch + thread_in_block;
    if (!writing) word->readers |= self;
    last_written = word->written > last_written ? word->written : last_written;
  }
  // Any part will do, since a struct's padding is read with it.
  if (last_written < block_epoch) fault("read of memory that was never written", address, line);
  launch->shared_bytes += size;
  return shared + offset;
}

static inline u8* checked(enum Space space, u64 address, u64 size, int line, int writing) {
  if (space == SHARED) address = REGION(SHARED_REGION) + (u32)address;
  const u64 number = address >> REGION_BITS, offset = address - REGION(number);
  ++operations;
  if (offset & (size - 1)) fault("misaligned access", address, line);
  if (number == SHARED_REGION && (space == SHARED || space == GENERIC)) {
    return checked_shared(address, size, line, writing);
  }
  if (number == (space == LOCAL ? LOCAL_REGION : space == GENERIC ? GENERIC_LOCAL_REGION : ~0ull)) {
    if (offset + size > stack_top) fault("access outside the stack", address, line);
    launch->local_bytes += size;
    return stack + offset;
  }
  if (number >= SHARED_REGION) fault("access out of bounds", address, line);
  const struct Region* region = &launch->regions[number];
  if (offset + size > region->size) fault("access out of bounds", address, line);
  if (space != GENERIC && space != region->space) fault("wrong address space", address, line);
  if (writing && region->read_only) fault("write to a constant array", address, line);
  if (space != CONST) launch->global_bytes += size;
  if (!region->stamps) return region->bytes + offset;
  for (u64 word = offset / 4; word * 4 < offset + size; ++word) {
    const u64 written = region->stamps[word];
    if (races(written)) fault("race", address, line);
    if (!writing && !written) fault("read of memory that was never written", address, line);
    if (writing) region->stamps[word] = launch->epoch + thread_in_block;
  }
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
  u64* stamps = launch->regions[address >> REGION_BITS].stamps + address % REGION(1) / 4;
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
#define ROUNDED(first, operation)                                                   \
  static const int modes[] = {FE_UPWARD, FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD}; \
  ++operations;                                                                     \
  if (rounding != UPWARD) fesetround(modes[rounding]);                              \
  volatile __typeof__(first) x = first;                                             \
  volatile double result = operation;                                               \
  if (rounding != UPWARD) fesetround(FE_UPWARD);                                    \
  return bits_of(result)

u64 f64_add(enum Rounding rounding, u64 a, u64 b) { ROUNDED(real(a), x + real(b)); }
u64 f64_sub(enum Rounding rounding, u64 a, u64 b) { ROUNDED(real(a), x - real(b)); }
u64 f64_mul(enum Rounding rounding, u64 a, u64 b) { ROUNDED(real(a), real(b) * x); }
u64 f64_div(enum Rounding rounding, u64 a, u64 b) { ROUNDED(real(a), x / real(b)); }
u64 f64_rcp(enum Rounding rounding, u64 a) { ROUNDED(real(a), 1.0 / x); }
u64 f64_sqrt(enum Rounding rounding, u64 a) { ROUNDED(real(a), sqrt(x)); }
u64 f64_from_integer(enum Rounding rounding, s64 a) { ROUNDED(a, (double)x); }
u64 f64_fma(enum Rounding rounding, u64 a, u64 b, u64 c) {
  ROUNDED(real(a), fma(x, real(b), real(c)));
}

u64 f64_truncate(u64 a) {
  if (!(fabs(real(a)) < 0x1p63)) fault("conversion of a double that is out of range", 0, 0);
  return (s64)real(a);
}

u64 f64_compare(int holds_for, u64 a, u64 b) {
  ++operations;
  const double x = real(a), y = real(b);
  return (holds_for & (x < y ? LESS : x == y ? EQUAL : x > y ? MORE : UNORDERED)) != 0;
}

// It drops a NaN, and takes -0 to be less than +0.
u64 f64_extreme(enum Order wanted, u64 a, u64 b) {
  if (f64_compare(wanted, a, b) || isnan(real(b))) return bits_of(real(a));
  return real(a) != real(b) ? b : wanted == LESS ? a | b : a & b;
}
