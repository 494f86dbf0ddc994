// What translated PTX calls. One launch runs at a time.
#pragma once
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef u8 any8;
typedef u16 any16 __attribute__((may_alias, aligned(1)));
typedef u32 any32 __attribute__((may_alias, aligned(1)));
typedef u64 any64 __attribute__((may_alias, aligned(1)));

// Each array has a region of addresses far from the others, so an overrun never lands in one.
#define REGION_BITS 40
#define REGION(number) ((u64)(number) << REGION_BITS)
enum { SHARED_REGION = 253, LOCAL_REGION, GENERIC_LOCAL_REGION };
// Shared variables lie far apart too, within 32 bits.
enum { SHARED_VARIABLES = 16, SHARED_BITS = 20 };
#define LOCAL_WINDOW REGION(GENERIC_LOCAL_REGION - LOCAL_REGION)

enum Space { GENERIC, GLOBAL, CONST, LOCAL, SHARED };
enum Rounding { UPWARD, NEAREST, TOWARD_ZERO, DOWNWARD };
enum Order { LESS = 1, EQUAL = 2, MORE = 4, UNORDERED = 8 };

#pragma GCC visibility push(hidden)
extern u64 thread_in_block, block_number, block_size, stack_top;
extern u8* at;

u64 clock_now(void);
void tally(int number);
void barrier(u32 mask, int line);
u64 vote_any(u64 vote, u32 mask, int line);
u64 push(u64 size, u64 alignment);
u8* readable(enum Space, u64 address, u64 size, int line);
u8* writable(enum Space, u64 address, u64 size, int line);
u64 atomic_add(u64 address, u64 amount, int line);
u64 insert_field(u64 field, u64 base, u64 position, u64 length);
u64 permute_bytes(u64 a, u64 b, u64 selectors);

u64 f64_add(enum Rounding, u64, u64);
u64 f64_sub(enum Rounding, u64, u64);
u64 f64_mul(enum Rounding, u64, u64);
u64 f64_div(enum Rounding, u64, u64);
u64 f64_fma(enum Rounding, u64, u64, u64);
u64 f64_rcp(enum Rounding, u64);
u64 f64_sqrt(enum Rounding, u64);
u64 f64_from_integer(enum Rounding, s64);
u64 f64_extreme(enum Order, u64, u64);
u64 f64_truncate(u64);
u64 f64_compare(int holds_for, u64, u64);
#pragma GCC visibility pop
