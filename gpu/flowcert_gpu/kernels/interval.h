// Intervals as (-lo, hi), so that rounding upward is enough (Lemma 1).
//
// An interval with an end that is not finite means "undefined", and so does every result that is
// computed from one. Since `max` and `select` can drop a NaN, whatever uses them adds `poison`.
#pragma once
#include "team.h"

namespace FC_TARGET {

struct Interval {
  Real neg_lo, hi;
  FC_INLINE Real lo() const { return -neg_lo; }
};

FC_INLINE Interval point(Real a) { return {-a, a}; }
FC_INLINE Interval between(Real lo, Real hi) { return {-lo, hi}; }
FC_INLINE Interval plus_minus(Real radius) { return {radius, radius}; }
// Joining this with any interval gives that interval.
FC_INLINE Interval empty_interval() { return plus_minus(-kLargest); }

FC_INLINE Mask is_finite(Interval a) { return is_finite(a.neg_lo) & is_finite(a.hi); }
FC_INLINE Mask is_positive(Interval a) { return is_finite(a) & (a.neg_lo < 0.0); }
FC_INLINE Mask is_negative(Interval a) { return is_finite(a) & (a.hi < 0.0); }
// 1 or -1 where the sign is certain, else 0.
FC_INLINE Real sign(Interval a) {
  return select(is_positive(a), 1.0, select(is_negative(a), -1.0, 0.0));
}
FC_INLINE Real width(Interval a) { return a.hi + a.neg_lo; }

// 0 for a defined interval, NaN for an undefined one.
FC_INLINE Real poison(Interval a) { return fma(a.neg_lo, 0.0, a.hi * 0.0); }
FC_INLINE Interval widen(Interval a, Real by) { return {a.neg_lo + by, a.hi + by}; }
FC_INLINE Interval defined_where(Mask defined, Interval a) {
  return widen(a, select(defined, 0.0, not_a_number()));
}
FC_INLINE Interval select(Mask m, Interval a, Interval b) {
  return {select(m, a.neg_lo, b.neg_lo), select(m, a.hi, b.hi)};
}

FC_INLINE Real magnitude(Interval a) { return max(a.neg_lo, a.hi) + poison(a); }
FC_INLINE Real least_magnitude(Interval a) { return max(0.0, -min(a.neg_lo, a.hi)) + poison(a); }

FC_INLINE Interval join(Interval a, Interval b) {
  return widen({max(a.neg_lo, b.neg_lo), max(a.hi, b.hi)}, poison(a) + poison(b));
}

// `known`, cut down by a second enclosure of the same quantity where that one is defined.
FC_INLINE Interval narrow(Interval known, Interval other) {
  return select(is_finite(known) & is_finite(other),
                {min(other.neg_lo, known.neg_lo), min(other.hi, known.hi)}, known);
}

FC_INLINE Interval operator-(Interval a) { return {a.hi, a.neg_lo}; }
FC_INLINE Interval operator+(Interval a, Interval b) { return {a.neg_lo + b.neg_lo, a.hi + b.hi}; }
FC_INLINE Interval operator-(Interval a, Interval b) { return a + -b; }
FC_INLINE Interval times_positive(Interval a, Real factor) {
  return {a.neg_lo * factor, a.hi * factor};
}

// a b + c, each end rounded once.
FC_INLINE Interval fma(Interval a, Interval b, Interval c) {
  const Real hi = max(max(fma(a.hi, b.hi, c.hi), fma(a.neg_lo, b.neg_lo, c.hi)),
                      max(fnma(a.hi, b.neg_lo, c.hi), fnma(a.neg_lo, b.hi, c.hi)));
  const Real neg_lo = max(max(fnma(a.hi, b.hi, c.neg_lo), fnma(a.neg_lo, b.neg_lo, c.neg_lo)),
                          max(fma(a.hi, b.neg_lo, c.neg_lo), fma(a.neg_lo, b.hi, c.neg_lo)));
  return widen({neg_lo, hi}, poison(a) + poison(b));
}
FC_INLINE Interval operator*(Interval a, Interval b) { return fma(a, b, point(0.0)); }

// a^2 + c.
FC_INLINE Interval add_square(Interval a, Interval c) {
  const Real least = least_magnitude(a), most = magnitude(a);
  return {fnma(least, least, c.neg_lo), fma(most, most, c.hi)};
}

FC_INLINE Interval reciprocal(Interval a) {
  return defined_where(is_positive(a) | is_negative(a), {Real(-1.0) / a.hi, Real(-1.0) / a.neg_lo});
}

// For n >= 1.
FC_INLINE Interval integer_power(Interval a, int n) {
  if (n % 2 == 0) return {-power_down(least_magnitude(a), n), power_up(magnitude(a), n)};
  const auto odd_up = [n](Real x) { return select(x < 0.0, -power_down(-x, n), power_up(x, n)); };
  return widen({odd_up(a.neg_lo), odd_up(a.hi)}, poison(a));
}

FC_INLINE Interval sqrt(Interval a) {
  // A root rounded upward is exact, or else its predecessor is the root rounded downward.
  const Real root = sqrt(a.lo());
  const Real below = select(fma(root, root, a.neg_lo) > 0.0, 0x1.fffffffffffffp-1, 1.0);
  return defined_where(is_finite(a) & (a.neg_lo <= 0.0), {-root * below, sqrt(a.hi)});
}

// a^(halves / 2), where `halves` is odd (then a must be positive) or negative.
FC_INLINE Interval half_power(Interval a, int halves) {
  if (halves % 2 == 0) return integer_power(reciprocal(a), -halves / 2);
  const int whole = (halves < 0 ? -halves : halves) / 2;
  Interval power = defined_where(is_positive(a), sqrt(a));
  if (whole > 0) power = power * integer_power(a, whole);
  return halves < 0 ? reciprocal(power) : power;
}

struct Intervals {
  Reals cells;
  FC_INLINE Interval operator[](int i) const { return {cells[2 * i], cells[2 * i + 1]}; }
  FC_INLINE Intervals operator+(int i) const { return {cells + 2 * i}; }
  FC_INLINE void set(int i, Interval a) const {
    cells[2 * i] = a.neg_lo;
    cells[2 * i + 1] = a.hi;
  }
  FC_INLINE void set(Mask where, int i, Interval a) const { set(i, select(where, a, (*this)[i])); }
};

}  // namespace FC_TARGET
