// What Python hands to the kernels: an array of ints that starts with a `Plan`, and an array of
// doubles that starts with `Settings`. flowcert_gpu/plan.py writes both, field for field.
// An "offset" counts ints from the start of the plan. A "slot" names one quantity on the tape.
#pragma once

namespace flowcert {

enum Op {
  kSum,
  kIntegerPower,
  kHalfPower,
  kSqrt,
  kExp,
  kLog,
  kSinCos,
  kTan,
  kAtan,
  kTanh,
  kSinh,
  kCosh,
  kAsin,
  kAsinh,
  kAcosh,
  kAtanh,
  kErf,
  kGate,    // The argument, defined or not, if the partner is 1; else 0.
  kSelect,  // The partner where the argument is positive, and the one term where it is negative.
};

// What a kSelect is where its argument may be 0. It has no Taylor series.
enum Seam {
  kUndefined,
  kEither,    // Anything between its two branches.
  kGreater,   // The greater one; the argument is their difference.
  kAbsolute,  // The same, where one is the other's negative.
  kEdge,      // The partner is the argument to the power of the term, and 0 to that power is 0.
  kClamped,   // So is a negative number to that power.
};

enum TermKind {
  kSquare,    // a^2
  kProduct,   // a b
  kSteady,    // a b, where b does not change along an orbit
  kScaled,    // a times constant b
  kPlain,     // a
  kConstant,  // constant b
};

struct Term {
  int kind, a, b, negative;
};

struct Instruction {
  int op, target, argument;
  // A function's derivative; for kSinCos, the cosine; for kHalfPower and kSqrt, 1 / argument.
  int partner;
  int exponent;  // kHalfPower and kSqrt count it in halves. For kSelect, the `Seam`.
  // kSum and kIntegerPower: the offset of the terms, and how many of them, from the first, are
  // squares, change along an orbit, and exist.
  int terms, squares, varying, count;
};

constexpr int kZeroSlot = -1;

// `count` expressions and the instructions that compute them.
struct Formulas {
  // Offsets into a list of instruction offsets. Those before `varying` are steady.
  int begin, varying, end;
  int results, count;  // `results` is the offset of their slots.
};

// Functions of state, time and inputs. A gradient has an entry for each state, then each input.
struct Observables {
  Formulas values, gradients;
};

// An entry of the field's Jacobian that is not zero. Its columns are the states, then the
// parameters: the inputs that the field reads.
struct JacobianEntry {
  int column, slot, varying;
};

// A state's derivative is a sum of fluxes, each times a constant.
struct Share {
  int flux, constant;
};

// Monomials other than 1, by rising degree. Each is `parent` (-1 for 1) times one variable.
struct Monomial {
  int degree, even, parent, variable;
  int products;  // The offset of its products with the monomials, as far as the degree allows.
};

// A monomial that holds a variable `power` times, and the one that holds it once less (-1 for 1).
// A variable's list is in order of falling power.
struct Multiple {
  int monomial, lower, power;
};

// Coefficient k >= 1 of a slot's series of models is number `member` in row `rows + k - 1`.
struct SeriesPlace {
  int rows, member;
};

// Its models have `size` cells, and lie `step` apart from cell `first` on.
struct SeriesRow {
  int first, step, size;
};

// A condition with `and` or `or`. It is observable number `place`, and its links follow it.
struct Compound {
  int place, links;
  int strict;  // The offset of a flag for each link.
  int gates;   // The offset of links - 1 of `Gate`, which leave the whole at link 0.
};

// Joins the link `second` into `first`, by `or` or else by `and`.
struct Gate {
  int either, first, second;
};

// A place where the field is not smooth. A step replaces it by something that is (reference.h).
enum SwitchKind { kKink, kJump, kSlidingJump, kRoot, kDisturbance };

// A switch's variables on the tape, which hold still during a step.
enum SwitchSlot {
  kShare,      // What the replacement leaves out; for a jump, the share of the branch above.
  kDrift,      // While sliding: the level's rate, plus `kWeight` times the level.
  kWeight,     // A kink's weight of the branch above. While sliding, the pull to the surface.
  kUsesAbove,  // 1 or 0.
  kUsesBelow,
  kSliding,
  kShareOffset,  // How far the true values may be from `kShare` and `kDrift`.
  kDriftOffset,
  kSwitchSlots
};

// Of each switch. Its level's rate: anywhere, where the level is positive, and where negative.
// Then a root's exponent, or a disturbance's range.
enum SwitchTerm { kRate, kRateAbove, kRateBelow, kExtent, kSwitchTerms };

// Where the orbits of a hybrid system jump or end: where its level rises to 0. The deadline is
// last.
enum GuardKind { kJumpGuard, kSectionGuard, kDeadline };
enum GuardRole { kIdleGuard, kActiveGuard, kCountedGuard };  // The last is a crossing too.

// What is known of a level that may be 0. The first four are as in flowcert_core/tape/guards.py.
enum Stance {
  kUnknown,
  kOn,        // It is 0.
  kFalling,   // It is at most 0, and so is its rate.
  kRising,    // Both are at least 0.
  kPast,      // It is at least 0.
  kArching,   // It is at least 0, or its rate is at most 0.
  kSkipping,  // This is the passage through the section at the start, which does not count.
  kDue,       // It may have reached 0 together with the last jump's, and then fires at once.
};

struct Guard {
  int kind, target;  // The mode after it; -1 if it stays.
  int roles;         // The offset of a `GuardRole` for each mode.
  int aftermath;     // The offset of an `Aftermath` for each mode and each guard.
};

// Of one guard, once another has fired.
struct Aftermath {
  int stance;
  int kept;  // The guard whose level it has kept; -1 for none.
};

// Taylor steps, or those until they show a box to be stiff, or implicit steps.
enum Stepping { kExplicit, kWatchful, kImplicit };

struct Plan {
  int states, inputs, parameters, parameter_inputs;
  // The states have the first slots. Those below `series_slots` have Taylor series.
  int slots, series_slots, time_slot, switch_slots, mode_slots, guard_slots, input_slots;
  int tangent_slots;     // For derivatives: v, w and the second variation, a state vector each.
  int direction_slots;   // The inputs' part of v and of w.
  int multiplier_slots;  // For sections: one for each of `end`.
  int derivatives;
  int differentiated;  // How many of `end`, from the first, have derivatives.
  int claims;          // The last of `end`. They are single inequalities.
  int always;          // The first of `path`; the others are ranges.
  int crossing;        // 0 without a section.
  int direction;       // The sign of the section's rate at a crossing that counts; 0 for both.

