// All memory of the boxes in flight. Nothing lives elsewhere between two steps, so a launch can
// stop after any step and the next one goes on. It starts as zeros.
#pragma once
#include "implicit_memory.h"
#include "model.h"

namespace FC_TARGET {

// A vector that depends on the inputs: its models plus an error, which is bounded twice. The error
// is the set's frame times a vector within +-`along`, and it lies within +-`axes`.
struct Column {
  Models shape;
  Reals along, axes;
  // Derivatives only: `along` leaves out the set's carrier times a vector within +-`carried`.
  Reals carried;
};

// The pairs a <= b of inputs, if second derivatives are wanted.
FC_INLINE constexpr int pair_count(const Plan& plan) {
  return plan.derivatives > 1 ? plan.inputs * (plan.inputs + 1) / 2 : 0;
}

// `end` and its derivatives.
FC_INLINE constexpr int end_result_count(const Plan& plan) {
  const int variations = plan.derivatives > 0 ? plan.inputs + pair_count(plan) : 0;
  return plan.end.values.count + plan.differentiated * variations;
}

// Those, the greatest value of each of `path`, and that of the negative of each range.
FC_INLINE constexpr int model_count(const Plan& plan) {
  return end_result_count(plan) + 2 * plan.path.values.count - plan.always;
}

FC_INLINE constexpr int entry_count(const Plan& plan) {
  return (plan.times + plan.slices) * plan.traced.count;
}

// In a box's output those are followed by one for each entry of a time, and two for a slice's.
FC_INLINE constexpr int all_model_count(const Plan& plan) {
  return model_count(plan) + (plan.times + 2 * plan.slices) * plan.traced.count;
}

// The solutions at one moment, with their derivatives: Lohner's x + C r0 + B r.
struct Set {
  Reals cells;
  int size = 0;
  Column state;
  Balls frame;
  Reals carrier;   // An earlier frame, moved by the flow and not turned since.
  Intervals hull;  // Also holds the point, or polynomial, that mean-value forms start from.
  Reals low_bits;  // What rounding took from the centre. The shape's radius covers it too.
  Reals noise;     // An estimate of the part of `along` that the box's width did not cause.
  Reals rounding;  // An estimate of the part of that which finer steps would leave.
  Reals loss;      // What the last step lost to the set's width; then the same for its Jacobian.
  Reals variable_loss;  // The losses so far, by the variable that caused them.
  Reals is_moved;       // 1 if the error is that of `now`, moved by the step's matrix.
  Model time;
  Intervals time_range;
  Reals variations;  // Columns: the derivative by each input, then by each pair of inputs.
};

// Coefficient 0 of each slot. Those with a series are used far more, and lie apart from the others.
struct SlotModels {
  Models with_series, others;
  int series_slots = 0;
  FC_INLINE Model operator[](int slot) const {
    return slot < series_slots ? with_series[slot] : others[slot - series_slots];
  }
};

constexpr double kLargestScale = 0x1p300;

// What a set of a hybrid system has come through. Then, for each guard, whether it is armed: its
// level is at most 0 for each true orbit of the set, which fires on reaching 0. Then each `Stance`.
enum Record {
  kMode,
  kJumpsAtLeast,
  kJumpsAtMost,
  kCounted,    // Crossings of the section.
  kLastJump,   // Its earliest time.
  kBurst,      // How many jumps in a row have hardly moved that on.
  kLastGap,    // Since the jump before.
  kHastening,  // How many gaps in a row have been shorter than the one before.
  kOrigin,     // Of a set that waits: 1 + the guard that fired; 0 for an empty place.
  kRecordHead
};

// A set that waits for its turn, and is its models plus `course` times a delay.
struct Waiting {
  Reals record;
  Models shape;
  Intervals hull, delay;
  Reals course;
};

constexpr int kMostWaiting = 8;

enum Phase { kVacant, kRunning, kArrived, kFinished, kClosed };

// One number for each box.
enum Register {
  kPhase,
  kIdle,
  kBox,
  kFailure,
  kStepCount,
  kTrialStep,
  kLongestStep,
  kLongestMove,  // This and the next are for noticing stiffness.
  kLastDecay,
  kStartSize,
  kStartsOnSection,
  kSide,       // The section's sign before the passage that is next, or under way.
  kTouching,   // 1 if a passage may be under way.
  kLeaving,    // 1 during the passage at the start, which does not count.
  kCrossings,  // The passages counted so far.
  kRecorded,   // 1 once some orbits may have ended.
  kStretched,  // 1 once a coarser step has been tried, to take the last passage whole.
  kSplits,
  kNextTime,  // The first that has not been written.
  kNextSlice,
  kLevelClock,  // The start of the step that `level_motion` was found for.
  kSwitching,   // 1 if that step may meet a kink, a jump or the edge of a root.
  kBranching,   // 1 once solutions may have parted.
  kParted,      // 1 once the orbits of the box are not all in one set.
  kEndModes,    // Of the orbits that have ended, as in a `Report`.
  kFewestJumps,
  kGreatestJumps,
  kRegisters
};

#ifdef FC_PLAN
__shared__ double shared_numbers[FC_NUMBERS];  // The settings, and then the constants.
#endif

struct Workspace {
  const Code code;
  PlanHead plan;
  const Basis basis;
  const int n;               // States.
  const int columns;         // Of the field's Jacobian.
  const int stride;          // Coefficients in a series.
  const int pairs;           // Of inputs, if second derivatives are wanted.
  const int variations;      // Columns of derivatives.
  const int variation_size;  // Of each of their models; with Lohner's method those are balls.
  const int step_edges;      // Of one step's error: along each axis, and for each disturbance.
  const int end_results, envelopes;
  const int result_count;
  long long size = 0;

