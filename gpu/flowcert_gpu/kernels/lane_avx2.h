// Four boxes side by side. The caller has set the rounding mode to upward.
#pragma once
#include <immintrin.h>

namespace FC_TARGET {

constexpr int kLanes = 4;
constexpr int kColumnsAtOnce = 3;

struct Real {
  // Not __m256d, which may alias anything and so forces reloads after each store.
  using Vector = double __attribute__((vector_size(32)));
  Vector v;
  Real() = default;
  FC_INLINE Real(Vector x) : v(x) {}
  FC_INLINE Real(double x) : v(_mm256_set1_pd(x)) {}
};
struct Mask {
  __m256d bits;
};

FC_INLINE Real operator+(Real a, Real b) { return _mm256_add_pd(a.v, b.v); }
FC_INLINE Real operator-(Real a, Real b) { return _mm256_sub_pd(a.v, b.v); }
FC_INLINE Real operator*(Real a, Real b) { return _mm256_mul_pd(a.v, b.v); }
FC_INLINE Real operator/(Real a, Real b) { return _mm256_div_pd(a.v, b.v); }
FC_INLINE Real fma(Real a, Real b, Real c) { return _mm256_fmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real fnma(Real a, Real b, Real c) { return _mm256_fnmadd_pd(a.v, b.v, c.v); }
FC_INLINE Real sqrt(Real a) { return _mm256_sqrt_pd(a.v); }
FC_INLINE Real operator-(Real a) { return _mm256_xor_pd(a.v, _mm256_set1_pd(-0.0)); }
FC_INLINE Real abs(Real a) { return _mm256_andnot_pd(_mm256_set1_pd(-0.0), a.v); }
FC_INLINE Real max(Real a, Real b) { return _mm256_max_pd(a.v, b.v); }
FC_INLINE Real min(Real a, Real b) { return _mm256_min_pd(a.v, b.v); }
FC_INLINE Real bits_left_52(Real a) {
  return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a.v), 52));
}
FC_INLINE Real bits_right_52_plus_2p52(Real a) {
  return _mm256_or_pd(_mm256_castsi256_pd(_mm256_srli_epi64(_mm256_castpd_si256(a.v), 52)),
                      _mm256_set1_pd(0x1p52));
}

FC_INLINE Mask operator<(Real a, Real b) { return {_mm256_cmp_pd(a.v, b.v, _CMP_LT_OQ)}; }
FC_INLINE Mask operator<=(Real a, Real b) { return {_mm256_cmp_pd(a.v, b.v, _CMP_LE_OQ)}; }
FC_INLINE Mask operator==(Real a, Real b) { return {_mm256_cmp_pd(a.v, b.v, _CMP_EQ_OQ)}; }
FC_INLINE Mask operator&(Mask a, Mask b) { return {_mm256_and_pd(a.bits, b.bits)}; }
FC_INLINE Mask operator|(Mask a, Mask b) { return {_mm256_or_pd(a.bits, b.bits)}; }
FC_INLINE Mask operator~(Mask a) {
  return {_mm256_xor_pd(a.bits, _mm256_castsi256_pd(_mm256_set1_epi64x(-1)))};
}
FC_INLINE bool any(Mask a) { return _mm256_movemask_pd(a.bits) != 0; }
FC_INLINE Real select(Mask m, Real a, Real b) { return _mm256_blendv_pd(b.v, a.v, m.bits); }

FC_INLINE double get_lane(const Real& a, int lane) { return a.v[lane]; }
FC_INLINE void set_lane(Real& a, int lane, double x) { a.v[lane] = x; }

}  // namespace FC_TARGET
