// Bounds the Taylor models of a node on cells: boxes that lie within it (Lemma 17).
#pragma once
#include "batch.h"
#include "extremes.h"

namespace FC_TARGET {

// Entry `column` of a row of a table, where each lane has a row of its own.
struct Rows {
  const double* rows[kLanes];
  bool same;
  FC_INLINE Real operator[](int column) const {
    Real values = rows[0][column];
    if (same) return values;
    for (int lane = 1; lane < kLanes; ++lane) set_lane(values, lane, rows[lane][column]);
    return values;
  }
};

// The monomials on a cell, in its node's variables. The constant one has the index -1.
struct Expansion {
  const int* code;
  const Plan& plan;
  Balls cell;
  Reals values;  // At the cell's centre.
  Reals slopes;  // For each `Multiple`, its linear term in that variable's offset from the centre.
  Reals rests;   // Bounds of the higher terms, and of the rounding in the sums of the others.
  Reals scratch;

  FC_INLINE Expansion(const int* code, Reals memory)
      : code(code),
        plan(*reinterpret_cast<const Plan*>(code)),
        cell{memory},
        values(memory + (2 * plan.variables + 1)),
        slopes(values + plan.monomials),
        rests(slopes + plan.monomials * plan.degree),
        scratch(rests + plan.monomials) {}

  static FC_INLINE long long size(const Plan& plan) {
    return 2 * plan.variables + 1 + (long long)plan.monomials * (plan.degree + 2) +
           3 * (plan.monomials + 1) + Polynomial::size(plan);
  }

  FC_INLINE const Multiple* multiples(int v) const {
    return reinterpret_cast<const Multiple*>(code + code[plan.multiples + v]);
  }

  FC_INLINE void expand() const {
    const Monomial* table = reinterpret_cast<const Monomial*>(code + plan.monomial_table);
    const Real rounding = Real(double(plan.monomials + plan.degree + 2)) * 0x1p-51;
    // Majorants of each monomial's parts of degree 0, 1 and higher in the offset.
    const Reals parts = scratch + 3;
    values[-1] = parts[-3] = 1.0;
    parts[-2] = parts[-1] = 0.0;
    for (int i = 0; i < plan.monomials; ++i) {
      const Ball place = cell[table[i].variable];
      const Reals from = parts + 3 * table[i].parent;
      values[i] = values[table[i].parent] * place.mid;
      const Real flat = from[0] * abs(place.mid);
      const Real linear = fma(from[1], abs(place.mid), from[0] * place.rad);
      const Real curved = fma(from[2], magnitude(place), from[1] * place.rad);
      parts[3 * i] = flat;
      parts[3 * i + 1] = linear;
      parts[3 * i + 2] = curved;
      rests[i] = fma(flat + linear + 0x1p-900, rounding, curved);
    }
    for (int v = 0, k = 0; v < plan.variables; ++v) {
      for (const Multiple* term = multiples(v); term < multiples(v + 1); ++term) {
        slopes[k++] = values[term->lower] * (cell[v].rad * double(term->power));
      }
    }
  }
};

// `Real`s that `bound_cells` needs.
FC_INLINE long long cell_workspace_size(const Plan& plan) { return Expansion::size(plan); }

// A polynomial on a cell: its value at the centre, how far its linear terms rise from there, and a
// bound of all else.
struct Tangent {
  Real centre = 0.0, rest = 0.0;
  Interval rise{0.0, 0.0};
};

constexpr int kModelsAtOnce = 4;  // They share each load, and their sums overlap.

// `firsts` has where each model's coefficients start.
template <class Coefficients>
FC_INLINE void take_tangents(const Expansion& e, const Coefficients models, const int* firsts,
                             Tangent* tangents) {
  Real centres[kModelsAtOnce], rests[kModelsAtOnce];
  FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) centres[o] = rests[o] = 0.0;
  for (int i = e.plan.monomials - 1; i >= 0; --i) {
    FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) {
      const Real coefficient = models[firsts[o] + i];
      centres[o] = fma(coefficient, e.values[i], centres[o]);
      rests[o] = fma(abs(coefficient), e.rests[i], rests[o]);
    }
  }
  FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o)
      tangents[o] = {centres[o], rests[o] + 0x1p-1000};
  for (int v = 0, k = 0; v < e.plan.variables; ++v) {
    Real sums[kModelsAtOnce];
    FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) sums[o] = 0.0;
    for (const Multiple *term = e.multiples(v), *end = e.multiples(v + 1); term < end;
         ++term, ++k) {
      FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) {
        sums[o] = fma(Real(models[firsts[o] + term->monomial]), e.slopes[k], sums[o]);
      }
    }
    FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) tangents[o].rise =
        tangents[o].rise + point(abs(sums[o]));
  }
}