  // The offset of the `Compound`s, and how many `end` and then `path` have. Those of `path` take
  // its first `compound_places` places, with their links.
  int compounds, end_compounds, path_compounds, compound_places;

  int times, slices;  // How many the job has.
  // Where `settings` has marks: ranges (lo, hi) on the clock, in rising order. Those of the times
  // and of the slices' ends are each followed by an infinite one. A wide one has a double inside.
  int time_marks, edge_marks, first_wide_mark, wide_marks;

  int jacobian_rows;  // The offset of states + 1 offsets of `JacobianEntry`.
  // For implicit steps, `field` and `jacobian` are those of the fluxes. These are the offsets of
  // states + 1 offsets of `Share`, and of the first state that each is coupled with, either way.
  int shares, profile;
  int switches, switch_kinds, roots, disturbances;  // Disturbances are the first switches.
  int bends;  // Whether there are disturbances, and the Jacobian changes along an orbit.
  // With guards, the last state is the time, and the clock is that of a set's own steps.
  int modes, first_mode, guard_count, guard_table;

  Formulas field, jacobian;  // Smooth: with switches, those of the reference.
  Formulas true_field;
  Observables levels;  // A switch lies where its level is 0.
  Formulas switch_terms;
  // The reference's change by the other switches' offsets, and then its slope by each disturbance.
  Formulas forcing;
  // Some of the Jacobian's entries, in their own slots, and then their rates of change.
  Observables sharpened;
  Formulas tangent;  // The derivative of v.
  Formulas second;   // The derivatives of v, w and the second variation.
  Observables initial;
  Formulas initial_curvatures;
  Observables end;          // With a section g, each o stands here as o - multiplier g.
  Formulas end_slopes;      // Laid out as gradients; with a section, projected along the flow.
  Formulas end_curvatures;  // The part of a second derivative that the second variation leaves.
  Observables section;      // g and its rate of change.
  Formulas end_terms;       // Each o of `end`, then each ratio of its rate to g's.
  Observables guards;  // Each one's level, then each one's rate. The selected one is `section`.
  Formulas guard_bends;
  Observables landing;  // The states after the selected guard's jump, in the same way as `end`.
  Formulas landing_terms, landing_slopes, landing_rates;
  Observables path;
  // The first time derivative of each, then the second. Implicit steps add those along their curve,
  // and the change by an error, for which they load the tangents' slots.
  Formulas path_rates;
  // With times or slices: the outputs, those and then the states, and the same derivatives.
  Observables outputs;
  Formulas traced, traced_rates;

