// Feeds a batch of boxes through the lanes. A lane that finishes takes the next box.
#pragma once
#include "implicit.h"

namespace FC_TARGET {

// Estimates for the host, which decides from them what to try next: parts of the widest state's
// radius.
struct Shares {
  Real rounding = 0.0, noise = 0.0, error = 0.0;
};

// The bits by which the states' terms fall from one degree to the next.
FC_INLINE Real decay_estimate(const Workspace& w) {
  const int high = w.basis.degree > 2 ? w.basis.degree - 2 : 1;
  if (!w.uses_models()) return 0.0;
  Real share = 0.0;
  for (int i = 0; i < w.n; ++i) {
    const Reals tails = w.now.state.shape[i].tails(w.basis);
    share = share + tails[high] / (tails[0] + 0x1p-900);
  }
  return -rough_log2(share / double(w.n)) / double(high);
}

FC_INLINE Shares share_estimates(const Workspace& w) {
  Real radius = 0x1p-1000, along = 0x1p-1000;
  Shares shares;
  for (int i = 0; i < w.n; ++i) {
    const Real error = w.now.state.axes[i] * w.inverse_scales[i];
    radius = max(fma(w.now.state.shape[i].spread(w.basis), w.inverse_scales[i], error), radius);
    along = max(w.now.state.along[i], along);
    shares = {max(w.now.rounding[i], shares.rounding), max(w.now.noise[i], shares.noise),
              max(error, shares.error)};
  }
  // Orbits that stayed clear of the section would do so at any precision.
  const Mask clear = (w[kFailure] == double(kNoCrossing)) & ~w.flag(kTouching);
  const auto share = [&](Real part) {
    return select(clear, 0.0,
                  w.plan.variables == 0 ? Real(1.0) : part / along * shares.error / radius);
  };
  return {share(shares.rounding), share(shares.noise), shares.error / radius};
}

// Sets `w.sums` to each variable's sway, on what is undecided or else on the set, and then to its
// bend: its part in the terms of the highest degrees, or in what Lohner's method lost.
FC_INLINE void variable_estimates(const Workspace& w) {
  const int variables = w.plan.variables;
  Real blamed = 0.0;
  for (int v = 0; v < variables; ++v) blamed = blamed + w.influence[v];
  const Mask by_claims = (blamed > 0.0) & (w[kFailure] == double(kNone));
  const int* multiples = w.code + w.plan.multiples;
  const int high = w.basis.ends[w.basis.degree > 2 ? w.basis.degree - 2 : 1];
  for (int v = 0; v < variables; ++v) {
    Real extent = 0.0, bend = w.uses_models() ? Real(0.0) : w.now.variable_loss[v];
    for (int i = 0; i < w.n; ++i) {
      const Reals coefficients = w.now.state.shape[i].coefficients();
      extent = max(abs(coefficients[v]) * w.inverse_scales[i], extent);
      const Real weight =
          Real(1.0) / (w.now.state.shape[i].spread(w.basis) + w.now.state.axes[i] + 0x1p-900);
      const Multiple* end = w.at<Multiple>(multiples[v + 1]);
      for (const Multiple* term = w.at<Multiple>(multiples[v]); term < end; ++term) {
        if (term->monomial >= high)
          bend = fma(abs(coefficients[term->monomial]) * weight, double(term->power), bend);
      }
    }
    w.sums[v] = select(by_claims, w.influence[v], extent);
    w.sums[variables + v] = bend;
  }
}

FC_FUNCTION void report_boxes(const Workspace& w, const Batch& batch) {
  const Shares shares = share_estimates(w);
  const Real decay = decay_estimate(w);
  variable_estimates(w);
  close_envelopes(w, w.in_phase(kFinished));
  const bool is_hybrid = w.plan.guard_count > 0;
  if (is_hybrid) blame_zeno(w);
  const Real clock = is_hybrid ? time_followed(w) : clock_of(w);
  for (int lane = 0; lane < kLanes; ++lane) {
    if (get_lane(w[kPhase], lane) != double(kFinished)) continue;
    const long long box = (long long)get_lane(w[kBox], lane);
    const bool failed = get_lane(w[kFailure], lane) != double(kNone);
    const auto read = [lane](const Real& a) { return canonical(get_lane(a, lane)); };
    const double undefined = canonical(get_lane(not_a_number(), 0));

    double* row = batch.reports + box * w.report_size();
    row[kReason] = read(w[kFailure]);
    row[kClock] = read(clock);
    row[kFromSection] = read(w[kStartsOnSection]);
    row[kSteps] = read(w[kStepCount]);
    row[kRoundingShare] = read(shares.rounding);
    row[kNoiseShare] = read(shares.noise);
    row[kErrorShare] = read(shares.error);
    row[kDecay] = read(decay);
    row[kMayBranch] = read(w[kBranching]);
    row[kModes] = read(w[kEndModes]);
    row[kLeastJumps] = read(min(w[kFewestJumps], w[kGreatestJumps]));
    row[kMostJumps] = read(w[kGreatestJumps]);
    row += kReportSize;
    for (int j = 0; j < 2 * w.plan.inputs; ++j) row[j] = 0.0;
    for (int v = 0; v < w.plan.variables; ++v) {
      const int input = w.code[w.plan.variable_inputs + v];
      row[input] = read(w.sums[v]);
      row[w.plan.inputs + input] = read(w.sums[w.plan.variables + v]);
    }
    row += 2 * w.plan.inputs;
    for (int i = 0; i < kGauges * (w.plan.end.values.count + w.plan.path.values.count); ++i) {
      *row++ = read(w.gauges[i]);
    }
    for (int i = 0; i < w.result_count; ++i) {
      *row++ = failed ? undefined : canonical(-get_lane(w.results.cells[2 * i], lane));
      *row++ = failed ? undefined : read(w.results.cells[2 * i + 1]);
    }
    if (batch.models) {
      const int size = 2 + w.basis.monomials, count = model_count(w.plan);
      double* models = batch.models + box * all_model_count(w.plan) * size;
      for (int i = 0; i < count; ++i) {
        for (int j = 0; j < size; ++j)
          *models++ = failed ? undefined : read(w.result_models[i].cells[j]);
      }
    }
    if (w.plan.traced.count > 0 && is_hybrid) {
      finish_own_times(w, batch, lane, failed, get_lane(clock, lane));
    } else if (w.plan.traced.count > 0) {
      finish_entries(w, batch, lane, !failed && w.plan.crossing > 0);
    }
    set_lane(w[kPhase], lane, double(kVacant));
    fetch_add(batch.counters + 1, 1);
  }
}

// Gives each vacant lane a box, or closes it. Returns the lanes that got one.
FC_FUNCTION Mask load_boxes(const Workspace& w, const Batch& batch) {
  const Mask vacant = w.in_phase(kVacant);
  for (int lane = 0; lane < kLanes; ++lane) {
    if (get_lane(w[kPhase], lane) != double(kVacant)) continue;
    const long long box = (long long)fetch_add(batch.counters, 1);
    for (int i = 0; i < kRegisters; ++i) set_lane(w.registers[i], lane, 0.0);
    set_lane(w[kPhase], lane, double(box < batch.count ? kRunning : kClosed));
    if (box >= batch.count) continue;
    const double* row = batch.boxes + box * (2 * w.plan.inputs + 1);
    for (int j = 0; j < w.plan.inputs; ++j) {
      set_lane(w.box.cells[2 * j], lane, -row[2 * j]);
      set_lane(w.box.cells[2 * j + 1], lane, row[2 * j + 1]);
    }
    set_lane(w[kStartsOnSection], lane, row[2 * w.plan.inputs]);
    set_lane(w[kBox], lane, double(box));
  }
  return vacant & w.in_phase(kRunning);
}

// Works for at most `rounds` steps. Returns whether there is more to do.
FC_FUNCTION bool run_batch(const Workspace& w, const Batch& batch, int rounds) {
  // Changing boxes costs all lanes about a step, so a finished lane waits a little for the others.
  constexpr double kPatience = 3.0;
  for (int round = 0; round < rounds; ++round) {
    const Mask waiting = ~w.in_phase(kRunning) & ~w.in_phase(kClosed);
    assign(waiting, w[kIdle], w[kIdle] + 1.0);
    if (!any(w.in_phase(kRunning)) || any(waiting & (w[kIdle] > kPatience))) {
      const Mask arrived = w.in_phase(kArrived);
      if (any(arrived)) record_end(w, arrived);
      assign(arrived, w[kPhase], double(kFinished));
      if (any(w.in_phase(kFinished))) report_boxes(w, batch);
      const Mask starting = load_boxes(w, batch);
      if (any(starting)) start_orbits(w, batch, starting);
    }
    if (!any(~w.in_phase(kClosed))) return false;
    if (!any(w.in_phase(kRunning))) continue;
    w.is_implicit() ? step_implicitly(w, batch) : step_orbits(w, batch);
  }
  return true;
}

}  // namespace FC_TARGET