  Reals registers;
  Intervals box;
  Models inputs;
  Set now, image;
  Intervals results, last_samples;
  Intervals slice_ranges, slice_samples, closing_rates;  // Of each of `traced`.
  Models result_models;
  Reals overshoots, last_gaps;  // Of each envelope, and of the last sample, over its polynomial.
  Reals edges;                  // Of the last steps' errors, newest first.
  Reals recent;                 // The sum of their magnitudes.
  Column aged;
  Reals gauges, influence;
  Reals scales, inverse_scales;  // The states' units, as powers of two.
  Reals peaks;                   // The states' greatest sizes so far.
  Intervals levels;              // Of the switches, at `kLevelClock`.
  Intervals level_motion;        // Their `SwitchTerm`s during that step, but for its range last.
  Reals level_widths;            // Over the whole set, which may be wider than the true orbits.
  Reals switch_centres, clearances;
  Reals pushes;  // For each disturbance and state: a part of `forcing` that moves them together.
  Reals fastest_decay, edge_slopes;
  Intervals bend;  // For each state; then scratch.
  // For each state, during one step: bounds of the field's distance from the reference, of the
  // error's mean rate and of its acceleration, and how fast it decays (Lemma 24).
  Reals forcing, forced_rate, forced_growth, forced_decay;
  Reals disturbing;  // An estimate of the disturbances' part of `forcing`, at the step's start.

  // Hybrid systems.
  Reals record, next_record, waiting_cells;
  Set landed;
  Reals landed_gauges;
  Intervals guard_starts;  // The levels and their rates on the set.
  Intervals guard_motion;  // For each guard, during a step: as `GuardMotion`.
  Reals coinciding;  // For each guard: 1 if another jump may come with it, on the same surface.
  Models jump_time;

  // The tape.
  Intervals values;
  Balls series;
  SlotModels model_series;
  Reals model_terms;  // The later coefficients, in the rows of `SeriesRow`.

  // One step: Taylor coefficients [k][state], and the remainders that go with them.
  Balls centre_terms, hull_terms, matrix_terms, hull_remainder, centre_remainder;
  Models shape_terms;
  Intervals enclosure, tube;
  Reals tolerance, field_rounding, slack, majorants, matrix_size, matrix_remainder;

  // Scratch.
  Balls powers, matrix, row;
  Intervals seen, piece, segment, kept, votes, function_terms;
  Models seen_models, spare;
  Reals seen_errors;  // The part of each model's radius that is the gradient times the error.
  Reals seen_gauges, fresh, fresh_noise, fresh_rounding, leaning, square, other_square, vector,
      other_vector;
  Reals sums, forcing_size, spill;
  Reals implicit_cells;

  FC_INLINE Workspace(Code code, const double* numbers, Reals memory)
      : Workspace(code, *reinterpret_cast<const Plan*>(&code[0]), numbers, memory) {}

