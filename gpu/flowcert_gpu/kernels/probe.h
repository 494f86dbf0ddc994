// Single operations, for tests and for checking a device.
#pragma once
#include "batch.h"

namespace FC_TARGET {

// After the functions of `Op`.
enum Probe { kProbeCos = 32, kProbeAdd, kProbeMul, kProbeSquare, kProbeBallMul, kProbeBallSum };

FC_FUNCTION Interval probe_value(int op, int exponent, int fewer, Interval a, Interval b) {
  switch (op) {
    case kSinCos:
      return sin_cos(a, fewer).sin;
    case kProbeCos:
      return sin_cos(a, fewer).cos;
    case kProbeAdd:
      return a + b;
    case kProbeMul:
      return a * b;
    case kProbeSquare:
      return add_square(a, point(0.0));
    case kProbeBallMul:
      return to_interval(to_ball(a) * to_ball(b));
    case kProbeBallSum: {
      BallSum sum;  // exponent a b + a
      sum.add_product(to_ball(a), to_ball(b), double(exponent));
      sum.add(to_ball(a));
      return to_interval(sum.ball());
    }
    default:
      return apply(op, exponent, a, fewer);
  }
}

// One row (a.lo, a.hi, b.lo, b.hi) of arguments gives (lo, hi).
FC_FUNCTION void probe(int op, int exponent, int fewer, const double* row, double* result) {
  const Interval value =
      probe_value(op, exponent, fewer, between(row[0], row[1]), between(row[2], row[3]));
  result[0] = canonical(-get_lane(value.neg_lo, 0));
  result[1] = canonical(get_lane(value.hi, 0));
}

}  // namespace FC_TARGET
