// The tape in Taylor-model arithmetic.
#pragma once
#include "series.h"

namespace FC_TARGET {

// Coefficients 0 to `last` of a function's Taylor series at every point of x, in the offset over
// `unit`. With kSinCos, `exponent` is 0 for the sine and 1 for the cosine.
FC_FUNCTION void function_terms(int op, int exponent, Interval x, Real unit, Intervals terms,
                                int last) {
  const auto over = [unit](Interval a, int k) {
    return times_positive(a, unit) * to_interval(one_over(k));
  };
  if (op == kSinCos) {
    const SinCos both = sin_cos(x);
    terms.set(0, exponent ? both.cos : both.sin);
    terms.set(1, times_positive(exponent ? -both.sin : both.cos, unit));
    for (int k = 2; k <= last; ++k) terms.set(k, -over(over(terms[k - 2], k), k - 1));
    return;
  }
  terms.set(0, apply(op, exponent, x));
  if (op == kSinh || op == kCosh) {
    terms.set(1, times_positive(apply(op == kSinh ? kCosh : kSinh, 0, x), unit));
    for (int k = 2; k <= last; ++k) terms.set(k, over(over(terms[k - 2], k), k - 1));
    return;
  }
  // An inverse function's derivative is (+-x^2 +- 1)^(-halves / 2).
  const bool inverts = op == kAtan || (op >= kAsin && op <= kAtanh);
  const bool falls = op == kAsin || op == kAtanh;
  const int halves = op == kAtan || op == kAtanh ? 2 : 1;
  const Interval rising = add_square(x, point(falls || op == kAcosh ? -1.0 : 1.0));
  const Interval quadratic = falls ? -rising : rising;
  const Interval inverse = reciprocal(inverts ? quadratic : x);
  for (int k = 1; k <= last; ++k) {
    const Interval before = terms[k - 1];
    Interval slope;  // Coefficient k - 1 of the derivative.
    if (op == kExp) {
      slope = before;
    } else if (op == kHalfPower || op == kSqrt) {
      slope = before * inverse * point(Real(double(exponent - 2 * (k - 1))) * 0.5);
    } else if (op == kLog) {
      slope = k == 1 ? inverse : -before * inverse * point(double(k - 1));
    } else if (inverts && k == 1) {
      slope = half_power(quadratic, -halves);
    } else if (inverts) {
      slope = before * x * point(double(2 * k - 4 + halves)) +
              over(terms[k - 2], k - 1) * point(double((k - 3 + halves) * (k - 2)));
      slope = (falls ? slope : -slope) * inverse;
    } else if (op == kErf && k == 1) {
      slope = bell(x);
    } else if (op == kErf) {
      slope = fma(before, x, over(terms[k - 2], k - 1) * point(double(k - 2))) * point(-2.0);
    } else {
      Interval square = point(0.0);
      for (int j = 0; j < k; ++j) square = fma(terms[j], terms[k - 1 - j], square);
      slope = point(k == 1 ? 1.0 : 0.0) + (op == kTan ? square : -square);
    }
    terms.set(k, over(slope, k));
  }
}

// A function of a model, by Taylor's theorem around the model's constant term (Lemma 16).
FC_FUNCTION void apply(const Workspace& w, int op, int exponent, Model target, Model x,
                       int degree) {
  const Interval centre = point(x.ball().mid);
  const Intervals at_centre = w.function_terms, on_range = at_centre + (degree + 2);
  // In units of the offset's size, the coefficients neither overflow nor underflow.
  const Real scale = exponent_of(min(max(x.spread(w.basis) + x.rad(), 0x1p-200), 0x1p200));
  const Real unit = power_of_two(scale), inverse = power_of_two(-scale);
  function_terms(op, exponent, centre, unit, at_centre, degree);
  function_terms(op, exponent, join(bound(w.basis, x), centre), unit, on_range, degree + 1);

  const Model offset = w.spare[0];
  copy(w.basis, offset, x);
  offset.set_ball({0.0, x.rad()});
  ModelSum scaled(w.basis, w.sums, degree);
  scaled.add_product(offset, exactly(inverse));
  scaled.store(offset);
  const Ball lagrange_term = to_ball(on_range[degree + 1]);
  set_constant(w.basis, target, widen(lagrange_term, poison(on_range[0])));
  for (int k = degree; k >= 0; --k) {
    ModelSum sum(w.basis, w.sums, degree);
    sum.add_product(target, offset);
    sum.add(to_ball(at_centre[k]));
    sum.store(target);
  }
}

struct ModelSeries : InWorkspace {
  int order = 1;  // Of the series.
  int degree = w().basis.degree;

