// Taylor models: a ball plus a polynomial in variables that run over [-1, 1] (Lemma 15).
// Lohner's x + C r is the model of degree 1.
#pragma once
#include "ball.h"
#include "plan.h"

namespace FC_TARGET {
using namespace flowcert;

struct Basis {
  const int* code;
  const Monomial* table;
  const int* ends;  // The number of monomials up to each degree.
  int monomials, degree;
  FC_INLINE int model_size() const { return 2 + monomials + degree; }
};

struct Model {
  Reals cells;
  FC_INLINE Ball ball() const { return {cells[0], cells[1]}; }
  FC_INLINE void set_ball(Ball a) const { Balls{cells}.set(0, a); }
  FC_INLINE Real& rad() const { return cells[1]; }
  FC_INLINE Reals coefficients() const { return cells + 2; }
  // Entry d - 1 bounds the part of degree d, and all higher ones. `seal` keeps them up to date.
  FC_INLINE Reals tails(const Basis& basis) const { return cells + (2 + basis.monomials); }
  FC_INLINE Real spread(const Basis& basis) const { return tails(basis)[0]; }
};

struct Models {
  Reals cells;
  int size;
  FC_INLINE Model operator[](int i) const { return {cells + i * size}; }
  FC_INLINE Models operator+(int i) const { return {cells + i * size, size}; }
};

FC_INLINE void seal(const Basis& basis, Model a) {
  Real tail = 0.0;
  for (int degree = basis.degree; degree >= 1; --degree) {
    for (int i = basis.ends[degree] - 1; i >= basis.ends[degree - 1]; --i) {
      tail = tail + abs(a.coefficients()[i]);
    }
    a.tails(basis)[degree - 1] = tail;
  }
}

FC_INLINE void set_constant(const Basis& basis, Model target, Ball value) {
  target.set_ball(value);
  fill(target.coefficients(), basis.monomials + basis.degree, 0.0);
}

FC_INLINE void set_constant(Mask where, const Basis& basis, Model target, Ball value) {
  target.set_ball(select(where, value, target.ball()));
  for (int i = 0; i < basis.monomials + basis.degree; ++i) {
    assign(where, target.coefficients()[i], 0.0);
  }
}

FC_INLINE void copy(const Basis& basis, Model target, Model source) {
  copy(target.cells, source.cells, basis.model_size());
}

FC_INLINE Interval bound(const Basis& basis, Model a) {
  if (basis.degree == 1) return to_interval(widen(a.ball(), a.spread(basis)));
  Interval sum = plus_minus(a.rad());
  for (int i = basis.monomials - 1; i >= 0; --i) {
    const Real c = a.coefficients()[i];
    sum = sum + (basis.table[i].even ? Interval{max(0.0, -c), max(0.0, c)} : plus_minus(abs(c)));
  }
  return sum + point(a.ball().mid);
}

// A sum of models and their products, cut at `degree`, with the interface of `BallSum`. The
// coefficients are only rounded upward; `mass` and `roundings` bound the error of that afterwards.
class ModelSum {
 public:
  FC_INLINE ModelSum(const Basis& basis, Reals scratch, int degree)
      : basis_(basis), sums_(scratch), degree_(degree), count_(basis.ends[degree]) {
    fill(sums_, count_, 0.0);
  }
  FC_INLINE ModelSum(const Basis& basis, Reals scratch) : ModelSum(basis, scratch, basis.degree) {}

  FC_INLINE void add(Ball a) { constant_.add(a); }
  FC_INLINE void add(Model a) { add_product(a, exactly(1.0)); }

  FC_INLINE void add_product(Model a, Ball factor) {
    const Real signed_factor = factor.mid * sign_, spread = a.spread(basis_);
    const Reals x = a.coefficients();
    for (int i = 0; i < count_; ++i) sums_[i] = fma(signed_factor, x[i], sums_[i]);
    constant_.add_product(a.ball(), factor);
    constant_.rad = fma(factor.rad, spread, fma(abs(factor.mid), beyond(a), constant_.rad));
    mass_ = fma(abs(factor.mid), spread, mass_);
    roundings_ += 1;
  }

