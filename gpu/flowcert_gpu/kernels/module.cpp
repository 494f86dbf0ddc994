// The Python module of the CPU kernels. Each call works on the calling thread, without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cfenv>
#include <chrono>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "cpu_target.h"

namespace nb = nanobind;
using namespace flowcert;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// Sets a rounding mode in the default environment, since another library may have set
// flush-to-zero. Returns the environment that it replaced.
std::fenv_t enter_environment(int rounding) {
  std::fenv_t saved;
  std::fegetenv(&saved);
  if (std::fesetenv(FE_DFL_ENV) != 0 || std::fesetround(rounding) != 0) {
    throw std::runtime_error("this processor cannot set its rounding mode");
  }
  keep_subnormals();
  return saved;
}

struct SavedEnvironment {
  std::fenv_t modes;
};

class UpwardRounding {
 public:
  ~UpwardRounding() { std::fesetenv(&saved_); }

 private:
  const std::fenv_t saved_ = enter_environment(FE_UPWARD);
};

class WithoutGil {
 public:
  ~WithoutGil() {
    try {
      PyEval_RestoreThread(state_);
    } catch (...) {
      // Python is exiting, and ends a daemon thread by unwinding it, which would abort.
      for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  }

 private:
  PyThreadState* const state_ = PyEval_SaveThread();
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
#elif defined(FC_ARM)
  found.push_back({"neon", &neon});  // Every 64-bit ARM processor has it.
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
  const WithoutGil unlocked;
  const UpwardRounding upward;
  return target.run_batch(batch, memory.data(), rounds);
}

void bound_cells(const std::string& name, Array<const int> plan, Array<const double> nodes,
                 Array<const double> models, Array<const double> cells, Array<double> bounds,
                 Array<double> memory) {
  const CellBatch batch{plan.data(),  nodes.data(),  models.data(),
                        cells.data(), bounds.data(), (long long)cells.shape(0)};
  const CpuTarget& target = target_named(name);
  const WithoutGil unlocked;
  const UpwardRounding upward;
  for (long long first = 0; first < batch.count; first += target.lanes) {
    target.bound_cells(batch, memory.data(), first);
  }
}

void probe(const std::string& name, int op, int exponent, int fewer, Array<const double> arguments,
           Array<double> results) {
  const CpuTarget& target = target_named(name);
  const UpwardRounding upward;
  for (size_t row = 0; row < arguments.shape(0); ++row) {
    target.probe(op, exponent, fewer, arguments.data() + 4 * row, results.data() + 2 * row);
  }
}

}  // namespace

NB_MODULE(_native, module) {
  nb::set_leak_warnings(false);  // A daemon thread may hold a SavedEnvironment at exit.
  module.def("targets", targets);
  nb::class_<SavedEnvironment>(module, "SavedEnvironment")
      .def("restore", [](const SavedEnvironment& saved) { std::fesetenv(&saved.modes); });
  module.def("enter_default_environment",
             [] { return SavedEnvironment{enter_environment(FE_TONEAREST)}; });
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
