// The greatest value of a polynomial on a cell, by narrowing down where it is taken (Lemma 20).
#pragma once
#include "ball.h"
#include "plan.h"

namespace FC_TARGET {
using namespace flowcert;

// A polynomial in variables that run over [-1, 1]. Its constant term has the index -1.
class Polynomial {
 public:
  const Balls terms;

  // `memory` has room for `size(plan)`.
  FC_INLINE Polynomial(const int* code, Reals memory)
      : terms(Balls{memory} + 1),
        code_(code),
        plan_(*reinterpret_cast<const Plan*>(code)),
        powers_(terms + plan_.monomials) {}

  static FC_INLINE int size(const Plan& plan) { return 2 * (plan.monomials + plan.degree + 2); }

  // Puts mid + rad v in the place of the variable v, by Horner's scheme.
  FC_INLINE void substitute(Mask where, int v, Real mid, Real rad) const {
    if (!any(where)) return;
    const Multiple *first = multiples(v), *end = multiples(v + 1);
    for (int done = 0; done < plan_.degree; ++done) {
      for (const Multiple* term = first; term < end && term->power > done; ++term) {
        const Ball lower = terms[term->lower];
        terms.set(term->lower,
                  select(where, fma(terms[term->monomial], exactly(mid), lower), lower));
      }
    }
    powers_.set(0, exactly(1.0));
    for (int k = 1; k <= plan_.degree; ++k) powers_.set(k, powers_[k - 1] * exactly(rad));
    for (const Multiple* term = first; term < end; ++term) {
      const Ball old = terms[term->monomial];
      terms.set(term->monomial, select(where, old * powers_[term->power], old));
    }
  }

  // Leaves out values of v at which the polynomial cannot be greatest.
  FC_INLINE void narrow_down(Mask where, int v) const {
    Real rest = terms[v].rad, rest_slope = terms[v].rad;
    for (const Multiple* term = multiples(v); term < multiples(v + 1); ++term) {
      if (term->monomial == v) continue;
      const Real size = magnitude(terms[term->monomial]);
      rest = rest + size;
      rest_slope = fma(size, double(term->power), rest_slope);
    }
    const Real slope = abs(terms[v].mid);
    // A multiple of 2^-10, so that the new middle is exact.
    const Real rad = select(slope > rest_slope, 0.0, ceil(rest / slope * 1024.0) * 0x1p-10);
    const Real mid = select(terms[v].mid < 0.0, rad - 1.0, Real(1.0) - rad);
    substitute(where & (rest < slope), v, mid, rad);
  }

  FC_INLINE Real upper_bound() const {
    const Monomial* table = reinterpret_cast<const Monomial*>(code_ + plan_.monomial_table);
    Real sum = 0.0;
    for (int i = plan_.monomials - 1; i >= plan_.variables; --i) {
      if (table[i].degree == 2 && table[i].even) continue;
      sum = sum + (table[i].even ? max(0.0, to_interval(terms[i]).hi) : magnitude(terms[i]));
    }
    for (int v = 0; v < plan_.variables; ++v) {
      const Real slope = magnitude(terms[v]), square = to_interval(square_term(v)).hi;
      sum = sum + select(slope < square * -2.0, slope * slope / -square * 0.25, slope + square);
    }
    return sum + to_interval(terms[-1]).hi;
  }

  // A lower bound of the value at one point, which is likely near the greatest. It uses up the
  // terms.
  FC_INLINE Real value_reached(Mask where) const {
    for (int v = 0; v < plan_.variables; ++v) {
      const Real slope = terms[v].mid, square = square_term(v).mid;
      const Real end = select(slope < 0.0, -1.0, 1.0);
      const Real best = select(abs(slope) < square * -2.0, slope / square * -0.5, end);
      substitute(where & ~((slope == 0.0) & (square == 0.0)), v, max(min(best, 1.0), -1.0), 0.0);
    }
    return to_interval(terms[-1]).lo();
  }

 private:
  FC_INLINE const Multiple* multiples(int v) const {
    return reinterpret_cast<const Multiple*>(code_ + code_[plan_.multiples + v]);
  }

  FC_INLINE Ball square_term(int v) const {
    const Monomial* table = reinterpret_cast<const Monomial*>(code_ + plan_.monomial_table);
    return terms[code_[table[v].products + v]];
  }

  const int* code_;
  const Plan& plan_;
  const Balls powers_;
};

// For a degree of 2 or more. The greatest value lies in the result.
FC_FUNCTION Interval greatest_value(const Polynomial& polynomial, Mask where, Balls cell,
                                    int variables) {
  constexpr int kSweeps = 3;
  for (int v = 0; v < variables; ++v) polynomial.substitute(where, v, cell[v].mid, cell[v].rad);
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int v = 0; v < variables; ++v) polynomial.narrow_down(where, v);
  }
  const Real hi = polynomial.upper_bound();
  return between(polynomial.value_reached(where), hi);
}

}  // namespace FC_TARGET
