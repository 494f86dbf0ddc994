// The Python module of the CPU kernels. Each call works on the calling thread, without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cfenv>
#include <stdexcept>
#include <string>
#include <vector>

#include "cpu_target.h"

namespace nb = nanobind;
using namespace flowcert;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// Sets a rounding mode in the default environment, since another library may have set
// flush-to-zero.
class Environment {
 public:
  explicit Environment(int rounding) {
    std::fegetenv(&saved_);
    if (std::fesetenv(FE_DFL_ENV) != 0 || std::fesetround(rounding) != 0) {
      throw std::runtime_error("this processor cannot set its rounding mode");
    }
#ifdef FC_X86
    constexpr unsigned kFlushToZero = 0x8000, kDenormalsAreZero = 0x40;
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() & ~(kFlushToZero | kDenormalsAreZero));
#endif
  }
  ~Environment() { std::fesetenv(&saved_); }

 private:
  std::fenv_t saved_;
};

struct NamedTarget {
  std::string name;
  const CpuTarget* target;
};

// Fastest first.
std::vector<NamedTarget> usable_targets() {
  std::vector<NamedTarget> found;
#ifdef FC_X86
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    found.push_back({"avx512", &avx512});
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    found.push_back({"avx2", &avx2});
  }
#endif
  found.push_back({"portable", &portable});
  return found;
}

const CpuTarget& target_named(const std::string& name) {
  static const std::vector<NamedTarget> targets = usable_targets();
  for (const NamedTarget& entry : targets) {
    if (entry.name == name) return *entry.target;
  }
  throw std::invalid_argument("this processor cannot run the target " + name);
}

std::vector<std::string> targets() {
  std::vector<std::string> names;
  for (const NamedTarget& entry : usable_targets()) names.push_back(entry.name);
  return names;
}

bool run_batch(const std::string& name, Array<const int> plan, Array<const double> settings,
               Array<const double> boxes, Array<double> reports, Array<double> models,
               Array<unsigned long long> counters, Array<double> memory, int rounds) {
  const Batch batch{plan.data(),
                    settings.data(),
                    boxes.data(),
                    reports.data(),
                    models.size() ? models.data() : nullptr,
                    (long long)boxes.shape(0),
                    counters.data()};
  const CpuTarget& target = target_named(name);
  const nb::gil_scoped_release unlocked;
  const Environment upward(FE_UPWARD);
  return target.run_batch(batch, memory.data(), rounds);
}

void bound_cells(const std::string& name, Array<const int> plan, Array<const double> blocks,
                 Array<const double> models, Array<const double> cells, Array<double> bounds,
                 Array<double> memory) {
  const CellBatch batch{plan.data(),  blocks.data(), models.data(),
                        cells.data(), bounds.data(), (long long)cells.shape(0)};
  const CpuTarget& target = target_named(name);
  const nb::gil_scoped_release unlocked;
  const Environment upward(FE_UPWARD);
  for (long long first = 0; first < batch.count; first += target.lanes) {
    target.bound_cells(batch, memory.data(), first);
  }
}

void probe(const std::string& name, int op, int exponent, int fewer, Array<const double> arguments,
           Array<double> results) {
  const CpuTarget& target = target_named(name);
  const Environment upward(FE_UPWARD);
  for (size_t row = 0; row < arguments.shape(0); ++row) {
    target.probe(op, exponent, fewer, arguments.data() + 4 * row, results.data() + 2 * row);
  }
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("targets", targets);
  module.def("call_in_default_environment", [](const nb::callable& work) {
    const Environment nearest(FE_TONEAREST);
    return work();
  });
  module.def("lanes", [](const std::string& name) { return target_named(name).lanes; });
  module.def("workspace_size", [](Array<const int> plan, Array<const double> settings) {
    return portable.workspace_size(plan.data(), settings.data());
  });
  module.def("cell_workspace_size",
             [](Array<const int> plan) { return portable.cell_workspace_size(plan.data()); });
  module.def("run_batch", run_batch);
  module.def("bound_cells", bound_cells);
  module.def("probe", probe);
}