  FC_INLINE void add_product(Model a, Model b, Real weight = 1.0) {
    multiply(a, b, weight * sign_);
    const Ball a0 = a.ball(), b0 = b.ball();
    const Reals a_tails = a.tails(basis_), b_tails = b.tails(basis_);
    // Each degree of a, times the degrees of b that take it past the cut.
    Real cut_off = fma(abs(a0.mid), beyond(b), abs(b0.mid) * beyond(a));
    cut_off = fma(a_tails[degree_ - 1], b_tails[0], cut_off);
    for (int d = 1; d < degree_; ++d)
      cut_off = fma(part(a_tails, d), b_tails[degree_ - d], cut_off);
    const Real lost = fma(a0.rad, b_tails[0], fma(b0.rad, a_tails[0], cut_off));
    constant_.add_product(a0, b0, weight);
    constant_.rad = fma(abs(weight), lost, constant_.rad);
    const Real a_size = a_tails[0] + kUnderflow, b_size = b_tails[0] + kUnderflow;
    mass_ = fma(abs(weight), fma(abs(a0.mid) + a_size, b_size, abs(b0.mid) * a_size), mass_);
    roundings_ += count_ + 3;
  }

  // The coefficients stay as they are, and `sign_` remembers it.
  FC_INLINE void negate() {
    constant_.negate();
    sign_ = -sign_;
  }

  FC_INLINE void twice() {
    constant_.twice();
    for (int i = 0; i < count_; ++i) sums_[i] = sums_[i] + sums_[i];
    mass_ = mass_ + mass_;
    roundings_ += 1;
  }

  FC_INLINE void store(Model target) const {
    const Real rounding = fma(mass_, 0x1p-51, kUnderflow) * double(roundings_);
    const Reals coefficients = target.coefficients(), tails = target.tails(basis_);
    target.set_ball(widen(constant_.ball(), rounding));
    fill(coefficients + count_, basis_.monomials + basis_.degree - count_, 0.0);
    Real tail = 0.0;
    for (int degree = degree_; degree >= 1; --degree) {
      Real part = 0.0;
      for (int i = basis_.ends[degree - 1]; i < basis_.ends[degree]; ++i) {
        coefficients[i] = sums_[i] * sign_;
        part = part + abs(sums_[i]);
      }
      tails[degree - 1] = tail = tail + part;
    }
  }

 private:
  // Far above all that underflow can lose, yet its square is a normal double, which is faster.
  static constexpr double kUnderflow = 0x1p-400;

  // The part of degree d alone. The tails were summed upward, so their difference bounds it.
  static FC_INLINE Real part(Reals tails, int d) { return tails[d - 1] - tails[d]; }

  // The part of a model that lies past the cut.
  FC_INLINE Real beyond(Model a) const {
    return degree_ < basis_.degree ? a.tails(basis_)[degree_] : Real(0.0);
  }

  FC_INLINE void multiply(Model a, Model b, Real weight) const {
    const Reals x = a.coefficients(), y = b.coefficients(), sums = sums_;
    const Real a0 = weight * a.ball().mid, b0 = weight * b.ball().mid;
    for (int i = 0; i < count_; ++i) sums[i] = fma(a0, y[i], fma(b0, x[i], sums[i]));
    // A pair of monomials gives two terms of the same product, so each pair is visited once.
    for (int low = 1; 2 * low <= degree_; ++low) {
      const int level = basis_.ends[low], partners = basis_.ends[degree_ - low];
      for (int i = basis_.ends[low - 1]; i < level; ++i) {
        const int* products = basis_.code + basis_.table[i].products;
        const Real xi = weight * x[i], yi = weight * y[i];
        sums[products[i]] = fma(xi, y[i], sums[products[i]]);
        for (int j = i + 1; j < partners; ++j) {
          sums[products[j]] = fma(xi, y[j], fma(yi, x[j], sums[products[j]]));
        }
      }
    }
  }

  const Basis basis_;
  const Reals sums_;
  const int degree_, count_;
  BallSum constant_;
  Real mass_ = 0.0, sign_ = 1.0;
  int roundings_ = 0;
};

}  // namespace FC_TARGET
