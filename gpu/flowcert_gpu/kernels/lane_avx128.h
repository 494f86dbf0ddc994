// Two boxes side by side, with the instructions of AVX2. A box or two run faster here than in wider
// vectors, since their workspace stays in the first cache. The caller has set the rounding mode to
// upward.
#pragma once
#include <immintrin.h>

namespace FC_TARGET {

constexpr int kLanes = 2;
constexpr int kColumnsAtOnce = 3;

struct Real {
  // Not __m128d, which may alias anything and so forces reloads after each store.
  using Vector = double __attribute__((vector_size(16)));
  Vector v;
  Real() = default;
  FC_INLINE Real(Vector x) : v(x) {}
  FC_INLINE Real(double x) : v(_mm_set1_pd(x)) {}
};
struct Mask {
  __m128d bits;
};

FC_INLINE Real operator+(Real a, Real b) { return _mm_add_pd(a.v, b.v); }
FC_INLINE Real operator-(Real a, Real b) { return _mm_sub_pd(a.v, b.v); }
FC_INLINE Real operator*(Real a, Real b) { return _mm_mul_pd(a.v, b.v); }
FC_INLINE Real operator/(Real a, Real b) { return _mm_div_pd(a.v, b.v); }
FC_INLINE Real fma(Real a, Real b, Real c) { return _mm_fmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real fnma(Real a, Real b, Real c) { return _mm_fnmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real sqrt(Real a) { return _mm_sqrt_pd(a.v); }
FC_INLINE Real operator-(Real a) { return _mm_xor_pd(a.v, _mm_set1_pd(-0.0)); }
FC_INLINE Real abs(Real a) { return _mm_andnot_pd(_mm_set1_pd(-0.0), a.v); }
FC_INLINE Real max(Real a, Real b) { return _mm_max_pd(a.v, b.v); }
FC_INLINE Real min(Real a, Real b) { return _mm_min_pd(a.v, b.v); }
FC_INLINE Real bits_left_52(Real a) {
  return _mm_castsi128_pd(_mm_slli_epi64(_mm_castpd_si128(a.v), 52));
}
FC_INLINE Real bits_right_52_plus_2p52(Real a) {
  return _mm_or_pd(_mm_castsi128_pd(_mm_srli_epi64(_mm_castpd_si128(a.v), 52)),
                   _mm_set1_pd(0x1p52));
}

FC_INLINE Mask operator<(Real a, Real b) { return {_mm_cmp_pd(a.v, b.v, _CMP_LT_OQ)}; }
FC_INLINE Mask operator<=(Real a, Real b) { return {_mm_cmp_pd(a.v, b.v, _CMP_LE_OQ)}; }
FC_INLINE Mask operator==(Real a, Real b) { return {_mm_cmp_pd(a.v, b.v, _CMP_EQ_OQ)}; }
FC_INLINE Mask operator&(Mask a, Mask b) { return {_mm_and_pd(a.bits, b.bits)}; }
FC_INLINE Mask operator|(Mask a, Mask b) { return {_mm_or_pd(a.bits, b.bits)}; }
FC_INLINE Mask operator~(Mask a) {
  return {_mm_xor_pd(a.bits, _mm_castsi128_pd(_mm_set1_epi64x(-1)))};
}
FC_INLINE bool any(Mask a) { return _mm_movemask_pd(a.bits) != 0; }
FC_INLINE Real select(Mask m, Real a, Real b) { return _mm_blendv_pd(b.v, a.v, m.bits); }

FC_INLINE double get_lane(const Real& a, int lane) { return a.v[lane]; }
FC_INLINE void set_lane(Real& a, int lane, double x) { a.v[lane] = x; }

}  // namespace FC_TARGET
