// Two boxes side by side, on 64-bit ARM. The caller has set the rounding mode to upward.
#pragma once
#include <arm_neon.h>

namespace FC_TARGET {

constexpr int kLanes = 2;
constexpr int kColumnsAtOnce = 4;

struct Real {
  float64x2_t v;
  Real() = default;
  FC_INLINE Real(float64x2_t x) : v(x) {}
  FC_INLINE Real(double x) : v(vdupq_n_f64(x)) {}
};
struct Mask {
  uint64x2_t bits;
};

FC_INLINE uint64x2_t to_bits(Real a) { return vreinterpretq_u64_f64(a.v); }
FC_INLINE Real from_bits(uint64x2_t a) { return vreinterpretq_f64_u64(a); }

FC_INLINE Real operator+(Real a, Real b) { return vaddq_f64(a.v, b.v); }
FC_INLINE Real operator-(Real a, Real b) { return vsubq_f64(a.v, b.v); }
FC_INLINE Real operator*(Real a, Real b) { return vmulq_f64(a.v, b.v); }
FC_INLINE Real operator/(Real a, Real b) { return vdivq_f64(a.v, b.v); }
FC_INLINE Real fma(Real a, Real b, Real c) { return vfmaq_f64(c.v, a.v, b.v); }
FC_INLINE Real fnma(Real a, Real b, Real c) { return vfmsq_f64(c.v, a.v, b.v); }
FC_INLINE Real sqrt(Real a) { return vsqrtq_f64(a.v); }
// Through the bits, so that no compiler moves a sign across a rounding.
FC_INLINE Real operator-(Real a) { return from_bits(veorq_u64(to_bits(a), to_bits(-0.0))); }
FC_INLINE Real abs(Real a) { return vabsq_f64(a.v); }
// ARM's own maximum and minimum treat both arguments alike for NaN, and put -0 below +0.
FC_INLINE Real max(Real a, Real b) { return vbslq_f64(vcgtq_f64(a.v, b.v), a.v, b.v); }
FC_INLINE Real min(Real a, Real b) { return vbslq_f64(vcltq_f64(a.v, b.v), a.v, b.v); }
FC_INLINE Real bits_left_52(Real a) { return from_bits(vshlq_n_u64(to_bits(a), 52)); }
FC_INLINE Real bits_right_52_plus_2p52(Real a) {
  return from_bits(vorrq_u64(vshrq_n_u64(to_bits(a), 52), to_bits(0x1p52)));
}

FC_INLINE Mask operator<(Real a, Real b) { return {vcltq_f64(a.v, b.v)}; }
FC_INLINE Mask operator<=(Real a, Real b) { return {vcleq_f64(a.v, b.v)}; }
FC_INLINE Mask operator==(Real a, Real b) { return {vceqq_f64(a.v, b.v)}; }
FC_INLINE Mask operator&(Mask a, Mask b) { return {vandq_u64(a.bits, b.bits)}; }
FC_INLINE Mask operator|(Mask a, Mask b) { return {vorrq_u64(a.bits, b.bits)}; }
FC_INLINE Mask operator~(Mask a) { return {veorq_u64(a.bits, vdupq_n_u64(~0ULL))}; }
FC_INLINE bool any(Mask a) { return vmaxvq_u32(vreinterpretq_u32_u64(a.bits)) != 0; }
FC_INLINE Real select(Mask m, Real a, Real b) { return vbslq_f64(m.bits, a.v, b.v); }

FC_INLINE double get_lane(const Real& a, int lane) { return a.v[lane]; }
FC_INLINE void set_lane(Real& a, int lane, double x) { a.v[lane] = x; }

}  // namespace FC_TARGET
