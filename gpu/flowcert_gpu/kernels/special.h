// sinh, cosh, asin, asinh, acosh, atanh and erf of intervals (Lemma 3). All but erf are identities
// in the functions of elementary.h, in forms that do not cancel.
#pragma once
#include "elementary.h"

namespace FC_TARGET {

// exp(a) - 1, for a >= 0.
FC_INLINE Interval exp_excess(Real a, int fewer) {
  const Exponential e = exponential(min(a, 750.0), fewer);
  const Real half = ceil(e.twos * 0.5), first = power_of_two(half);
  const Real second = power_of_two(e.twos - half);
  return times_positive(times_positive(e.excess, first), second) +
         (times_positive(point(first), second) - point(1.0));
}

// log(1 + y), for y >= 0.
FC_FUNCTION Interval log_of_one_plus(Interval y, int fewer) {
  const Ball z = to_ball(y * reciprocal(y + point(2.0)));
  return select(y.hi < 0.414, times_positive(odd_series(z, z * z, 12 - fewer), 2.0),
                log(y + point(1.0), fewer));
}

// From here on, a + sqrt(a^2 +- 1) is within 2^-52 of 2 a, relatively.
constexpr double kFarOut = 0x1p30;

FC_INLINE Interval log_of_nearly_twice(Real a, int fewer) {
  return widen(log(point(a), fewer) + to_interval(reduce(0.0, -1.0, kLogTwoParts, 2)), 0x1p-52);
}

// These take a >= 0.

FC_FUNCTION Interval sinh_at(Real a, int fewer) {
  const Interval growth = exp_excess(a, fewer), half = times_positive(growth, 0.5);
  return fma(half, reciprocal(growth + point(1.0)), half);
}

FC_FUNCTION Interval cosh_at(Real a, int fewer) {
  const Interval growth = exp_excess(a, fewer);
  return fma(times_positive(growth, 0.5), growth * reciprocal(growth + point(1.0)), point(1.0));
}

FC_FUNCTION Interval asin_at(Real a, int fewer) {
  const Interval x = point(a), one = point(1.0);
  return times_positive(atan(x * reciprocal(one + sqrt((one - x) * (one + x))), fewer), 2.0);
}

FC_FUNCTION Interval asinh_at(Real a, int fewer) {
  const Interval x = point(a), one = point(1.0);
  const Interval excess = fma(x, x * reciprocal(one + sqrt(add_square(x, one))), x);
  return select(a < kFarOut, log_of_one_plus(excess, fewer), log_of_nearly_twice(a, fewer));
}

FC_FUNCTION Interval acosh_at(Real a, int fewer) {
  const Interval over = point(a) - point(1.0);
  const Interval excess = over + sqrt(over * (over + point(2.0)));
  return select(a < kFarOut, log_of_one_plus(excess, fewer), log_of_nearly_twice(a, fewer));
}

FC_FUNCTION Interval atanh_at(Real a, int fewer) {
  const Interval excess = times_positive(point(a), 2.0) * reciprocal(point(1.0) - point(a));
  return times_positive(log_of_one_plus(excess, fewer), 0.5);
}

// 2 / sqrt(pi) exp(-x^2), the derivative of erf.
FC_INLINE Interval bell(Interval x, int fewer = 0) {
  return exp(-add_square(x, point(0.0)), fewer) * to_interval(nearest(kTwoOverRootPi));
}

// a bell(a) (1 + w/3 (1 + w/5 (1 + ...))), with w = 2 a^2.
FC_FUNCTION Interval erf_at(Real a, int fewer) {
  const int terms = 104 - 8 * fewer;
  const Interval x = point(min(a, 6.0));  // From 6 on, no double lies between erf and 1.
  const Interval w = times_positive(add_square(x, point(0.0)), 2.0);
  const Interval ratio = point(w.hi / double(2 * terms + 3));
  Interval sum = defined_where(ratio.hi < 1.0, {-1.0, reciprocal(point(1.0) - ratio).hi});
  for (int k = terms; k >= 1; --k) {
    const Real odd = double(2 * k + 1);
    sum = {fnma(sum.neg_lo, w.neg_lo / odd, -1.0), fma(sum.hi, w.hi / odd, 1.0)};
  }
  return select(a < 6.0, narrow(x * (bell(x, fewer) * sum), between(0.0, 1.0)),
                between(0x1.fffffffffffffp-1, 1.0));
}

template <Interval (*at)(Real, int)>
FC_INLINE Interval odd_at(Real x, int fewer) {
  const Interval value = at(abs(x), fewer);
  return select(x < 0.0, -value, value);
}

FC_FUNCTION Interval sinh(Interval a, int fewer) { return increasing<odd_at<sinh_at>>(a, fewer); }
FC_FUNCTION Interval asinh(Interval a, int fewer) { return increasing<odd_at<asinh_at>>(a, fewer); }
FC_FUNCTION Interval erf(Interval a, int fewer) { return increasing<odd_at<erf_at>>(a, fewer); }
FC_FUNCTION Interval cosh(Interval a, int fewer) {
  return increasing<cosh_at>(between(least_magnitude(a), magnitude(a)), fewer);
}
FC_FUNCTION Interval asin(Interval a, int fewer) {
  return defined_where(magnitude(a) <= 1.0, increasing<odd_at<asin_at>>(a, fewer));
}
FC_FUNCTION Interval atanh(Interval a, int fewer) {
  return defined_where(magnitude(a) < 1.0, increasing<odd_at<atanh_at>>(a, fewer));
}
FC_FUNCTION Interval acosh(Interval a, int fewer) {
  return defined_where(a.lo() >= 1.0, increasing<acosh_at>(a, fewer));
}

}  // namespace FC_TARGET
