// Complex numbers for approximations. Of all this, only `modulus` is a bound.
#pragma once
#include "implicit_memory.h"

namespace FC_TARGET {

FC_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
FC_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
FC_INLINE Complex operator-(Complex a) { return {-a.re, -a.im}; }
FC_INLINE Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
FC_INLINE Complex operator*(Complex a, Complex b) {
  return {fnma(a.im, b.im, a.re * b.re), fma(a.im, b.re, a.re * b.im)};
}
// a b + c.
FC_INLINE Complex fma(Complex a, Complex b, Complex c) {
  return {fnma(a.im, b.im, fma(a.re, b.re, c.re)), fma(a.im, b.re, fma(a.re, b.im, c.im))};
}
FC_INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }
FC_INLINE Real norm(Complex a) { return fma(a.re, a.re, a.im * a.im); }
FC_INLINE Real modulus(Complex a) { return select(a.im == 0.0, abs(a.re), sqrt(norm(a))); }
FC_INLINE Complex inverse(Complex a) { return conjugate(a) * (Real(1.0) / norm(a)); }
FC_INLINE Complex select(Mask m, Complex a, Complex b) {
  return {select(m, a.re, b.re), select(m, a.im, b.im)};
}

// One of the two.
FC_INLINE Complex square_root(Complex a) {
  const Real large = sqrt((modulus(a) + abs(a.re)) * 0.5), small = a.im / (large * 2.0 + 0x1p-900);
  return select(a.re < 0.0, Complex{small, large}, Complex{large, small});
}

// An enclosure of a sum of products of exact complex numbers.
struct ComplexSum {
  BallSum re, im;
  FC_INLINE void add(Complex a, Real b) {
    re.add_points(a.re, b);
    im.add_points(a.im, b);
  }
  FC_INLINE void add(Complex a, Complex b) {
    add(a, b.re);
    add({-a.im, a.re}, b.im);
  }
  FC_INLINE Real size() const { return modulus({magnitude(re.mids), magnitude(im.mids)}); }
};

// Adds a b to entry i of such sums, whose parts are kept apart.
FC_INLINE void add_to(Intervals re, Intervals im, int i, Complex a, Real b) {
  ComplexSum sum{{re[i]}, {im[i]}};
  sum.add(a, b);
  re.set(i, sum.re.mids);
  im.set(i, sum.im.mids);
}

}  // namespace FC_TARGET
