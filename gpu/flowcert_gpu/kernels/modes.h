// Chooses the coordinates in which an implicit step bounds its errors: those of a complex Schur
// form of the Jacobian, in which modes of different rates are then uncoupled. Any would be sound.
#pragma once
#include "galerkin.h"

namespace FC_TARGET {

// Unitary: it takes (x, y) to (conj(a) x + conj(b) y, a y - b x).
struct Rotation {
  Complex a, b;
};

// The one that clears y, or none.
FC_INLINE Rotation rotation_for(Mask where, Complex x, Complex y) {
  where = where & (norm(y) > 0x1p-600);
  const Real scale = Real(1.0) / sqrt(norm(x) + norm(y));
  return {select(where, x * scale, {1.0, 0.0}), select(where, y * scale, {0.0, 0.0})};
}

// Rotates `count` pairs, which lie `step` apart.
FC_FUNCTION void rotate(Rotation g, Complexes first, Complexes second, int step, int count) {
  for (int i = 0; i < count * step; i += step) {
    const Complex x = first[i], y = second[i];
    first.set(i, fma(conjugate(g.a), x, conjugate(g.b) * y));
    second.set(i, fma(g.a, y, -g.b * x));
  }
}

FC_INLINE void rotate_rows(const Workspace& w, Rotation g, int i, int j, int from) {
  const ImplicitMemory m = implicit_memory(w);
  rotate(g, m.triangle + (i * w.n + from), m.triangle + (j * w.n + from), 1, w.n - from);
  rotate(g, m.left + i * w.n, m.left + j * w.n, 1, w.n);
}

FC_INLINE void rotate_columns(const Workspace& w, Rotation g, int i, int j, int rows) {
  const Complexes t = implicit_memory(w).triangle;
  rotate({conjugate(g.a), conjugate(g.b)}, t + i, t + j, w.n, rows);
}

// Osborne's method. It changes `triangle`, which is still real, and sets `units`.
FC_FUNCTION void rough_units(const Workspace& w) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  for (int sweep = 0; sweep < 4; ++sweep) {
    for (int i = 0; i < n; ++i) {
      Real row = 0.0, column = 0.0;
      for (int j = 0; j < n; ++j) {
        if (j == i) continue;
        row = row + abs(m.triangle[i * n + j].re);
        column = column + abs(m.triangle[j * n + i].re);
      }
      // Couplings that a step hardly feels are left as they are.
      const Real ratio = max(row, 0x1p-4) / max(column, 0x1p-4);
      const Real bits = exponent_of(min(max(sqrt(ratio * 2.0), 0x1p-60), 0x1p60));
      m.units[i] = m.units[i] * power_of_two(bits);
      for (int j = 0; j < n; ++j) {
        m.triangle.set(i * n + j, m.triangle[i * n + j] * power_of_two(-bits));
        m.triangle.set(j * n + i, m.triangle[j * n + i] * power_of_two(bits));
      }
    }
  }
}

// The eigenvalue of the last two rows and columns up to `last` that is nearer to their corner.
FC_INLINE Complex wilkinson_shift(Complexes t, int n, int last) {
  const Complex corner = t[last * n + last], gap = (t[(last - 1) * (n + 1)] - corner) * Real(0.5);
  const Complex product = t[(last - 1) * n + last] * t[last * n + last - 1];
  const Complex root = square_root(fma(gap, gap, product));
  const Complex far = select(norm(gap + root) > norm(gap - root), gap + root, gap - root);
  return select(norm(far) > 0x1p-600, corner - product * inverse(far), corner);
}

