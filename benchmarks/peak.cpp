// The two measurements behind peak.py.
#include <cfenv>

#include "cpu_target.h"

extern "C" {

#ifdef COUNTING
// The portable target, built with a lane that counts its arithmetic here.
long long arithmetic = 0, fused = 0;

void count(const int* plan, const double* settings, const double* boxes, double* reports,
           long long box_count, double* memory, long long* totals) {
  unsigned long long counters[2] = {0, 0};
  const flowcert::Batch batch{plan, settings, boxes, reports, nullptr, box_count, counters};
  arithmetic = fused = 0;
  std::fesetround(FE_UPWARD);
  while (flowcert::portable.run_batch(batch, memory, 1000)) {
  }
  std::fesetround(FE_TONEAREST);
  totals[0] = arithmetic;
  totals[1] = fused;
}
#else
// Twelve independent chains of fused multiply-adds keep every vector port busy.
double saturate(long long rounds, double seed) {
  using Vector = double __attribute__((vector_size(8 * LANES)));
  Vector chains[12], factor = Vector{} + seed;
  for (int i = 0; i < 12; ++i) chains[i] = factor * double(i);
  for (long long round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (Vector& chain : chains) chain = chain * factor + factor;
  }
  double total = 0;
  for (const Vector& chain : chains) total += chain[0] + chain[LANES - 1];
  return total;
}
#endif
}