  // Coefficient k is multiplied by the k-th power of a short step, so it needs fewer degrees.
  // flowcert_gpu/series_layout.py gives it room for no more, and keeps only those read again.
  FC_INLINE int degree_estimate(int k) const {
    return k <= 1 ? degree : degree - (degree - 1) * (k - 1) / order;
  }

  FC_INLINE Model operator()(int slot, int k) const {
    if (k == 0) return w().model_series[slot];
    const SeriesPlace place = w().at<SeriesPlace>(w().plan.series_places)[slot];
    const SeriesRow row = w().at<SeriesRow>(w().plan.series_rows)[place.rows + k - 1];
    return {w().model_terms + (row.first + place.member * row.step), row.size};
  }
  FC_INLINE void set(int slot, int k, Ball a) const {
    set_constant(w().basis, (*this)(slot, k), a);
  }
  FC_INLINE ModelSum sum(int k) const { return {w().basis, w().sums, degree_estimate(k + 1)}; }
  FC_INLINE void store(int slot, int k, const ModelSum& sum) const { sum.store((*this)(slot, k)); }
  template <class Factor>
  FC_INLINE void scale(int slot, int k, Model a, Factor factor) const {
    ModelSum product = sum(k - 1);
    product.add_product(a, factor);
    store(slot, k, product);
  }
  FC_INLINE void gate(const Instruction& gate, int k) const {
    const Model target = (*this)(gate.target, k);
    copy_resized(w().basis, target, (*this)(gate.argument, k));
    set_constant(~is_open(w(), gate), w().basis, target, exactly(0.0));
  }
  FC_INLINE void start(const Formulas& formulas) const;
};

// The model of the branch that holds throughout, or else a constant.
FC_FUNCTION void select_model(const ModelSeries s, const Instruction& instruction) {
  const Basis& basis = s.w().basis;
  const Model target = s(instruction.target, 0), above = s(instruction.partner, 0),
              below = s(slot_below(s.w(), instruction), 0);
  const Interval level = bound(basis, s(instruction.argument, 0));
  set_constant(
      basis, target,
      to_ball(selected(instruction.exponent, level, bound(basis, above), bound(basis, below))));
  assign(is_positive(level), target.cells, above.cells, basis.model_size());
  if (instruction.exponent < kEdge) {
    assign(is_negative(level), target.cells, below.cells, basis.model_size());
  }
}

// `inverses` asks for the 1 / x that the recurrence of a power of x needs.
FC_FUNCTION void evaluate_models(const ModelSeries s, const Formulas& formulas, bool inverses) {
  const Workspace& w = s.w();
  for (int i = formulas.begin; i < formulas.end; ++i) {
    const Instruction& instruction = *w.at<Instruction>(w.code[i]);
    if (instruction.op <= kIntegerPower) {
      expand_sum(s, instruction, instruction.count, 0);
      continue;
    }
    if (instruction.op >= kGate) {
      instruction.op == kGate ? s.gate(instruction, 0) : select_model(s, instruction);
      continue;
    }
    const Model x = s(instruction.argument, 0);
    apply(w, instruction.op, instruction.exponent, s(instruction.target, 0), x, s.degree);
    if (instruction.op == kSinCos) apply(w, kSinCos, 1, s(instruction.partner, 0), x, s.degree);
    if (instruction.op <= kSqrt && inverses)
      apply(w, kHalfPower, -2, s(instruction.partner, 0), x, s.degree);
  }
}

FC_INLINE void ModelSeries::start(const Formulas& formulas) const {
  evaluate_models(*this, formulas, true);
}

FC_INLINE void evaluate_models(const Workspace& w, const Formulas& formulas) {
  evaluate_models(ModelSeries{w}, formulas, false);
}

// Sets the variables to the given models of the states and of time, and to the inputs' own.
FC_FUNCTION void load_models(const Workspace& w, Models states, Model time) {
  copy(w.basis, w.model_series[0], states[0], w.n);
  copy(w.basis, w.model_series[w.plan.time_slot], time);
  copy(w.basis, w.model_series[w.plan.input_slots], w.inputs[0], w.plan.inputs);
  for (int slot = w.plan.switch_slots; slot < w.plan.input_slots; ++slot) {
    set_constant(w.basis, w.model_series[slot], to_ball(w.values[slot]));
  }
}

FC_INLINE void copy_result(const Workspace& w, Model target, const Formulas& formulas, int i) {
  const int slot = result_slot(w, formulas, i);
  if (slot == kZeroSlot) {
    set_constant(w.basis, target, exactly(0.0));
  } else {
    copy(w.basis, target, w.model_series[slot]);
  }
}

}  // namespace FC_TARGET
