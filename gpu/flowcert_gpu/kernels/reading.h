// Where a node's report and models have each quantity: the certificate's columns, then the links of
// the claims. reports.py writes this table.
#pragma once
#include "plan.h"

#ifdef __CUDACC__
#define FC_PLAIN __device__ __forceinline__
#else
#define FC_PLAIN inline
#endif

namespace flowcert {

// A goal is one of `eventually`. The kernels have the negative of its excess.
enum Role { kValue, kState, kDerivative, kLink, kStrictLink, kEntry, kGoal, kStrictGoal };

struct Quantity {
  int result;  // Among the report's pairs (lo, hi).
  // The models of its ends. If they differ, the first is one of its negative.
  int lower_model, upper_model;
  int gauge;
  int role;
};

struct Reading {
  int inputs, columns, quantities;
  int gauges, results;  // Where these start in a report.

  FC_PLAIN const Quantity& operator[](int q) const {
    return reinterpret_cast<const Quantity*>(this + 1)[q];
  }
  FC_PLAIN double lo(const double* report, int q) const {
    return report[results + 2 * (*this)[q].result];
  }
  FC_PLAIN double hi(const double* report, int q) const {
    return report[results + 2 * (*this)[q].result + 1];
  }
};

// False for NaN.
FC_PLAIN bool is_bounded(double x) {
  return x >= -0x1.fffffffffffffp1023 && x <= 0x1.fffffffffffffp1023;
}

}  // namespace flowcert
