// `Real` holds one double for each of kLanes boxes, and is all that differs between targets.
//
// EVERY operation on it rounds upward: + - * / sqrt, fma (a b + c) and fnma (c - a b).
// max(a, b) and min(a, b) return b if either is NaN. Comparisons with NaN are false.
// A lane's values never depend on another lane's: a loop may run longer for a neighbour's sake,
// so whatever outlives an iteration is written under a mask.
// Where a loop needs its counter as a `Real`, it counts in one. NVRTC may turn `double(i)` into a
// sum that is rounded to nearest, which the PTX audit cannot tell from a fault.
#pragma once

#ifdef __CUDACC__
#define FC_TARGET cuda_target
#define FC_INLINE __device__ __forceinline__
#define FC_FUNCTION static __device__ __noinline__
#define FC_TABLE static __constant__ const
#define FC_UNROLL _Pragma("unroll")
#define FC_LAMBDA
#else
#define FC_INLINE inline __attribute__((always_inline))
#define FC_FUNCTION static __attribute__((noinline))
#define FC_TABLE static const
#define FC_UNROLL _Pragma("GCC unroll 4")
#define FC_LAMBDA __attribute__((always_inline))
#endif

// With the plan as constants, the compiler can write out a loop over the tape.
#ifdef FC_PLAN
#define FC_TAPE_FUNCTION FC_INLINE
#define FC_UNROLL_TAPE FC_UNROLL
#else
#define FC_TAPE_FUNCTION FC_FUNCTION
#define FC_UNROLL_TAPE
#endif

#if defined(FC_AVX512)
#include "lane_avx512.h"
#elif defined(FC_AVX2)
#include "lane_avx2.h"
#elif defined(FC_AVX128)
#include "lane_avx128.h"
#elif defined(FC_NEON)
#include "lane_neon.h"
#else
#include "lane_scalar.h"
#endif

namespace FC_TARGET {

#ifdef __CUDACC__
// The threads of a warp interleave their workspaces, so that their accesses coalesce.
[[maybe_unused]] constexpr int kStride = 32;
FC_INLINE unsigned long long fetch_add(unsigned long long* counter, unsigned long long amount) {
  return atomicAdd(counter, amount);
}
FC_INLINE double quiet_nan() { return __longlong_as_double(0x7ff8LL << 48); }
#else
constexpr int kStride = 1;
FC_INLINE unsigned long long fetch_add(unsigned long long* counter, unsigned long long amount) {
  return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}
FC_INLINE double quiet_nan() { return __builtin_nan(""); }
#endif

constexpr double kLargest = 0x1.fffffffffffffp1023;

FC_INLINE Mask operator>(Real a, Real b) { return b < a; }
FC_INLINE Mask operator>=(Real a, Real b) { return b <= a; }
FC_INLINE Mask every_lane(bool value) { return Real(value ? 1.0 : 0.0) == 1.0; }
FC_INLINE Mask is_finite(Real a) { return abs(a) <= kLargest; }
FC_INLINE void assign(Mask where, Real& target, Real value) {
  target = select(where, value, target);
}

FC_INLINE Real add_down(Real a, Real b) { return -(-a - b); }
FC_INLINE Real mul_down(Real a, Real b) { return -(-a * b); }

// Exact for |a| < 2^51.
FC_INLINE Real ceil(Real a) { return (a + 0x1.8p52) - 0x1.8p52; }
// Exact for a whole number k from -1022 to 1023.
FC_INLINE Real power_of_two(Real k) { return bits_left_52(k + 0x1.00000000003ffp52); }
// floor(log2(a)) for a normal, positive a.
FC_INLINE Real exponent_of(Real a) { return bits_right_52_plus_2p52(a) - 0x1.00000000003ffp52; }
FC_INLINE Real not_a_number() { return power_of_two(1024.0) * 0.0; }

// An upper bound of a^n, for a >= 0 and n >= 1.
FC_INLINE Real power_up(Real a, int n) {
  Real result = 1.0;
  for (; n > 1; n /= 2, a = a * a) {
    if (n % 2) result = result * a;
  }
  return result * a;
}

FC_INLINE Real power_down(Real a, int n) {
  Real result = 1.0;
  for (; n > 1; n /= 2, a = mul_down(a, a)) {
    if (n % 2) result = mul_down(result, a);
  }
  return mul_down(result, a);
}

}  // namespace FC_TARGET
