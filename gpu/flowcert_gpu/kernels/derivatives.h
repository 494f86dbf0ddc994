// Derivatives of the solutions with respect to the inputs (Lemmas 12 and 13). Each is a `Column`
// in the state's frame: first one for each input a, then one for each pair a <= b.
#pragma once
#include "image.h"
#include "observe.h"

namespace FC_TARGET {

FC_INLINE Interval variation_range(const Workspace& w, const Column& column, int i) {
  const Model shape = column.shape[i];
  return widen(w.uses_models() ? bound(w.basis, shape) : to_interval(shape.ball()), column.axes[i]);
}

// Sets the inputs' part of direction 0 (v) or 1 (w) to the unit vector of one input.
FC_INLINE void load_direction(const Workspace& w, int which, int input) {
  for (int j = 0; j < w.plan.inputs; ++j) {
    const int slot = w.plan.direction_slots + which * w.plan.inputs + j;
    w.values.set(slot, point(j == input ? 1.0 : 0.0));
    if (w.uses_models()) ModelSeries{w}.set(slot, 0, exactly(j == input ? 1.0 : 0.0));
  }
}

// Sets the tangents v and w to a set's derivatives by inputs a and b.
FC_FUNCTION void load_tangents(const Workspace& w, const Set& set, int a, int b) {
  for (int which = 0; which < 2; ++which) {
    const int input = which ? b : a;
    load_direction(w, which, input);
    for (int i = 0; i < w.n; ++i) {
      w.values.set(w.plan.tangent_slots + which * w.n + i,
                   variation_range(w, w.variation(set, input), i));
    }
  }
}

// The same as Taylor models, which include their error.
FC_FUNCTION void load_tangent_models(const Workspace& w, const Set& set, int a, int b) {
  for (int which = 0; which < 2; ++which) {
    const Column column = w.variation(set, which ? b : a);
    load_direction(w, which, which ? b : a);
    for (int i = 0; i < w.n; ++i) {
      const Model tangent = w.model_series[w.plan.tangent_slots + which * w.n + i];
      copy(w.basis, tangent, column.shape[i]);
      tangent.rad() = tangent.rad() + column.axes[i];
    }
  }
}

// Sets a variation's entry to a result that has just been evaluated.
FC_INLINE void take_result(const Workspace& w, Model target, const Formulas& formulas, int entry) {
  if (w.uses_models()) {
    copy_result(w, target, formulas, entry);
  } else {
    target.set_ball(to_ball(result(w, formulas, entry)));
  }
}

// Sets the derivatives in `w.image` to those of the first values.
FC_FUNCTION void start_variations(const Workspace& w) {
  const Formulas& gradients = w.plan.initial.gradients;
  const int m = w.plan.inputs;
  load_region(w, w.image.hull, point(0.0));
  evaluate(w, gradients);
  if (w.uses_models()) evaluate_models(w, gradients);
  for (int a = 0; a < m; ++a) {
    for (int i = 0; i < w.n; ++i) {
      take_result(w, w.variation(w.image, a).shape[i], gradients, gradient_entry(w, i, w.n + a));
    }
  }
  for (int a = 0, number = m; number < w.variations; ++a) {
    for (int b = a; b < m; ++b, ++number) {
      load_direction(w, 0, a);
      load_direction(w, 1, b);
      evaluate(w, w.plan.initial_curvatures);
      if (w.uses_models()) evaluate_models(w, w.plan.initial_curvatures);
      for (int i = 0; i < w.n; ++i) {
        take_result(w, w.variation(w.image, number).shape[i], w.plan.initial_curvatures, i);
      }
    }
  }
}

// The Jacobian's column for an input, or -1 if the field does not read it.
FC_INLINE int parameter_column(const Workspace& w, int input) {
  for (int j = 0; j < w.plan.parameters; ++j) {
    if (w.code[w.plan.parameter_inputs + j] == input) return w.n + j;
  }
  return -1;
}

// The flow's Jacobian times a column's midpoints.
FC_INLINE void move_midpoints(const Workspace& w, int number) {
  const Column from = w.variation(w.now, number), to = w.variation(w.image, number);
  const int own = number < w.plan.inputs ? parameter_column(w, number) : -1;
  for (int i = 0; i < w.n; ++i) {
    const Balls row = w.matrix + i * w.columns;
    BallSum sum;
    for (int j = 0; j < w.n; ++j) sum.add_scaled(row[j], from.shape[j].ball().mid);
    if (own >= 0) sum.add(row[own]);
    to.shape[i].set_ball(sum.ball());
  }
}

// Moves the polynomials of one variation, which are the variables from slot `first` on in `rates`.
FC_FUNCTION void move_variation_model(const Workspace& w, const Moment& moment, int number,
                                      const Formulas& rates, int first) {
  const int q = w.plan.variational_order;
  const ModelSeries s{w, q};
  const Column from = w.variation(w.now, number), to = w.variation(w.image, number);
  const int own = number < w.plan.inputs ? parameter_column(w, number) : -1;
  for (int i = 0; i < w.n; ++i) copy(w.basis, s(first + i, 0), from.shape[i]);
  solve(s, rates, w.plan.tangent_slots, q);
  for (int i = 0; i < w.n; ++i) {
    Real remainder = own >= 0 ? matrix_error(w, i, own) : Real(0.0);
    for (int j = 0; j < w.n; ++j) {
      const Real size = magnitude(from.shape[j].ball()) + from.shape[j].spread(w.basis);
      remainder = fma(matrix_error(w, i, j), size, remainder);
    }
    const auto term = [slot = first + i](const Workspace& w, int k)
                          FC_LAMBDA { return ModelSeries{w}(slot, k); };
    sum_model_terms(w, w.spare[0], term, q, moment);
    ModelSum sum(w.basis, w.sums);
    sum.add(w.spare[0]);
    sum.add(from.shape[i]);
    sum.add(Ball{0.0, remainder});
    sum.store(to.shape[i]);
  }
}

// The variational equations in Taylor models, along solutions whose models include their error.
FC_FUNCTION void move_variation_models(const Workspace& w, const Moment& moment) {
  const int m = w.plan.inputs, q = w.plan.variational_order;
  expand_set({w, q});
  for (int a = 0; a < m; ++a) {
    load_direction(w, 0, a);
    move_variation_model(w, moment, a, w.plan.tangent, w.plan.tangent_slots);
  }
  for (int a = 0, number = m; number < w.variations; ++a) {
    for (int b = a; b < m; ++b, ++number) {
      load_tangent_models(w, w.now, a, b);
      move_variation_model(w, moment, number, w.plan.second, w.plan.tangent_slots + 2 * w.n);
    }
  }
}

// The series of the second variation that starts from 0, given the tangents' values.
FC_INLINE void expand_second_variation(const Workspace& w, int order) {
  const BallSeries s(w);
  for (int i = 0; i < w.n; ++i) w.values.set(w.plan.tangent_slots + 2 * w.n + i, point(0.0));
  s.take_values(w.plan.tangent_slots, 3 * w.n);
  s.take_values(w.plan.direction_slots, 2 * w.plan.inputs);
  solve(s, w.plan.second, w.plan.tangent_slots, order);
}

// Replaces the values of tangent `which`, the derivative by `input`, by bounds for the whole step.
FC_INLINE void widen_tangent(const Workspace& w, int which, int input) {
  const Intervals tangent = w.values + (w.plan.tangent_slots + which * w.n);
  const int own = parameter_column(w, input);
  for (int j = 0; j < w.n; ++j) w.vector[j] = magnitude(tangent[j]);
  for (int i = 0; i < w.n; ++i) {
    const Reals row = w.matrix_size + i * w.columns;
    Real size = own >= 0 ? row[own] : Real(0.0);
    for (int j = 0; j < w.n; ++j) size = fma(row[j], w.vector[j], size);
    tangent.set(i, plus_minus(size));
  }
}

// Adds to each second derivative what the field's curvature forces on it up to a time <= h.
FC_FUNCTION void add_forcing(const Workspace& w, Real h) {
  const BallSeries s(w);
  const int n = w.n, m = w.plan.inputs, q = w.plan.variational_order;
  const int second = w.plan.tangent_slots + 2 * n;

  expand_region(w, w.now.hull, w.now.time_range[0], q, q);
  for (int a = 0, pair = 0; a < m; ++a) {
    for (int b = a; b < m; ++b, ++pair) {
      load_tangents(w, w.now, a, b);
      expand_second_variation(w, q);
      for (int i = 0; i < n; ++i) {
        if (!w.uses_models()) {  // A Taylor model has these terms already.
          const Model target = w.variation(w.image, m + pair).shape[i];
          BallSum sum;
          add_terms(w, sum, s.terms + ((second + i) * w.stride + 1), 1, q);
          sum.add(target.ball());
          target.set_ball(sum.ball());
        }
        Real size = 0.0;
        for (int k = q; k >= 1; --k) size = (size + magnitude(s(second + i, k))) * h;
        w.forcing_size[pair * n + i] = size;
      }
    }
  }

  const Real last_power = power_up(h, q + 1), gain = feedback_gain(w, last_power);
  expand_region(w, w.enclosure, step_times(w, h), q + 1, q + 1);
  for (int a = 0, pair = 0; a < m; ++a) {
    for (int b = a; b < m; ++b, ++pair) {
      load_tangents(w, w.now, a, b);
      widen_tangent(w, 0, a);
      widen_tangent(w, 1, b);
      expand_second_variation(w, q + 1);
      Real size = 0.0;
      for (int i = 0; i < n; ++i) {
        size = fma(fma(magnitude(s(second + i, q + 1)), last_power, w.forcing_size[pair * n + i]),
                   w.inverse_scales[i], size);
      }
      for (int i = 0; i < n; ++i) {
        const Real forcing_remainder =
            fma(majorant_row_sum(w, i), size * gain, magnitude(s(second + i, q + 1)));
        Real& rad = w.variation(w.image, m + pair).shape[i].rad();
        rad = fma(forcing_remainder, magnitude(w.powers[q + 1]), rad);
      }
    }
  }
}

// Moves the carrier, and sets `w.square` to the radii of its image.
FC_INLINE void move_carrier(const Workspace& w) {
  for (int i = 0; i < w.n; ++i) {
    for (int c = 0; c < w.n; ++c) {
      BallSum sum;
      for (int j = 0; j < w.n; ++j) {
        sum.add_scaled(w.matrix[i * w.columns + j], w.now.carrier[j * w.n + c]);
      }
      const Ball entry = sum.ball();
      w.image.carrier[i * w.n + c] = entry.mid;
      w.square[i * w.n + c] = entry.rad;
    }
  }
}

FC_INLINE void move_variation_error(const Workspace& w, int number) {
  const Column from = w.variation(w.now, number), to = w.variation(w.image, number);
  for (int i = 0; i < w.n; ++i) {
    Real spill = 0.0, lost = 0.0;
    for (int c = 0; c < w.n; ++c) {
      spill = fma(abs(w.image.carrier[i * w.n + c]), from.carried[c], spill);
      lost = fma(w.square[i * w.n + c], from.carried[c], lost);
    }
    w.spill[i] = spill + lost;
    to.shape[i].rad() = to.shape[i].rad() + lost;
    to.carried[i] = from.carried[i];
  }
  move_error(w, from, to, w.spill);
}

// Completes `w.image` with the derivatives, after `move_state` to the same moment of a step h.
FC_FUNCTION void move_variations(const Workspace& w, const Moment& moment, Real h) {
  if (w.uses_models()) move_variation_models(w, moment);
  move_carrier(w);
  for (int number = 0; number < w.variations; ++number) {
    if (!w.uses_models()) move_midpoints(w, number);
    move_variation_error(w, number);
  }
  if (w.pairs > 0) add_forcing(w, h);
}

}  // namespace FC_TARGET
