// Taylor models: a ball plus a polynomial in variables that run over [-1, 1] (Lemma 15).
// Lohner's x + C r is the model of degree 1.
#pragma once
#include "ball.h"
#include "plan.h"

namespace FC_TARGET {
using namespace flowcert;

#ifdef FC_PLAN
// A team reads many places of this table at once, which constant memory would serve in turn.
__shared__ int shared_products[FC_PRODUCTS + 1];

// A place in the plan. NVRTC folds a pointer within a constant struct to null, so this is an
// offset.
FC_TABLE int kCode[] = FC_PLAN;
struct Code {
  int offset = 0;
  FC_INLINE operator const int*() const { return kCode + offset; }
  FC_INLINE constexpr Code operator+(int i) const { return {offset + i}; }
};
using PlanHead = const Plan;
#else
using Code = const int*;
using PlanHead = const Plan&;
#endif

struct Basis {
  Code code;
  int table;
  Code ends;  // The number of monomials up to each degree.
  int monomials, degree;
  FC_INLINE constexpr int model_size() const { return 2 + monomials + degree; }
  FC_INLINE const Monomial& operator[](int i) const {
    return reinterpret_cast<const Monomial*>(&code[table])[i];
  }
  FC_INLINE const int* products(int i) const {
#ifdef FC_PLAN
    return shared_products + ((*this)[i].products - (*this)[0].products);
#else
    return code + (*this)[i].products;
#endif
  }
};

// A late coefficient of a series leaves out the monomials of high degrees, and has a smaller
// `size`.
struct Model {
  Reals cells;
  int size = 0;
  FC_INLINE int monomials(const Basis& basis) const { return size - 2 - basis.degree; }
  FC_INLINE Ball ball() const { return {cells[0], cells[1]}; }
  FC_INLINE void set_ball(Ball a) const { Balls{cells}.set(0, a); }
  FC_INLINE Real& rad() const { return cells[1]; }
  FC_INLINE Reals coefficients() const { return cells + 2; }
  // Entry d - 1 bounds the part of degree d, and all higher ones. `seal` keeps them up to date.
  FC_INLINE Reals tails(const Basis& basis) const { return cells + (size - basis.degree); }
  FC_INLINE Real spread(const Basis& basis) const { return tails(basis)[0]; }
};

struct Models {
  Reals cells;
  int size = 0;
  FC_INLINE constexpr Model operator[](int i) const { return {cells + i * size, size}; }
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

// As `each`, for a little work on each cell of a model. Lohner's are too few to hand over.
template <Errand kErrand, class Body>
FC_INLINE void each_cell(const Basis& basis, int count, Body body) {
  if (kTeam > 1 && basis.degree > 1) {
    each<kErrand>(basis, count, [body](const Basis&, int i) FC_LAMBDA { body(i); });
  } else {
    for (int i = 0; i < count; ++i) body(i);
  }
}

FC_INLINE void clear(const Basis& basis, Reals cells, int count) {
  each_cell<kClearCells>(basis, count, [cells](int i) FC_LAMBDA { cells[i] = 0.0; });
}

FC_INLINE void set_constant(const Basis& basis, Model target, Ball value) {
  target.set_ball(value);
  clear(basis, target.coefficients(), target.size - 2);
}

FC_INLINE void set_constant(Mask where, const Basis&, Model target, Ball value) {
  target.set_ball(select(where, value, target.ball()));
  for (int i = 0; i < target.size - 2; ++i) assign(where, target.coefficients()[i], 0.0);
}

// Of `count` whole models in a row.
FC_INLINE void copy(const Basis& basis, Model target, Model source, int count = 1) {
  each_cell<kCopyCells>(basis, count * basis.model_size(),
                        [target, source](int i) FC_LAMBDA { target.cells[i] = source.cells[i]; });
}

// Between models of any sizes. What the target has no room for must be 0.
FC_INLINE void copy_resized(const Basis& basis, Model target, Model source) {
  together<kResizeModel>(basis, [target, source](const Basis& basis, int member) FC_LAMBDA {
    const int room = target.size - basis.degree, held = source.size - basis.degree;
    for (int i = member; i < room; i += kTeam) {
      target.cells[i] = i < held ? source.cells[i] : Real(0.0);
    }
    for (int d = member; d < basis.degree; d += kTeam) {
      target.tails(basis)[d] = source.tails(basis)[d];
    }
  });
}

FC_INLINE Interval bound(const Basis& basis, Model a) {
  if (basis.degree == 1) return to_interval(widen(a.ball(), a.spread(basis)));
  Interval sum = plus_minus(a.rad());
  for (int i = basis.monomials - 1; i >= 0; --i) {
    const Real c = a.coefficients()[i];
    sum = sum + (basis[i].even ? Interval{max(0.0, -c), max(0.0, c)} : plus_minus(abs(c)));
  }
  return sum + point(a.ball().mid);
}

// A sum of models and their products, cut at `degree`, with the interface of `BallSum`. The
// coefficients are only rounded upward; `mass` and `roundings` bound the error of that afterwards.
// A product's two factors and the target must hold the monomials up to `degree`.
class ModelSum {
 public:
  FC_INLINE ModelSum(const Basis& basis, Reals scratch, int degree)
      : basis_(basis), sums_(scratch), degree_(degree), count_(basis.ends[degree]) {
    clear(basis, sums_, count_);
  }
  FC_INLINE ModelSum(const Basis& basis, Reals scratch) : ModelSum(basis, scratch, basis.degree) {}

