// One box: a CUDA thread, or the portable CPU target, whose caller has set the rounding mode.
#pragma once

namespace FC_TARGET {

constexpr int kLanes = 1;
[[maybe_unused]] constexpr int kColumnsAtOnce = 3;

struct Real {
  double v;
  Real() = default;
  FC_INLINE Real(double x) : v(x) {}
};
struct Mask {
  bool bits;
};
using Bits = unsigned long long;

#ifdef __CUDACC__
FC_INLINE Bits to_bits(Real a) { return Bits(__double_as_longlong(a.v)); }
FC_INLINE Real from_bits(Bits a) { return __longlong_as_double((long long)a); }
FC_INLINE Real operator-(Real a) { return -a.v; }
FC_INLINE Real abs(Real a) { return ::fabs(a.v); }
FC_INLINE Real operator+(Real a, Real b) { return __dadd_ru(a.v, b.v); }
FC_INLINE Real operator-(Real a, Real b) { return __dadd_ru(a.v, -b.v); }
FC_INLINE Real operator*(Real a, Real b) { return __dmul_ru(a.v, b.v); }
FC_INLINE Real operator/(Real a, Real b) { return __ddiv_ru(a.v, b.v); }
FC_INLINE Real fma(Real a, Real b, Real c) { return __fma_ru(a.v, b.v, c.v); }
FC_INLINE Real sqrt(Real a) { return __dsqrt_ru(a.v); }
#else
FC_INLINE Bits to_bits(Real a) {
  Bits bits;
  __builtin_memcpy(&bits, &a.v, sizeof bits);
  return bits;
}
FC_INLINE Real from_bits(Bits a) {
  double x;
  __builtin_memcpy(&x, &a, sizeof x);
  return x;
}
// Through the bits, so that no compiler moves a sign across a rounding.
FC_INLINE Real operator-(Real a) { return from_bits(to_bits(a) ^ (Bits(1) << 63)); }
FC_INLINE Real abs(Real a) { return __builtin_fabs(a.v); }
FC_INLINE Real operator+(Real a, Real b) { return a.v + b.v; }
FC_INLINE Real operator-(Real a, Real b) { return a.v - b.v; }
FC_INLINE Real operator*(Real a, Real b) { return a.v * b.v; }
FC_INLINE Real operator/(Real a, Real b) { return a.v / b.v; }
FC_INLINE Real fma(Real a, Real b, Real c) { return __builtin_fma(a.v, b.v, c.v); }
FC_INLINE Real sqrt(Real a) { return __builtin_sqrt(a.v); }
#endif

FC_INLINE Real fnma(Real a, Real b, Real c) { return fma(-a, b, c); }
FC_INLINE Real max(Real a, Real b) { return a.v > b.v ? a : b; }
FC_INLINE Real min(Real a, Real b) { return a.v < b.v ? a : b; }
FC_INLINE Real bits_left_52(Real a) { return from_bits(to_bits(a) << 52); }
FC_INLINE Real bits_right_52_plus_2p52(Real a) {
  return from_bits(to_bits(a) >> 52 | to_bits(0x1p52));
}

FC_INLINE Mask operator<(Real a, Real b) { return {a.v < b.v}; }
FC_INLINE Mask operator<=(Real a, Real b) { return {a.v <= b.v}; }
FC_INLINE Mask operator==(Real a, Real b) { return {a.v == b.v}; }
FC_INLINE Mask operator&(Mask a, Mask b) { return {a.bits && b.bits}; }
FC_INLINE Mask operator|(Mask a, Mask b) { return {a.bits || b.bits}; }
FC_INLINE Mask operator~(Mask a) { return {!a.bits}; }
#ifdef FC_PLAN  // A block's boxes are its lanes, so that their teams stay in step.
FC_INLINE bool any(Mask a) {
  return FC_BOXES == 1 ? a.bits : __any_sync(0xffffffffu >> (32 - FC_BOXES), a.bits);
}
#else
FC_INLINE bool any(Mask a) { return a.bits; }
#endif
FC_INLINE Real select(Mask m, Real a, Real b) { return m.bits ? a : b; }

FC_INLINE double get_lane(const Real& a, int) { return a.v; }
FC_INLINE void set_lane(Real& a, int, double x) { a.v = x; }

}  // namespace FC_TARGET
