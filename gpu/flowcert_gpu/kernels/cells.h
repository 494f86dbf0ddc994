// Bounds the Taylor models of a block on each of its cells (Lemma 17).
#pragma once
#include "batch.h"

namespace FC_TARGET {

// `Real`s that `bound_cells` needs.
FC_INLINE long long cell_workspace_size(const Plan& plan) {
  return (long long)plan.monomials * (2 * (plan.variables + 1) + 3) + 2 * plan.variables;
}

// Entry `column` of a row of a table, where each lane has a row of its own.
struct Rows {
  const double* rows[kLanes];
  FC_INLINE Real operator[](int column) const {
    Real values = rows[0][column];
    if (same) return values;
    for (int lane = 1; lane < kLanes; ++lane) set_lane(values, lane, rows[lane][column]);
    return values;
  }
  bool same;
};

// Bounds the kLanes cells from number `first` on.
FC_FUNCTION void bound_cells(const CellBatch& batch, Real* memory, long long first) {
  const Plan& plan = *reinterpret_cast<const Plan*>(batch.plan);
  const Monomial* table = reinterpret_cast<const Monomial*>(batch.plan + plan.monomial_table);
  const int count = plan.monomials, variables = plan.variables, size = 2 + count;
  const int modelled =
      plan.end.values.count + (plan.derivatives > 0 ? plan.differentiated * plan.inputs : 0);
  const int row_size = 2 * plan.inputs + 1;

  Rows cells{{}, false}, blocks{{}, true}, models{{}, true};
  for (int lane = 0; lane < kLanes; ++lane) {
    const long long cell = first + lane < batch.count ? first + lane : batch.count - 1;
    cells.rows[lane] = batch.cells + cell * row_size;
    const long long block = (long long)cells.rows[lane][row_size - 1];
    blocks.rows[lane] = batch.blocks + block * row_size;
    models.rows[lane] = batch.models + block * modelled * size;
    if (blocks.rows[lane] != blocks.rows[0]) blocks.same = models.same = false;
  }

  // For each monomial: its value at the cell's centre and its linear terms around that, and
  // majorants of its parts of degree 0, 1 and higher in the offset from the centre.
  const Balls places{{memory}}, jets = places + variables;
  const Reals majorants = (jets + count * (variables + 1)).cells;
  for (int v = 0; v < variables; ++v) {
    const int j = 2 * batch.plan[plan.variable_inputs + v];
    const Ball block = to_ball(between(blocks[j], blocks[j + 1]));
    const Interval cell = between(cells[j], cells[j + 1]);
    places.set(v, to_ball((cell - point(block.mid)) * reciprocal(point(block.rad))));
  }
  for (int i = 0; i < count; ++i) {
    const int parent = table[i].parent, variable = table[i].variable;
    const Ball place = places[variable];
    const Balls jet = jets + i * (variables + 1), from = jets + parent * (variables + 1);
    const Ball value = parent < 0 ? exactly(1.0) : from[variables];
    for (int v = 0; v < variables; ++v) {
      const Ball slope = parent < 0 ? exactly(0.0) : from[v] * exactly(place.mid);
      jet.set(v, v == variable ? fma(value, exactly(place.rad), slope) : slope);
    }
    jet.set(variables, value * exactly(place.mid));
    const Real flat = parent < 0 ? Real(1.0) : majorants[3 * parent];
    const Real linear = parent < 0 ? Real(0.0) : majorants[3 * parent + 1];
    const Real curved = parent < 0 ? Real(0.0) : majorants[3 * parent + 2];
    majorants[3 * i] = flat * abs(place.mid);
    majorants[3 * i + 1] = fma(linear, abs(place.mid), flat * place.rad);
    majorants[3 * i + 2] = fma(curved, magnitude(place), linear * place.rad);
  }

  for (int o = 0; o < modelled; ++o) {
    const int coefficients = o * size + 2;
    Real radius = models[o * size + 1];
    for (int i = 0; i < count; ++i) {
      radius = fma(abs(models[coefficients + i]), majorants[3 * i + 2], radius);
    }
    Interval range = point(0.0);
    for (int v = 0; v <= variables; ++v) {
      BallSum sum;
      for (int i = count - 1; i >= 0; --i) {
        sum.add_scaled(jets[i * (variables + 1) + v], models[coefficients + i]);
      }
      range = range + (v < variables ? plus_minus(magnitude(sum.interval())) : sum.interval());
    }
    range = widen(range, radius) + point(models[o * size]);
    for (int lane = 0; lane < kLanes && first + lane < batch.count; ++lane) {
      double* bounds = batch.bounds + ((first + lane) * modelled + o) * 2;
      bounds[0] = canonical(-get_lane(range.neg_lo, lane));
      bounds[1] = canonical(get_lane(range.hi, lane));
    }
  }
}

}  // namespace FC_TARGET
