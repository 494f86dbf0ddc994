// Taylor coefficients of the flow's Jacobian V, from the linear recurrence of V' = J V, V(0) = I
// (Lemma 6). The tape's series hold J. A parameter is a state that never moves, so its row of V
// stays a row of I and is not stored.
#pragma once
#include "series.h"

namespace FC_TARGET {

// The recurrence in balls encloses the coefficients.
struct EnclosedTerms {
  static constexpr Errand kErrand = kEnclosedColumns;
  using Sum = BallSum;
  Balls terms;
  FC_INLINE void add(Sum& sum, Ball entry) const { sum.add(entry); }
  FC_INLINE void add(Sum& sum, Ball entry, int i) const { sum.add_product(terms[i], entry); }
  FC_INLINE void store(int i, const Sum& sum, Ball factor) const {
    terms.set(i, sum.ball() * factor);
  }
};

// The same recurrence in magnitudes bounds them, for a fifth of the work.
struct MajorantTerms {
  static constexpr Errand kErrand = kMajorantColumns;
  struct Sum {
    Real value = 0.0;
  };
  Reals terms;
  FC_INLINE void add(Sum& sum, Ball entry) const { sum.value = sum.value + magnitude(entry); }
  FC_INLINE void add(Sum& sum, Ball entry, int i) const {
    sum.value = fma(magnitude(entry), terms[i], sum.value);
  }
  FC_INLINE void store(int i, const Sum& sum, Ball factor) const {
    terms[i] = sum.value * magnitude(factor);
  }
};

// Where coefficient k >= 1 of V[row][column] is kept.
FC_INLINE int matrix_term(const Workspace& w, int k, int row, int column) {
  return ((k - 1) * w.n + row) * w.columns + column;
}

// `kWidth` neighbouring columns share each load of J, and their sums stay in registers.
template <int kWidth, class Terms>
FC_INLINE void expand_columns(const Workspace& w, const Terms v, int first, int order) {
  constexpr int kEntryInts = sizeof(JacobianEntry) / sizeof(int);
  const BallSeries s(w);
  const int n = w.n, per_order = n * w.columns;
  const int* rows = w.at<int>(w.plan.jacobian_rows);
  for (int k = 0; k < order; ++k) {
    const Ball factor = one_over(k + 1);
    FC_UNROLL_TAPE for (int i = 0; i < n; ++i) {
      typename Terms::Sum sums[kWidth];
      FC_UNROLL_TAPE for (int place = rows[i]; place < rows[i + 1]; place += kEntryInts) {
        const JacobianEntry* entry = w.at<JacobianEntry>(place);
        if (entry->varying || k == 0) {
          FC_UNROLL for (int c = 0; c < kWidth; ++c) {
            if (entry->column == first + c) v.add(sums[c], s(entry->slot, k));
          }
        }
        if (entry->column >= n) continue;
        const int count = entry->varying || k == 0 ? k : 1;
        for (int j = 0, at = matrix_term(w, k, entry->column, first); j < count;
             ++j, at -= per_order) {
          const Ball coefficient = s(entry->slot, j);
          FC_UNROLL for (int c = 0; c < kWidth; ++c) v.add(sums[c], coefficient, at + c);
        }
      }
      const int target = matrix_term(w, k + 1, i, first);
      FC_UNROLL for (int c = 0; c < kWidth; ++c) v.store(target + c, sums[c], factor);
    }
  }
}

// Returns how many it took.
template <class Terms>
FC_INLINE int expand_some_columns(const Workspace& w, const Terms v, int first, int order) {
  const int left = w.columns - first;
  if (left >= kColumnsAtOnce && left != kColumnsAtOnce + 1) {
    expand_columns<kColumnsAtOnce>(w, v, first, order);
    return kColumnsAtOnce;
  }
  if (left >= 3 && kColumnsAtOnce > 3) {
    expand_columns<3>(w, v, first, order);
    return 3;
  }
  if (left >= 2) {
    expand_columns<2>(w, v, first, order);
    return 2;
  }
  expand_columns<1>(w, v, first, order);
  return 1;
}

template <class Terms>
FC_FUNCTION void expand_matrix(const Workspace& w, const Terms v, int order) {
  if constexpr (kTeam > 1) {
    each<Terms::kErrand>(
        w, w.columns, [v, order](const Workspace& w, int c) { expand_columns<1>(w, v, c, order); });
  } else {
    for (int first = 0; first < w.columns;) first += expand_some_columns(w, v, first, order);
  }
}

// Row i of the last majorant, times the states' scales.
FC_INLINE Real majorant_row_sum(const Workspace& w, int i) {
  const Reals row = w.majorants + matrix_term(w, w.plan.variational_order + 1, i, 0);
  Real sum = 0.0;
  for (int j = 0; j < w.n; ++j) sum = fma(row[j], w.scales[j], sum);
  return sum;
}

// An upper bound of 1 / (1 - theta) of Lemma 6 for a step h; undefined unless theta <= 1/2.
FC_INLINE Real feedback_gain(const Workspace& w, Real last_power) {
  Real theta = 0.0, undefined = 0.0;
  for (int i = 0; i < w.n; ++i) {
    const Real sum = majorant_row_sum(w, i) * last_power * w.inverse_scales[i];
    theta = max(theta, sum);
    undefined = fma(sum, 0.0, undefined);
  }
  return select(theta <= 0.5, fma(theta, 2.0, 1.0), not_a_number()) + undefined;
}

// Bounds |V| during a step h in `matrix_size`, and coefficient q + 1 of V anywhere in the step in
// `matrix_remainder`. Returns the lanes in which both are finite.
FC_FUNCTION Mask bound_matrix(const Workspace& w, Real h) {
  const Real last_power = power_up(h, w.plan.variational_order + 1),
             gain = feedback_gain(w, last_power);
  for (int i = 0; i < w.n; ++i) w.vector[i] = majorant_row_sum(w, i) * last_power;
  each<kBoundColumns>(w, w.columns, [h, gain](const Workspace& w, int c) FC_LAMBDA {
    const int n = w.n, q = w.plan.variational_order;
    const Reals last = w.majorants + matrix_term(w, q + 1, 0, 0), row_sums = w.vector;
    Real largest = 0.0;
    for (int i = 0; i < n; ++i) {
      // A parameter's own row of V is exactly 1, so it enters as a known term.
      Real size = c >= n ? last[i * w.columns + c] * h : Real(0.0);
      for (int k = q; k >= 1; --k) {
        size = (size + magnitude(w.matrix_terms[matrix_term(w, k, i, c)])) * h;
      }
      if (i == c) size = size + 1.0;
      w.matrix_size[i * w.columns + c] = size;
      largest = max(largest, size * w.inverse_scales[i]);
    }
    for (int i = 0; i < n; ++i) {
      Real& size = w.matrix_size[i * w.columns + c];
      size = fma(row_sums[i], largest * gain, size);
    }
    for (int i = 0; i < n; ++i) {
      Real remainder = c >= n ? last[i * w.columns + c] : Real(0.0);
      for (int j = 0; j < n; ++j) {
        remainder = fma(last[i * w.columns + j], w.matrix_size[j * w.columns + c], remainder);
      }
      w.matrix_remainder[i * w.columns + c] = remainder;
    }
  });
  Real total = 0.0;
  for (int i = 0; i < w.n * w.columns; ++i) total = total + w.matrix_remainder[i];
  return is_finite(total);
}

}  // namespace FC_TARGET
