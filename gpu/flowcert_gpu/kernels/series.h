// Taylor coefficients in time of the expressions on the tape (Lemma 4), written once over the kind
// of number: `BallSeries` here, `ModelSeries` in model_series.h.
#pragma once
#include "tape.h"

namespace FC_TARGET {

FC_INLINE Ball constant_ball(const Workspace& w, int number) {
  return {w.constant(number).mid, w.constant(number).rad};
}

// Coefficient k of the first `count` terms of a sum.
template <class Series>
FC_INLINE void expand_sum(const Series& s, const Instruction& instruction, int count, int k) {
  const Term* terms = s.w().template at<Term>(instruction.terms);
  auto sum = s.sum(k);
  if (instruction.squares > 0 && k > 0) {
    // A square's products come in equal pairs.
    FC_UNROLL_TAPE for (int i = 0; i < instruction.squares; ++i) {
      const int a = terms[i].a;
      if (terms[i].negative) sum.negate();
      for (int j = 0; 2 * j < k; ++j) sum.add_product(s(a, j), s(a, k - j));
      if (terms[i].negative) sum.negate();
    }
    sum.twice();
  }
  FC_UNROLL_TAPE for (int i = 0; i < count; ++i) {
    const Term term = terms[i];
    if (term.negative) sum.negate();
    if (term.kind == kProduct) {
      for (int j = 0; j <= k; ++j) sum.add_product(s(term.a, j), s(term.b, k - j));
    } else if (term.kind == kPlain) {
      sum.add(s(term.a, k));
    } else if (term.kind == kScaled) {
      sum.add_product(s(term.a, k), constant_ball(s.w(), term.b));
    } else if (term.kind == kSteady) {
      sum.add_product(s(term.a, k), s(term.b, 0));
    } else if (term.kind == kConstant) {
      sum.add(constant_ball(s.w(), term.b));
    } else if (k % 2 == 0) {
      sum.add_product(s(term.a, k / 2), s(term.a, k / 2));
    }
    if (term.negative) sum.negate();
  }
  s.store(instruction.target, k, sum);
}

// y' = sign slope x'.
template <class Series>
FC_INLINE void expand_chain(const Series& s, int y, int slope, int x, double sign, int k) {
  auto sum = s.sum(k);
  Real weight = sign;
  for (int j = 1; j <= k; ++j, weight = weight + sign) {
    sum.add_product(s(x, j), s(slope, k - j), weight);
  }
  s.store(y, k, sum);
  s.scale(y, k, s(y, k), one_over(k));
}

// x y' = exponent x' y. The weights are multiples of 1/2, so they are exact.
template <class Series>
FC_INLINE void expand_power(const Series& s, const Instruction& instruction, int k) {
  const int x = instruction.argument, y = instruction.target;
  const Real exponent = Real(double(instruction.exponent)) * 0.5, drop = exponent + 1.0;
  auto sum = s.sum(k);
  Real weight = exponent * double(k);
  for (int j = 0; j < k; ++j, weight = weight - drop) sum.add_product(s(x, k - j), s(y, j), weight);
  s.store(y, k, sum);
  s.scale(y, k, s(y, k), s(instruction.partner, 0));
  s.scale(y, k, s(y, k), one_over(k));
}

// Coefficient k >= 1 of the formulas, from the variables' up to k and their own below k.
template <class Series>
FC_TAPE_FUNCTION void expand_order(const Series s, const Formulas& formulas, int k) {
  FC_UNROLL_TAPE for (int i = formulas.varying; i < formulas.end; ++i) {
    const Instruction& instruction = *s.w().template at<Instruction>(s.w().code[i]);
    if (instruction.op <= kIntegerPower) {
      expand_sum(s, instruction, instruction.varying, k);
    } else if (instruction.op <= kSqrt) {
      expand_power(s, instruction, k);
    } else if (instruction.op == kGate) {
      s.gate(instruction, k);
    } else {
      expand_chain(s, instruction.target, instruction.partner, instruction.argument, 1.0, k);
      if (instruction.op == kSinCos) {
        expand_chain(s, instruction.partner, instruction.target, instruction.argument, -1.0, k);
      }
    }
  }
}

// Coefficients 1 to `order` of the variables from slot `first` on, whose derivatives are `rates`.
template <class Series>
FC_TAPE_FUNCTION void solve(const Series s, const Formulas& rates, int first, int order) {
  s.start(rates);
  for (int k = 0; k < order; ++k) {
    if (k > 0) expand_order(s, rates, k);
    const Ball factor = one_over(k + 1);
    for (int i = 0; i < rates.count; ++i) {
      s.scale(first + i, k + 1, s(result_slot(s.w(), rates, i), k), factor);
    }
  }
}

// The solutions' coefficients up to `order`, through the states that the variables hold.
template <class Series>
FC_INLINE void expand_solutions(const Series& s, int order) {
  for (int k = 1; k < order; ++k) s.set(s.w().plan.time_slot, k, exactly(k == 1 ? 1.0 : 0.0));
  solve(s, s.w().plan.field, 0, order);
}

// The Jacobian's coefficients below `order`, along the solutions just expanded.
template <class Series>
FC_INLINE void expand_jacobian(const Series& s, int order) {
  s.start(s.w().plan.jacobian);
  for (int k = 1; k < order; ++k) expand_order(s, s.w().plan.jacobian, k);
}

struct BallSeries : InWorkspace {
  const Balls terms;
  const int stride;

  FC_INLINE explicit BallSeries(const Workspace& w)
      : InWorkspace(w), terms(w.series), stride(w.stride) {}

  FC_INLINE Ball operator()(int slot, int k) const { return (terms + slot * stride)[k]; }
  FC_INLINE void set(int slot, int k, Ball a) const { (terms + slot * stride).set(k, a); }
  FC_INLINE BallSum sum(int) const { return {}; }
  FC_INLINE void store(int slot, int k, const BallSum& sum) const { set(slot, k, sum.ball()); }
  FC_INLINE void scale(int slot, int k, Ball a, Ball factor) const { set(slot, k, a * factor); }
  FC_INLINE void gate(const Instruction& gate, int k) const {
    set(gate.target, k, select(is_open(w(), gate), (*this)(gate.argument, k), exactly(0.0)));
  }

  // Coefficient 0 of some variables, from their values.
  FC_INLINE void take_values(int first, int count) const {
    for (int slot = first; slot < first + count; ++slot) set(slot, 0, to_ball(w().values[slot]));
  }
  FC_INLINE void take_variables() const { take_values(0, w().plan.input_slots + w().plan.inputs); }

  // Coefficient 0 of the formulas, in interval arithmetic.
  FC_INLINE void start(const Formulas& formulas) const {
    evaluate(w(), formulas);
    for (int i = formulas.begin; i < formulas.end; ++i) {
      const Instruction& instruction = *w().at<Instruction>(w().code[i]);
      take_values(instruction.target, 1);
      if (instruction.op == kSinCos) take_values(instruction.partner, 1);
      if (instruction.op == kHalfPower || instruction.op == kSqrt) {
        set(instruction.partner, 0, to_ball(reciprocal(w().values[instruction.argument])));
      }
    }
  }
};

}  // namespace FC_TARGET
