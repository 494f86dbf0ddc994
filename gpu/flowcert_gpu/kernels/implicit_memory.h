// The part of the workspace that only implicit steps have.
#pragma once
#include "ball.h"

namespace FC_TARGET {

constexpr int kCurveTerms = 10;  // Of a polynomial in the step's own time, from -1 to 1.
constexpr int kShifts = kCurveTerms / 2;

// The errors of Lemma 29 that are followed apart. The Jacobian's columns come after them.
enum Source {
  kInherited,     // What those columns make of the set's error.
  kTruncation,    // What a shorter step would lessen.
  kLoss,          // The models' remainders.
  kRoundingOnly,  // An estimate of rounding's part in the last two, and no part of a bound.
  kSources
};

struct Complex {
  Real re, im;
};

struct Complexes {
  Reals cells;
  FC_INLINE Complex operator[](int i) const { return {cells[2 * i], cells[2 * i + 1]}; }
  FC_INLINE Complexes operator+(int i) const { return {cells + 2 * i}; }
  FC_INLINE void set(int i, Complex a) const {
    cells[2 * i] = a.re;
    cells[2 * i + 1] = a.im;
  }
};

struct ImplicitMemory {
  long long size = 0;
  Reals control;  // What steers the steps, and outlives them.
  Balls half;     // Half the step's length.
  Reals radii;    // Of the tube around the curve on which the Jacobian was bounded.
  Reals reach;    // A bound of the solutions' distance from the curve.
  Reals reach_noise, reach_rounding;  // Estimates of its parts, as in `Set`.
  Reals sizes, flux_noise;            // Estimates: of the states, and of the fluxes' rounding.

  Complexes factors, solved;  // Newton's method: an LU factorisation for each shift.
  Reals correction, column;   // Polynomials [k][state].
  Balls residual, terms;

  Complexes triangle, left, right, rotations;   // The modes: R is `left`, and Q is `right`.
  Reals left_sizes, right_sizes, flux_weights;  // |R|, |Q| and |RS|.
  Reals slow, units;

  // The comparison system. Its matrices are kept by columns.
  Reals majorant, growth, squared;
  Reals starts, forced, peaks, errors, peak_errors;  // A vector for each source.
  Reals spread, flux_spread;                         // Radii that wait to be taken into the modes.
  Reals sums, flux_sums, vector;

  FC_INLINE constexpr ImplicitMemory(Reals memory, int n, int fluxes) : memory_(memory) {
    const int square = n * n, curve = kCurveTerms * n;
    control = take(2);
    half = {take(2)};
    radii = take(n);
    reach = take(n);
    reach_noise = take(n);
    reach_rounding = take(n);
    sizes = take(n);
    flux_noise = take(fluxes);
    solved = {take(2 * n)};
    correction = take(curve);
    column = take(curve);
    residual = {take(2 * curve)};
    terms = {take(2 * n)};
    rotations = {take(4 * n)};
    slow = take(n);
    units = take(n);
    peaks = take(kSources * n);
    errors = take(kSources * n);
    peak_errors = take(kSources * n);
    spread = take(n);
    flux_spread = take(fluxes);
    sums = take(4 * n);
    flux_sums = take(4 * fluxes);
    vector = take(n);
    starts = take(kSources * n + square);
    forced = take(kSources * n + square);
    majorant = take(square);
    growth = take(square);
    squared = take(square);
    left_sizes = take(square);
    right_sizes = take(square);
    triangle = {take(2 * square)};
    left = {take(2 * square)};
    right = {take(2 * square)};
    factors = {take(2 * kShifts * square)};
    flux_weights = take(n * fluxes);
  }

 private:
  Reals memory_;

  FC_INLINE constexpr Reals take(int count) {
    size += count;
    return memory_ + (size - count);
  }
};

}  // namespace FC_TARGET
