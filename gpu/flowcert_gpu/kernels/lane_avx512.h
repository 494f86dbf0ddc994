// Eight boxes side by side. The caller has set the rounding mode to upward.
#pragma once
#include <immintrin.h>

namespace FC_TARGET {

constexpr int kLanes = 8;
constexpr int kColumnsAtOnce = 4;

struct Real {
  // Not __m512d, which may alias anything and so forces reloads after each store.
  using Vector = double __attribute__((vector_size(64)));
  Vector v;
  Real() = default;
  FC_INLINE Real(Vector x) : v(x) {}
  FC_INLINE Real(double x) : v(_mm512_set1_pd(x)) {}
};
struct Mask {
  __mmask8 bits;
};

FC_INLINE Real operator+(Real a, Real b) { return _mm512_add_pd(a.v, b.v); }
FC_INLINE Real operator-(Real a, Real b) { return _mm512_sub_pd(a.v, b.v); }
FC_INLINE Real operator*(Real a, Real b) { return _mm512_mul_pd(a.v, b.v); }
FC_INLINE Real operator/(Real a, Real b) { return _mm512_div_pd(a.v, b.v); }
FC_INLINE Real fma(Real a, Real b, Real c) { return _mm512_fmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real fnma(Real a, Real b, Real c) { return _mm512_fnmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real sqrt(Real a) { return _mm512_sqrt_pd(a.v); }
FC_INLINE Real operator-(Real a) { return _mm512_xor_pd(a.v, _mm512_set1_pd(-0.0)); }
FC_INLINE Real abs(Real a) { return _mm512_andnot_pd(_mm512_set1_pd(-0.0), a.v); }
FC_INLINE Real max(Real a, Real b) { return _mm512_max_pd(a.v, b.v); }
FC_INLINE Real min(Real a, Real b) { return _mm512_min_pd(a.v, b.v); }
FC_INLINE Real bits_left_52(Real a) {
  return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(a.v), 52));
}
FC_INLINE Real bits_right_52_plus_2p52(Real a) {
  return _mm512_or_pd(_mm512_castsi512_pd(_mm512_srli_epi64(_mm512_castpd_si512(a.v), 52)),
                      _mm512_set1_pd(0x1p52));
}

FC_INLINE Mask operator<(Real a, Real b) { return {_mm512_cmp_pd_mask(a.v, b.v, _CMP_LT_OQ)}; }
FC_INLINE Mask operator<=(Real a, Real b) { return {_mm512_cmp_pd_mask(a.v, b.v, _CMP_LE_OQ)}; }
FC_INLINE Mask operator==(Real a, Real b) { return {_mm512_cmp_pd_mask(a.v, b.v, _CMP_EQ_OQ)}; }
FC_INLINE Mask operator&(Mask a, Mask b) { return {__mmask8(a.bits & b.bits)}; }
FC_INLINE Mask operator|(Mask a, Mask b) { return {__mmask8(a.bits | b.bits)}; }
FC_INLINE Mask operator~(Mask a) { return {__mmask8(~a.bits)}; }
FC_INLINE bool any(Mask a) { return a.bits != 0; }
FC_INLINE Real select(Mask m, Real a, Real b) { return _mm512_mask_blend_pd(m.bits, b.v, a.v); }

FC_INLINE double get_lane(const Real& a, int lane) { return a.v[lane]; }
FC_INLINE void set_lane(Real& a, int lane, double x) { a.v[lane] = x; }

}  // namespace FC_TARGET