  // What is used least comes last, since a GPU's shared memory may hold only the first part.
  FC_INLINE constexpr Workspace(Code code, const Plan& plan, const double* numbers, Reals memory)
      : code(code),
        plan(plan),
        basis{code, plan.monomial_table, code + plan.degree_ends, plan.monomials, plan.degree},
        n(plan.states),
        columns(n + plan.parameters),
        stride(plan.order + 2),
        pairs(pair_count(plan)),
        variations(plan.derivatives > 0 ? plan.inputs + pairs : 0),
        variation_size(uses_models() ? basis.model_size() : 2),
        step_edges(n + plan.disturbances),
        end_results(end_result_count(plan)),
        envelopes(model_count(plan) - end_results),
        result_count(end_results + plan.path.values.count),
        numbers_(numbers),
        memory_(memory) {
    const int ends = plan.end.values.count, paths = plan.path.values.count;
    const int asked = ends > paths ? ends : paths, sharpened = plan.sharpened.values.count;
    const int for_steps = plan.switches > sharpened ? plan.switches : sharpened;
    const int guarded = 2 * plan.guard_count, usual = asked > for_steps ? asked : for_steps;
    const int most_seen = usual > guarded ? usual : guarded;
    const int forced = plan.switches > 0 ? n : 0;
    const int matrices = (plan.variational_order + 2) * n * columns;
    const int with_models = uses_models() || is_implicit();
    const int sliced = plan.slices > 0 ? plan.traced.count : 0;

    registers = take(kRegisters);
    box = {take(2 * plan.inputs)};
    inputs = take_models(plan.inputs);
    now = take_set();
    image = take_set();
    results = {take(2 * result_count)};
    last_samples = {take(2 * paths)};
    slice_ranges = {take(2 * sliced)};
    slice_samples = {take(2 * plan.traced.count)};
    closing_rates = {take(2 * plan.traced.count)};
    overshoots = take(envelopes + 2 * sliced);
    last_gaps = take(envelopes + 2 * sliced);
    gauges = take(kGauges * (ends + paths));
    influence = take(plan.variables);
    recent = take(n);
    aged = {{}, take(n), take(n), {}};
    scales = take(n);
    inverse_scales = take(n);
    peaks = take(n);
    levels = {take(2 * plan.switches)};
    level_motion = {take(2 * kSwitchTerms * plan.switches)};
    level_widths = take(plan.switches);
    switch_centres = take(2 * plan.switches);
    bend = {take(plan.bends ? 8 * n : 0)};
    pushes = take(plan.disturbances * n);
    fastest_decay = take(forced);
    clearances = take(plan.switches);
    edge_slopes = take(forced);
    forcing = take(forced);
    forced_rate = take(forced);
    forced_growth = take(forced);
    forced_decay = take(forced);
    disturbing = take(forced);

    centre_terms = {take(2 * stride * n)};
    hull_terms = {take(2 * stride * n)};
    matrix_terms = {take(2 * matrices)};
    hull_remainder = {take(2 * n)};
    centre_remainder = {take(2 * n)};
    enclosure = {take(2 * n)};
    tube = {take(2 * n)};
    tolerance = take(n);
    field_rounding = take(n);
    slack = take(n);
    majorants = take(matrices);
    matrix_size = take(n * columns);
    matrix_remainder = take(n * columns);

    powers = {take(2 * stride)};
    matrix = {take(2 * n * columns)};
    row = {take(2 * n)};
    seen = {take(2 * most_seen)};
    piece = {take(2 * n)};
    segment = {take(2 * n)};
    kept = {take(4 * most_seen)};
    votes = {take(plan.end_compounds + plan.path_compounds > 0 ? 2 * asked : 0)};
    function_terms = {take(4 * (plan.degree + 2))};
    seen_models = take_models(most_seen);
    spare = take_models(3);
    seen_errors = take(most_seen);
    seen_gauges = take(kGauges * most_seen);
    fresh = take(n);
    fresh_noise = take(n);
    fresh_rounding = take(n);
    leaning = take(n);
    square = take(n * n);
    other_square = take(n * n);
    vector = take(columns);
    other_vector = take(columns);
    sums = take(with_models ? 3 * basis.monomials : basis.monomials + plan.variables);
    forcing_size = take(pairs * n);
    spill = take(variations * n);

    values = {take(2LL * plan.slots)};
    series = {take(2LL * plan.series_slots * stride)};
    model_series.series_slots = plan.series_slots;
    model_series.with_series = take_models(with_models * plan.series_slots);
    model_terms = take(plan.series_cells);
    edges = take((long long)plan.history * step_edges * n);
    shape_terms = take_models(with_models * stride * n);
    model_series.others = take_models(with_models * (plan.slots - plan.series_slots));
    result_models = take_models(end_results + envelopes + 2 * sliced);
    implicit_cells = take(is_implicit() ? ImplicitMemory(memory, n, plan.field.count).size : 0);
    if (plan.guard_count == 0) return;
    record = take(record_size());
    next_record = take(record_size());
    guard_starts = {take(2 * guarded)};
    guard_motion = {take(4 * guarded)};
    coinciding = take(plan.guard_count);
    jump_time = take_models(1);
    landed = take_set();
    landed_gauges = take(2 * n);
    waiting_cells = take(kMostWaiting * waiting_size());
  }