// Makes `triangle` upper triangular by the QR algorithm. `left` gathers the rotations.
FC_FUNCTION void rough_schur(const Workspace& w, Mask where) {
  constexpr int kMostSweeps = 30;
  const ImplicitMemory m = implicit_memory(w);
  const Complexes t = m.triangle;
  const int n = w.n;
  for (int j = 0; j + 2 < n; ++j) {
    for (int i = j + 2; i < n; ++i) {
      if (!any(where & (norm(t[i * n + j]) > 0x1p-600))) continue;
      const Rotation g = rotation_for(where, t[(j + 1) * n + j], t[i * n + j]);
      rotate_rows(w, g, j + 1, i, j);
      rotate_columns(w, g, j + 1, i, n);
    }
  }
  for (int i = 2; i < n; ++i) fill((t + i * n).cells, 2 * (i - 1), 0.0);
  for (int last = n - 1; last > 0; --last) {
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      const Complex below = t[last * n + last - 1];
      const Real size = norm(t[last * (n + 1)]) + norm(t[(last - 1) * (n + 1)]);
      const Mask coupled = where & (norm(below) > fma(size, 0x1p-110, 0x1p-120));
      if (!any(coupled)) break;
      Complex shift = wilkinson_shift(t, n, last);
      if (sweep % 8 == 7) shift = fma(below, {0.75, 0.5}, shift);  // Out of a cycle.
      shift = select(coupled, shift, {0.0, 0.0});
      for (int i = 0; i <= last; ++i) t.set(i * (n + 1), t[i * (n + 1)] - shift);
      for (int i = 0; i < last; ++i) {
        const Rotation g = rotation_for(coupled, t[i * (n + 1)], t[(i + 1) * n + i]);
        rotate_rows(w, g, i, i + 1, i);
        t.set((i + 1) * n + i, select(coupled, {0.0, 0.0}, t[(i + 1) * n + i]));
        m.rotations.set(2 * i, g.a);
        m.rotations.set(2 * i + 1, g.b);
      }
      for (int i = 0; i < last; ++i) {
        rotate_columns(w, {m.rotations[2 * i], m.rotations[2 * i + 1]}, i, i + 1, i + 2);
      }
      for (int i = 0; i <= last; ++i) t.set(i * (n + 1), t[i * (n + 1)] + shift);
    }
  }
}

// Clears the entries of `triangle` between modes whose eigenvalues are well apart, and between slow
// and fast ones, as Bavely and Stewart do. A slow mode is one that a curve can follow.
FC_FUNCTION void rough_uncouple(const Workspace& w, Mask where) {
  const ImplicitMemory m = implicit_memory(w);
  const Complexes t = m.triangle;
  const int n = w.n;
  for (int j = 0; j < n; ++j) {
    const Complex own = t[j * (n + 1)];
    m.slow[j] = select(where & (norm(own) < 16.0), 1.0, 0.0);
    for (int i = j - 1; i >= 0; --i) {
      const Complex other = t[i * (n + 1)], gap = own - other;
      const Mask apart = norm(gap) > max(max(norm(own), norm(other)) * 0x1p-4, 0.25);
      const Mask parted = where & (apart | ~(m.slow[i] == m.slow[j]));
      if (!any(parted)) continue;
      const Complex y = select(parted, t[i * n + j] * inverse(gap), {0.0, 0.0});
      t.set(i * n + j, select(parted, {0.0, 0.0}, t[i * n + j]));
      for (int k = 0; k < i; ++k) t.set(k * n + j, fma(y, t[k * n + i], t[k * n + j]));
      for (int k = j + 1; k < n; ++k) t.set(i * n + k, fma(-y, t[j * n + k], t[i * n + k]));
      for (int k = 0; k < n; ++k) {
        m.right.set(k * n + j, fma(y, m.right[k * n + i], m.right[k * n + j]));
        m.left.set(i * n + k, fma(-y, m.left[j * n + k], m.left[i * n + k]));
      }
    }
  }
}

// Sets `left`, `right` and `slow`: to the modes at the step's start in the lanes `where`, and
// elsewhere to the axes, none of which is slow.
FC_FUNCTION void rough_modes(const Workspace& w, Mask where) {
  const ImplicitMemory m = implicit_memory(w);
  const int n = w.n;
  fill(m.left.cells, 2 * n * n, 0.0);
  for (int i = 0; i < n; ++i) m.left.set(i * (n + 1), {1.0, 0.0});
  fill(m.units, n, 1.0);
  fill(m.slow, n, 0.0);
  if (!any(where)) return copy(m.right.cells, m.left.cells, 2 * n * n);

  linearise_estimate(w, true);
  fill(m.triangle.cells, 2 * n * n, 0.0);
  for (int i = 0; i < n; ++i) {
    for_slopes(w, i, [&](const JacobianEntry& entry, Ball share) FC_LAMBDA {
      Real& target = m.triangle.cells[2 * (i * n + entry.column)];
      assign(where, target, fma(w.values[entry.slot].hi * share.mid, m.half[0].mid, target));
    });
  }
  rough_units(w);
  rough_schur(w, where);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) m.right.set(i * n + j, conjugate(m.left[j * n + i]));
  }
  rough_uncouple(w, where);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      m.right.set(i * n + j, m.right[i * n + j] * m.units[i]);
      m.left.set(j * n + i, m.left[j * n + i] * (Real(1.0) / m.units[i]));
    }
  }
}

}  // namespace FC_TARGET
