// Midpoint and radius (Lemma 2). A product in a sum takes four fused operations and no `max`, half
// the work of an `Interval`, and a NaN is never dropped. The price is a radius up to 1.5 times too
// large when both factors are wide, so values are intervals and Taylor coefficients are balls.
#pragma once
#include "constants.h"
#include "interval.h"

namespace FC_TARGET {

struct Ball {
  Real mid, rad;
};

FC_INLINE Ball exactly(Real a) { return {a, 0.0}; }
FC_INLINE Ball operator-(Ball a) { return {-a.mid, a.rad}; }
FC_INLINE Ball widen(Ball a, Real by) { return {a.mid, a.rad + by}; }
FC_INLINE Real magnitude(Ball a) { return abs(a.mid) + a.rad; }
FC_INLINE Ball select(Mask m, Ball a, Ball b) {
  return {select(m, a.mid, b.mid), select(m, a.rad, b.rad)};
}

FC_INLINE Interval to_interval(Ball a) { return {a.rad - a.mid, a.rad + a.mid}; }
FC_INLINE Ball to_ball(Interval a) {
  // The midpoint is rounded upward, so the lower end is the farther one.
  const Real mid = fma(a.hi, 0.5, a.neg_lo * -0.5);
  return {mid, mid + a.neg_lo};
}

// A positive entry of constants.h.
FC_INLINE Ball nearest(double entry) { return {entry, Real(entry) * 0x1p-53}; }
FC_INLINE Ball one_over(int k) {
  return (k & (k - 1)) == 0 ? exactly(kReciprocal[k]) : nearest(kReciprocal[k]);
}

// A sum of balls and their products. The midpoints' part is kept as an interval, which accounts
// for every rounding; the radii go to two accumulators so that their additions overlap.
struct BallSum {
  Interval mids{0.0, 0.0};
  Real rad = 0.0, other_rad = 0.0;

  FC_INLINE void add(Ball a) {
    mids = {mids.neg_lo - a.mid, mids.hi + a.mid};
    rad = rad + a.rad;
  }
  FC_INLINE void add_points(Real a, Real b) {
    mids = {fnma(a, b, mids.neg_lo), fma(a, b, mids.hi)};
  }
  FC_INLINE void add_scaled(Ball a, Real factor) {
    add_points(a.mid, factor);
    rad = fma(a.rad, abs(factor), rad);
  }
  FC_INLINE void add_product(Ball a, Ball b) {
    add_points(a.mid, b.mid);
    rad = fma(abs(a.mid), b.rad, rad);
    other_rad = fma(a.rad, magnitude(b), other_rad);
  }
  // weight a b, for an exact weight.
  FC_INLINE void add_product(Ball a, Ball b, Real weight) {
    const Real mid = weight * a.mid;
    add_product({mid, fma(abs(weight), a.rad, fnma(weight, a.mid, mid))}, b);
  }
  FC_INLINE void negate() { mids = -mids; }
  FC_INLINE void twice() {
    mids = mids + mids;
    rad = rad + rad;
    other_rad = other_rad + other_rad;
  }
  FC_INLINE Interval interval() const { return widen(mids, rad + other_rad); }
  FC_INLINE Ball ball() const { return widen(to_ball(mids), rad + other_rad); }
};

FC_INLINE Ball operator*(Ball a, Ball b) {
  // fnma bounds how far upward the product was rounded.
  const Real mid = a.mid * b.mid;
  return {mid, fma(abs(a.mid), b.rad, fma(a.rad, magnitude(b), fnma(a.mid, b.mid, mid)))};
}

// a b + c.
FC_INLINE Ball fma(Ball a, Ball b, Ball c) {
  const Interval mids{fnma(a.mid, b.mid, -c.mid), fma(a.mid, b.mid, c.mid)};
  return widen(to_ball(mids), fma(abs(a.mid), b.rad, fma(a.rad, magnitude(b), c.rad)));
}

struct Balls {
  Reals cells;
  FC_INLINE Ball operator[](int i) const { return {cells[2 * i], cells[2 * i + 1]}; }
  FC_INLINE Balls operator+(int i) const { return {cells + 2 * i}; }
  FC_INLINE void set(int i, Ball a) const {
    cells[2 * i] = a.mid;
    cells[2 * i + 1] = a.rad;
  }
};

}  // namespace FC_TARGET