  template <class T>
  FC_INLINE const T* at(int offset) const {
    return reinterpret_cast<const T*>(&code[offset]);
  }
  FC_INLINE const Settings& settings() const {
#ifdef FC_PLAN
    return *reinterpret_cast<const Settings*>(shared_numbers);
#else
    return *reinterpret_cast<const Settings*>(numbers_);
#endif
  }
  FC_INLINE const Constant& constant(int number) const {
    return reinterpret_cast<const Constant*>(&settings() + 1)[number];
  }
  FC_INLINE constexpr bool uses_models() const { return plan.degree > 1; }
  FC_INLINE constexpr bool is_implicit() const { return plan.stepping == kImplicit; }
  FC_INLINE Real& operator[](Register name) const { return registers[name]; }
  FC_INLINE Mask flag(Register name) const { return registers[name] == 1.0; }
  FC_INLINE Mask in_phase(Phase phase) const { return registers[kPhase] == double(phase); }
  FC_INLINE int report_size() const {
    return kReportSize + 2 * plan.inputs +
           kGauges * (plan.end.values.count + plan.path.values.count) +
           2 * (result_count + entry_count(plan));
  }

  FC_INLINE Column variation(const Set& set, int number) const {
    const Reals cells = set.variations + number * n * (variation_size + 3);
    return {{cells + 3 * n, variation_size}, cells, cells + n, cells + 2 * n};
  }

  FC_INLINE constexpr int record_size() const { return kRecordHead + 2 * plan.guard_count; }
  FC_INLINE constexpr int waiting_size() const {
    return record_size() + 2 + n * (3 + basis.model_size());
  }
  FC_INLINE Waiting waiting(int place) const {
    const Reals cells = waiting_cells + place * waiting_size();
    const Reals hull = cells + record_size();
    return {cells,
            {hull + (3 * n + 2), basis.model_size()},
            {hull},
            {hull + 2 * n},
            hull + (2 * n + 2)};
  }

  // Ends the boxes in `where` without an enclosure.
  FC_INLINE void fail(Mask where, Real reason) const {
    assign(where, registers[kFailure], reason);
    assign(where, registers[kPhase], double(kFinished));
  }

 private:
  const double* numbers_;
  Reals memory_;

  FC_INLINE constexpr Reals take(long long count) {
    size += count;
    return memory_ + (size - count);
  }
  FC_INLINE constexpr Models take_models(long long count) {
    return {take(count * basis.model_size()), basis.model_size()};
  }
  FC_INLINE constexpr Set take_set() {
    const long long begin = size;
    Set set;
    set.cells = take(0);
    set.state = {take_models(n), take(n), take(n), {}};
    set.frame = {take(2 * n * n)};
    set.carrier = take(variations > 0 ? n * n : 0);
    set.hull = {take(2 * n)};
    set.low_bits = take(n);
    set.noise = take(n);
    set.rounding = take(n);
    set.loss = take(n + 1);
    set.variable_loss = take(plan.variables);
    set.is_moved = take(plan.disturbances > 0 ? 1 : 0);
    set.time = take_models(1)[0];
    set.time_range = {take(2)};
    set.variations = take((long long)variations * n * (variation_size + 3));
    set.size = int(size - begin);
    return set;
  }
};

// The share of the set's width that its polynomial has, and so a narrower box would lessen.
FC_INLINE Real box_share_estimate(const Workspace& w) {
  Real spread = 0.0, error = 0x1p-1000;
  for (int i = 0; i < w.n; ++i) {
    spread = fma(w.now.state.shape[i].spread(w.basis), w.inverse_scales[i], spread);
    error = fma(w.now.state.axes[i], w.inverse_scales[i], error);
  }
  return spread / (spread + error);
}

// A base for small values that work in the workspace. With a plan, its place is a constant, which
// the compiler would lose sight of in a struct.
#ifdef FC_PLAN
FC_TABLE constexpr Workspace kWorkspace({}, FC_PLAN_HEAD, nullptr, {});
static_assert(kWorkspace.size == FC_CELLS);

template <>
FC_INLINE const Workspace& planned() {
  return kWorkspace;
}
template <>
FC_INLINE const Basis& planned() {
  return kWorkspace.basis;
}

struct InWorkspace {
  FC_INLINE InWorkspace(const Workspace&) {}
  FC_INLINE const Workspace& w() const { return kWorkspace; }
};
#else
struct InWorkspace {
  const Workspace& workspace;
  FC_INLINE InWorkspace(const Workspace& w) : workspace(w) {}
  FC_INLINE const Workspace& w() const { return workspace; }
};
#endif

}  // namespace FC_TARGET
