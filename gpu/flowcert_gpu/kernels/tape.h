// Interval values of the expressions on the tape.
#pragma once
#include "elementary.h"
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
    default:
      return tanh(x, fewer);
  }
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
