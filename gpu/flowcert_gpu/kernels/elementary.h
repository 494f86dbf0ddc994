// exp, log, sin, cos, tan, atan and tanh of intervals (Lemma 3).
//
// Each reduces its argument and sums a Taylor series by Horner's rule, starting from a ball that
// holds the whole tail. That is sound for any number of terms. Tests pass `fewer` > 0 to drop some,
// which lifts the tail above the rounding errors that would otherwise hide a mistake in it.
#pragma once
#include "ball.h"

namespace FC_TARGET {

// x minus `multiple` times the constant whose parts are given.
FC_INLINE Ball reduce(Real x, Real multiple, const double* parts, int count) {
  BallSum rest;
  rest.add(exactly(x));
  for (int i = 0; i < count; ++i) rest.add_points(-multiple, parts[i]);
  return widen(rest.ball(), abs(multiple) * (abs(parts[count - 1]) * 0x1p-53));
}

// exp(x) = 2^twos (1 + excess), for |x| <= 750.
struct Exponential {
  Real twos;
  Interval excess;
};

FC_FUNCTION Exponential exponential(Real x, int fewer) {
  const int terms = 15 - fewer;
  const Real twos = ceil(fma(x, 0x1.71547652b82fep0, -0.5));
  const Ball r = reduce(x, twos, kLogTwoParts, 2);
  const Real exp_tail = Real(kInverseFactorial[terms]) * 2.0;
  Ball sum{0.0, exp_tail};
  for (int k = terms - 1; k >= 2; --k) sum = fma(sum, r, nearest(kInverseFactorial[k]));
  return {twos, to_interval(fma(sum * r, r, r))};
}

FC_INLINE Interval exp_at(Real x, int fewer) {
  // Past these ends the bounds are 0 and the least double, or infinite.
  const Exponential e = exponential(min(max(x, -750.0), 750.0), fewer);
  const Real half = ceil(e.twos * 0.5);
  return times_positive(times_positive(e.excess + point(1.0), power_of_two(half)),
                        power_of_two(e.twos - half));
}

FC_INLINE Interval tanh_at(Real x, int fewer) {
  // From 20 on, no double lies between tanh and 1.
  const Exponential e = exponential(min(abs(x), 20.0) * 2.0, fewer);
  const Real scale = power_of_two(e.twos);
  const Interval growth = times_positive(e.excess, scale) + (point(scale) - point(1.0));
  const Interval value = narrow(growth * reciprocal(growth + point(2.0)), between(0.0, 1.0));
  return select(x < 0.0, -value, value);
}

// z (1 + w/3 + w^2/5 + ...) for |w| <= 1/2: atanh z if w = z^2, and atan z if w = -z^2.
FC_FUNCTION Interval odd_series(Ball z, Ball w, int terms) {
  const Real odd_tail = Real(kReciprocal[2 * terms + 1]) * 2.5;
  Ball sum{0.0, odd_tail};
  for (int k = terms - 1; k >= 1; --k) sum = fma(sum, w, one_over(2 * k + 1));
  return to_interval(fma(sum * w, z, z));
}

FC_INLINE Interval log_at(Real x, int fewer) {
  const Mask tiny = x < 0x1p-900, huge = x > 0x1p900;
  const Real shift = select(tiny, -200.0, select(huge, 200.0, 0.0));
  const Real normal = x * power_of_two(-shift);
  const Real twos = exponent_of(abs(normal) * 0x1.6a09e667f3bcdp0);
  const Interval f = point(normal * power_of_two(-twos));
  const Ball z = to_ball((f - point(1.0)) * reciprocal(f + point(1.0)));
  return times_positive(odd_series(z, z * z, 12 - fewer), 2.0) +
         to_interval(reduce(0.0, -(twos + shift), kLogTwoParts, 2));
}

FC_INLINE Interval atan_at(Real x, int fewer) {
  const Interval a = point(abs(x)), one = point(1.0);
  const Mask small = a.hi < 0.4143, large = a.hi > 2.4143;
  const Interval ratio = select(large, -one, a - one) * reciprocal(select(large, a, a + one));
  const Ball z = to_ball(select(small, a, ratio));
  const Real right_angles = select(small, 0.0, select(large, 1.0, 0.5));
  const Interval value = odd_series(z, -(z * z), 22 - fewer) +
                         to_interval(reduce(0.0, -right_angles, kHalfPiParts, 2));
  return select(x < 0.0, -value, value);
}

template <Interval (*at)(Real, int)>
FC_INLINE Interval increasing(Interval a, int fewer) {
  return widen(Interval{at(a.lo(), fewer).neg_lo, at(a.hi, fewer).hi}, poison(a));
}

FC_FUNCTION Interval exp(Interval a, int fewer = 0) { return increasing<exp_at>(a, fewer); }
FC_FUNCTION Interval tanh(Interval a, int fewer = 0) { return increasing<tanh_at>(a, fewer); }
FC_FUNCTION Interval atan(Interval a, int fewer = 0) { return increasing<atan_at>(a, fewer); }
FC_FUNCTION Interval log(Interval a, int fewer = 0) {
  return defined_where(is_positive(a), increasing<log_at>(a, fewer));
}

struct SinCos {
  Interval sin, cos;
};

// An angle of `quarters` right angles and `rest`, with |rest| < 1.
struct Angle {
  Real quarters;
  Interval rest;
  SinCos value;
};

constexpr double kLargestAngle = 0x1p48;

FC_FUNCTION Angle angle_at(Real x, int fewer) {
  const int terms = 9 - fewer;
  const Real quarters = ceil(fma(x, 0x1.45f306dc9c883p-1, -0.5));
  const Ball r = reduce(x, quarters, kHalfPiParts, 3), w = -(r * r);
  const Real sin_tail = magnitude(nearest(kInverseFactorial[2 * terms + 1]));
  const Real cos_tail = magnitude(nearest(kInverseFactorial[2 * terms]));
  Ball odd{0.0, sin_tail}, even{0.0, cos_tail};
  for (int k = terms - 1; k >= 1; --k) {
    odd = fma(odd, w, nearest(kInverseFactorial[2 * k + 1]));
    even = fma(even, w, nearest(kInverseFactorial[2 * k]));
  }
  const Interval s = to_interval(fma(odd * w, r, r)), c = to_interval(even * w) + point(1.0);
  const Real turn = fnma(ceil(fma(quarters, 0.25, -0.75)), 4.0, quarters);  // 0, 1, 2 or 3
  const Mask swapped = (turn == 1.0) | (turn == 3.0);
  const Interval sin = select(swapped, c, s), cos = select(swapped, -s, c);
  return {quarters, to_interval(r), {select(turn < 2.0, sin, -sin), select(turn < 2.0, cos, -cos)}};
}

struct Arc {
  Angle from, to;
  Mask reduced;  // Elsewhere the ends are too large, and the rest of this means nothing.