  int stepping, order, variational_order;
  int degree;                      // In the inputs: 1 is Lohner's method, more is a Taylor model.
  int variables, variable_inputs;  // The inputs that the polynomials depend on.
  int monomials, monomial_table;
  int degree_ends;        // The offset of the number of monomials up to each degree from 0.
  int multiples;          // The offset of variables + 1 offsets of `Multiple`.
  int sharpening_degree;  // Of the models that bound the Jacobian; 0 for none.
  int history;            // The steps whose errors are kept apart.
  int sharp_bits;  // A cell's extremes are searched for if its curvature passes 2^-this of it.
  // The offsets of each `SeriesPlace` and `SeriesRow`, and the cells of all rows.
  int series_places, series_rows, series_cells;
};

struct Settings {
  double duration_lo, duration_hi;
  // A step's truncation error may be this share of a component's size, of its width, of the widest
  // component's width, or of what the last step lost to the set's width.
  double size_share, width_share, widest_share, loss_share;
  double least_variational_tolerance, most_variational_tolerance;
  double max_steps;
};

struct Constant {
  double neg_lo, hi, mid, rad;
};

// As flowcert_core.certificate.results.Reason.
enum Reason {
  kNone,
  kInitialUndefined,
  kSingular,
  kBlowUp,
  kTooWide,
  kStepBudget,
  kOutputUndefined,
  kTangency,
  kNoCrossing,
  kStartAmbiguous,
  kSectionUndefined,
  kRangeUndefined,
  kDerivativeUndefined,
  kPathUndefined,
  kZeno,
  kJumpUndefined,
};

// Reasons that never leave flowcert_gpu/stiffness.py. With the first, Taylor steps could finish.
enum Stiffness { kStiff = 100, kVeryStiff };

// A box's row of output starts with these. It goes on with each input's sway and then its bend, the
// `Gauge` of each of `end` and `path`, and (lo, hi) of each result: `end`, the first derivatives,
// the second ones for each pair a <= b, `path`, and `traced` at each time and then in each slice.
enum Report {
  kReason,
  kClock,
  kFromSection,
  kSteps,
  kRoundingShare,
  kNoiseShare,
  kErrorShare,
  kDecay,
  kMayBranch,  // 1 unless the solutions were shown to be unique.
  kModes,      // A bit for each mode in which an orbit may end.
  kLeastJumps,
  kMostJumps,
  kReportSize
};

// Estimates for an observable: what rounding adds to its radius, what rounding and the steps'
// truncation add together, and the size of the numbers that it is made of.
enum Gauge { kRounding, kNoise, kSize, kGauges };

// A box's row of input is (lo, hi) of each input, then its `from_section`: 1, 0, or -1 for 0 if the
// box is clear of the section.
struct Batch {
  const int* plan;
  const double* settings;  // Followed by the constants, and then the marks.
  const double* boxes;
  double* reports;
  double* models;  // For each box, its `all_model_count` Taylor models; or null.
  long long count;
  unsigned long long* counters;  // Boxes taken, and boxes finished.
};

// Cells to be bounded from the `models` that a `Batch` of `nodes` gave.
struct CellBatch {
  const int* plan;
  const double* nodes;
  const double* models;
  const double* cells;  // (lo, hi) of each input, then the number of the node that holds it.
  double* bounds;       // For each model: lo, hi, and how far down and up it is shown to reach.
  long long count;
};

}  // namespace flowcert