// Encloses the greatest value on the cell of `sign` times the model whose coefficients start at
// `first`. Without `sharply` it is not searched for.
FC_INLINE Interval greatest_on_cell(const Expansion& e, const Rows& models, int first,
                                    const Tangent& tangent, double sign, bool sharply) {
  const Real remainder = models[first - 1], blunt = power_of_two(double(-e.plan.sharp_bits));
  Interval greatest = widen(point(tangent.centre * sign) + tangent.rise, tangent.rest);
  const Mask curved = tangent.rest > fma(tangent.rise.hi, blunt, fma(remainder, 0.25, 0x1p-800));
  if (sharply && e.plan.degree > 1 && any(curved)) {
    const Polynomial polynomial(e.code, e.scratch);
    polynomial.terms.set(-1, exactly(0.0));
    for (int i = 0; i < e.plan.monomials; ++i)
      polynomial.terms.set(i, exactly(models[first + i] * sign));
    const Interval searched = greatest_value(polynomial, curved, e.cell, e.plan.variables);
    greatest = select(curved, narrow(greatest, searched), greatest);
  }
  return widen(greatest, remainder) + point(models[first - 2] * sign);
}

// Bounds the kLanes cells from number `first` on.
FC_FUNCTION void bound_cells(const CellBatch& batch, Real* memory, long long first) {
  const Expansion e(batch.plan, {memory});
  const int size = 2 + e.plan.monomials, count = all_model_count(e.plan);
  const int first_of_slices = count - 2 * e.plan.slices * e.plan.traced.count;
  const int row_size = 2 * e.plan.inputs + 1;

  Rows cells{{}, false}, nodes{{}, true}, models{{}, true};
  for (int lane = 0; lane < kLanes; ++lane) {
    const long long cell = first + lane < batch.count ? first + lane : batch.count - 1;
    cells.rows[lane] = batch.cells + cell * row_size;
    const long long node = (long long)cells.rows[lane][row_size - 1];
    nodes.rows[lane] = batch.nodes + node * row_size;
    models.rows[lane] = batch.models + node * count * size;
    if (nodes.rows[lane] != nodes.rows[0]) nodes.same = models.same = false;
  }
  for (int v = 0; v < e.plan.variables; ++v) {
    const int j = 2 * batch.plan[e.plan.variable_inputs + v];
    const Ball node = to_ball(between(nodes[j], nodes[j + 1]));
    const Interval cell = between(cells[j], cells[j + 1]);
    e.cell.set(v, to_ball((cell - point(node.mid)) * reciprocal(point(node.rad))));
  }
  e.expand();

  for (int group = 0; group < count; group += kModelsAtOnce) {
    int firsts[kModelsAtOnce];
    FC_UNROLL for (int o = 0; o < kModelsAtOnce; ++o) firsts[o] =
        (group + o < count ? group + o : group) * size + 2;
    Tangent tangents[kModelsAtOnce];
    if (models.same) {
      take_tangents(e, models.rows[0], firsts, tangents);
    } else {
      take_tangents(e, models, firsts, tangents);
    }
    for (int o = 0; o < kModelsAtOnce && group + o < count; ++o) {
      const Interval top = greatest_on_cell(e, models, firsts[o], tangents[o], 1.0, true);
      const bool is_read = group + o < first_of_slices;  // Those have a model for each end.
      const Interval bottom = -greatest_on_cell(e, models, firsts[o], tangents[o], -1.0, is_read);
      const Real ends[] = {bottom.lo(), top.hi, bottom.hi, top.lo()};
      for (int lane = 0; lane < kLanes && first + lane < batch.count; ++lane) {
        double* bounds = batch.bounds + ((first + lane) * count + group + o) * 4;
        FC_UNROLL for (int i = 0; i < 4; ++i) bounds[i] = canonical(get_lane(ends[i], lane));
      }
    }
  }
}

}  // namespace FC_TARGET