  FC_INLINE Arc(Interval a, int fewer)
      : from(angle_at(a.lo(), fewer)),
        to(angle_at(a.hi, fewer)),
        reduced(magnitude(a) <= kLargestAngle) {}

  // Whether it may hold an angle of `quarter` right angles plus whole turns.
  FC_INLINE Mask may_pass(double quarter) const {
    const Real first = from.quarters + select(is_positive(from.rest), 1.0, 0.0);
    const Real last = to.quarters - select(is_negative(to.rest), 1.0, 0.0);
    return ~reduced | (fma(ceil((first - quarter) * 0.25), 4.0, quarter) <= last);
  }

  FC_INLINE Interval wave(Interval a, Interval b, double trough, double crest) const {
    return {select(may_pass(trough), 1.0, min(max(a.neg_lo, b.neg_lo), 1.0)),
            select(may_pass(crest), 1.0, min(max(a.hi, b.hi), 1.0))};
  }
};

FC_FUNCTION SinCos sin_cos(Interval a, int fewer = 0) {
  const Arc arc(a, fewer);
  return {widen(arc.wave(arc.from.value.sin, arc.to.value.sin, 3.0, 1.0), poison(a)),
          widen(arc.wave(arc.from.value.cos, arc.to.value.cos, 2.0, 0.0), poison(a))};
}

FC_FUNCTION Interval tan(Interval a, int fewer = 0) {
  const Arc arc(a, fewer);
  const Interval from = arc.from.value.sin * reciprocal(arc.from.value.cos);
  const Interval to = arc.to.value.sin * reciprocal(arc.to.value.cos);
  return defined_where(~arc.may_pass(1.0) & ~arc.may_pass(3.0), join(from, to));
}

}  // namespace FC_TARGET
