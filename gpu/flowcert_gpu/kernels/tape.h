// Interval values of the expressions on the tape.
#pragma once
#include "special.h"
#include "workspace.h"

namespace FC_TARGET {

// Any function but kSinCos.
FC_FUNCTION Interval apply(int op, int exponent, Interval x, int fewer = 0) {
  switch (op) {
    case kIntegerPower:
      return integer_power(x, exponent);
    case kHalfPower:
      return half_power(x, exponent);
    case kSqrt:
      return sqrt(x);
    case kExp:
      return exp(x, fewer);
    case kLog:
      return log(x, fewer);
    case kTan:
      return tan(x, fewer);
    case kAtan:
      return atan(x, fewer);
    case kTanh:
      return tanh(x, fewer);
    case kSinh:
      return sinh(x, fewer);
    case kCosh:
      return cosh(x, fewer);
    case kAsin:
      return asin(x, fewer);
    case kAsinh:
      return asinh(x, fewer);
    case kAcosh:
      return acosh(x, fewer);
    case kAtanh:
      return atanh(x, fewer);
    default:
      return erf(x, fewer);
  }
}

// Holds max(base, 0) to a positive power.
FC_FUNCTION Interval clamped_power(Interval base, Interval exponent) {
  const Real top = select(base.hi <= 0.0, 0.0, exp(log(point(base.hi)) * exponent).hi);
  return defined_where(is_finite(base) & is_positive(exponent), {0.0, top});
}

// The value of a kSelect whose argument is `level`.
FC_FUNCTION Interval selected(int seam, Interval level, Interval above, Interval below) {
  if (seam == kAbsolute) return between(least_magnitude(above), magnitude(above));
  if (seam == kGreater) {
    return widen(Interval{min(above.neg_lo, below.neg_lo), max(above.hi, below.hi)},
                 poison(above) + poison(below));
  }
  if (seam >= kEdge) {
    if (!any(~is_positive(level))) return above;
    const Mask defined = every_lane(seam == kClamped) | (level.neg_lo <= 0.0);
    return select(is_positive(level), above, defined_where(defined, clamped_power(level, below)));
  }
  const Interval either =
      defined_where(every_lane(seam == kEither) & is_finite(level), join(above, below));
  return select(is_positive(level), above, select(is_negative(level), below, either));
}

FC_INLINE int slot_below(const Workspace& w, const Instruction& instruction) {
  return w.at<Term>(instruction.terms)->a;
}

FC_INLINE Mask is_open(const Workspace& w, const Instruction& gate) {
  return w.values[gate.partner].hi == 1.0;
}

FC_INLINE Interval constant_interval(const Workspace& w, int number) {
  return {w.constant(number).neg_lo, w.constant(number).hi};
}

FC_INLINE Interval sum_value(const Workspace& w, const Instruction& instruction) {
  Interval sum{0.0, 0.0};
  const Term* terms = w.at<Term>(instruction.terms);
  for (int i = 0; i < instruction.count; ++i) {
    const Term term = terms[i];
    if (term.negative) sum = -sum;
    switch (term.kind) {
      case kSquare:
        sum = add_square(w.values[term.a], sum);
        break;
      case kProduct:
      case kSteady:
        sum = fma(w.values[term.a], w.values[term.b], sum);
        break;
      case kScaled:
        sum = fma(w.values[term.a], constant_interval(w, term.b), sum);
        break;
      case kPlain:
        sum = sum + w.values[term.a];
        break;
      default:
        sum = sum + constant_interval(w, term.b);
    }
    if (term.negative) sum = -sum;
  }
  return sum;
}

// Computes the formulas from the values of the variables that they read.
FC_FUNCTION void evaluate(const Workspace& w, const Formulas& formulas) {
  for (int i = formulas.begin; i < formulas.end; ++i) {
    const Instruction& instruction = *w.at<Instruction>(w.code[i]);
    if (instruction.op == kSum) {
      w.values.set(instruction.target, sum_value(w, instruction));
    } else if (instruction.op == kSinCos) {
      const SinCos both = sin_cos(w.values[instruction.argument]);
      w.values.set(instruction.target, both.sin);
      w.values.set(instruction.partner, both.cos);
    } else if (instruction.op == kGate) {
      w.values.set(instruction.target,
                   select(is_open(w, instruction), w.values[instruction.argument], point(0.0)));
    } else if (instruction.op == kSelect) {
      w.values.set(instruction.target,
                   selected(instruction.exponent, w.values[instruction.argument],
                            w.values[instruction.partner], w.values[slot_below(w, instruction)]));
    } else {
      w.values.set(instruction.target,
                   apply(instruction.op, instruction.exponent, w.values[instruction.argument]));
    }
  }
}

FC_INLINE int result_slot(const Workspace& w, const Formulas& formulas, int i) {
  return w.code[formulas.results + i];
}

FC_INLINE Interval result(const Workspace& w, const Formulas& formulas, int i) {
  const int slot = result_slot(w, formulas, i);
  return slot == kZeroSlot ? point(0.0) : w.values[slot];
}

// Sets the variables to a region of states and times, and the box's inputs.
FC_FUNCTION void load_region(const Workspace& w, Intervals states, Interval time) {
  copy(w.values.cells, states.cells, 2 * w.n);
  w.values.set(w.plan.time_slot, time);
  copy((w.values + w.plan.input_slots).cells, w.box.cells, 2 * w.plan.inputs);
}

// Sets the variables to the centre of a set and of the box.
FC_FUNCTION void load_centre(const Workspace& w, const Set& set) {
  for (int i = 0; i < w.n; ++i) w.values.set(i, point(set.state.shape[i].ball().mid));
  w.values.set(w.plan.time_slot, set.time_range[0]);
  for (int j = 0; j < w.plan.inputs; ++j) {
    w.values.set(w.plan.input_slots + j, narrow(w.box[j], to_interval(w.inputs[j].ball())));
  }
}

}  // namespace FC_TARGET