  FC_INLINE void add(Ball a) { constant_.add(a); }
  FC_INLINE void add(Model a) { add_product(a, exactly(1.0)); }

  FC_INLINE void add_product(Model a, Ball factor) {
    const Real signed_factor = factor.mid * sign_, spread = a.spread(basis_);
    const int held = a.monomials(basis_);
    each_cell<kAddMultiple>(basis_, held < count_ ? held : count_,
                            [signed_factor, x = a.coefficients(), sums = sums_](int i)
                                FC_LAMBDA { sums[i] = fma(signed_factor, x[i], sums[i]); });
    constant_.add_product(a.ball(), factor);
    constant_.rad = fma(factor.rad, spread, fma(abs(factor.mid), beyond(a), constant_.rad));
    mass_ = fma(abs(factor.mid), spread, mass_);
    roundings_ += 1;
  }

  FC_INLINE void add_product(Model a, Model b, Real weight = 1.0) {
    together<kMultiply>(basis_, [a, b, factor = weight * sign_, sums = sums_, degree = degree_](
                                    const Basis& basis, int member) FC_LAMBDA {
      multiply(basis, member, sums, degree, a, b, factor);
    });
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
    each_cell<kDoubleSums>(basis_, count_,
                           [sums = sums_](int i) FC_LAMBDA { sums[i] = sums[i] + sums[i]; });
    mass_ = mass_ + mass_;
    roundings_ += 1;
  }

  FC_INLINE void store(Model target) const {
    const Real rounding = fma(mass_, 0x1p-51, kUnderflow) * double(roundings_);
    target.set_ball(widen(constant_.ball(), rounding));
    together<kTakeSums>(basis_, [target, sign = sign_, sums = sums_, degree = degree_](
                                    const Basis& basis, int member) FC_LAMBDA {
      take_sums(basis, member, sums, degree, target, sign);
    });
    const Reals tails = target.tails(basis_);
    for (int d = degree_ - 1; d >= 1; --d) tails[d - 1] = tails[d] + tails[d - 1];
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

  static FC_INLINE void multiply(const Basis& basis, int member, Reals sums, int degree, Model a,
                                 Model b, Real weight) {
    // A factor is read many times, so one that may lie in device memory is first brought near.
    const Reals x = kPartlyFar ? sums + basis.monomials : a.coefficients();
    const Reals y = kPartlyFar ? x + basis.monomials : b.coefficients();
    const Real a0 = weight * a.ball().mid, b0 = weight * b.ball().mid;
    for (int i = member, count = basis.ends[degree]; i < count; i += kTeam) {
      const Real xi = a.coefficients()[i], yi = b.coefficients()[i];
      sums[i] = fma(a0, yi, fma(b0, xi, sums[i]));
      if (kPartlyFar) x[i] = xi, y[i] = yi;
    }
    // A pair of monomials gives two terms of the same product, so each pair is visited once.
    for (int low = 1; 2 * low <= degree; ++low) {
      const int level = basis.ends[low], partners = basis.ends[degree - low];
      for (int i = basis.ends[low - 1]; i < level; ++i) {
        sync_team();
        if (i + member >= partners) continue;
        const int* products = basis.products(i);
        const Real xi = weight * x[i], yi = weight * y[i];
        if (member == 0) sums[products[i]] = fma(xi, y[i], sums[products[i]]);
        for (int j = i + 1 + member; j < partners; j += kTeam) {
          sums[products[j]] = fma(xi, y[j], fma(yi, x[j], sums[products[j]]));
        }
      }
    }
  }

  // Sets the coefficients, and each tail to the size of its own degree's part.
  static FC_INLINE void take_sums(const Basis& basis, int member, Reals sums, int degree,
                                  Model target, Real sign) {
    const Reals coefficients = target.coefficients(), tails = target.tails(basis);
    for (int d = member; d < degree; d += kTeam) {
      Real part = 0.0;
      for (int i = basis.ends[d], end = basis.ends[d + 1]; i < end; ++i) {
        coefficients[i] = sums[i] * sign;
        part = part + abs(sums[i]);
      }
      tails[d] = part;
    }
    for (int i = basis.ends[degree] + member; i < target.monomials(basis); i += kTeam)
      coefficients[i] = 0.0;
    for (int d = degree + member; d < basis.degree; d += kTeam) tails[d] = 0.0;
  }

  const Basis basis_;
  const Reals sums_;
  const int degree_, count_;
  BallSum constant_;
  Real mass_ = 0.0, sign_ = 1.0;
  int roundings_ = 0;
};

}  // namespace FC_TARGET
