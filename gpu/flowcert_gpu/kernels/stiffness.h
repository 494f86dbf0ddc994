// Notices when Taylor steps are held back by modes that have died away. This only steers: the box
// ends, and the host starts it again with implicit steps.
#pragma once
#include "step.h"

namespace FC_TARGET {

// After a step of h has been validated. Returns the lanes that it has ended.
FC_FUNCTION Mask stiffness_estimate(const Workspace& w, Mask stepping, Real h) {
  // With fewer steps left, Taylor's are worth their last digits. A large system's are too dear.
  const double worthwhile = w.n > 32 ? 128.0 : 512.0;
  const Real budget = Real(w.settings().max_steps) - w[kStepCount];
  const Real steps = (Real(w.settings().duration_hi) - clock_of(w)) / h;
  stepping = stepping & (steps > min(budget, worthwhile));
  if (!any(stepping)) return stepping;

  Real decay = 0.0, speed = 0.0, bend = 0.0;
  for (int i = 0; i < w.n; ++i) {
    decay = decay - to_interval(w.matrix_terms[matrix_term(w, 1, i, i)]).hi;
    const Real least = magnitude(w.now.hull[i]) * 0x1p-30;
    speed = max(fma(abs(w.centre_terms[w.n + i].mid), h, least) * w.inverse_scales[i], speed);
    bend = max(abs(w.centre_terms[2 * w.n + i].mid) * h * h * w.inverse_scales[i], bend);
  }
  assign(stepping, w[kLongestMove], max(speed, w[kLongestMove]));
  // Towards a singularity the rate grows as fast as it acts.
  const Mask steady = decay - w[kLastDecay] < decay * min(decay * h, 1.0) * 0x1p-4;
  assign(stepping, w[kLastDecay], decay);
  const Mask stiff = stepping & steady & (decay * h > 0x1p-6) & (bend <= w[kLongestMove] * 0x1p-8);
  w.fail(stiff, select(steps < budget, double(kStiff), double(kVeryStiff)));
  return stiff;
}

}  // namespace FC_TARGET
