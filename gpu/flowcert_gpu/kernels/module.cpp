// The Python module of the CPU kernels. Each call works on the calling thread, without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cfenv>
#include <chrono>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "cpu_target.h"
#include "gauges.h"
#include "settle.h"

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
#ifdef FC_WITH_AVX128  // It only saves time, so a build may leave it out.
    found.push_back({"avx128", &avx128});
#endif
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

constexpr std::uintptr_t kAlignment = 64;

// The memory must have that many bytes to spare.
void* aligned(double* memory) {
  return reinterpret_cast<void*>((reinterpret_cast<std::uintptr_t>(memory) + kAlignment - 1) &
                                 ~(kAlignment - 1));
}

// Works for about `seconds`, and at least one step. Returns whether there is more to do.
bool run_batch(const std::string& name, Array<const int> plan, Array<const double> settings,
               Array<const double> boxes, Array<double> reports, Array<double> models,
               Array<unsigned long long> counters, Array<double> memory, double seconds) {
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
  const auto end = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds);
  for (int rounds = 1; target.run_batch(batch, aligned(memory.data()), rounds);
       rounds = std::min(2 * rounds, 16)) {
    if (std::chrono::steady_clock::now() >= end) return true;
  }
  return false;
}

void bound_all(const CpuTarget& target, const CellBatch& batch, double* memory) {
  for (long long first = 0; first < batch.count; first += target.lanes) {
    target.bound_cells(batch, aligned(memory), first);
  }
}

void bound_cells(const std::string& name, Array<const int> plan, Array<const double> nodes,
                 Array<const double> models, Array<const double> cells, Array<double> bounds,
                 Array<double> memory) {
  const CellBatch batch{plan.data(),  nodes.data(),  models.data(),
                        cells.data(), bounds.data(), (long long)cells.shape(0)};
  const CpuTarget& target = target_named(name);
  const WithoutGil unlocked;
  const UpwardRounding upward;
  bound_all(target, batch, memory.data());
}

using Integers = Array<const long long>;

const Reading& reading_of(const Array<const int>& table) {
  return *reinterpret_cast<const Reading*>(table.data());
}

// Of the cells from place `first` up to `stop`. settling.py names the arguments.
void settle_cells(const std::string& name, Array<const int> plan, Array<double> memory,
                  Array<const int> table, Array<const double> nodes, Array<const double> reports,
                  Array<const double> models, Array<const double> floors, double share,
                  Array<const double> lo, Array<const double> hi, Integers index, Integers blocks,
                  Integers block_ends, Integers run_nodes, Integers run_ends, int least_verdict,
                  Integers listed, long long first, long long stop, Array<long long> numbers,
                  Array<std::uint8_t> verdicts, Array<double> ends, Array<long long> counters) {
  const CpuTarget& target = target_named(name);
  const Reading& reading = reading_of(table);
  const Cells cells{lo.data(),
                    hi.data(),
                    index.data(),
                    block_ends.size() ? blocks.data() : nullptr,
                    block_ends.data(),
                    (long long)block_ends.size(),
                    run_nodes.data(),
                    run_ends.data(),
                    (long long)run_ends.size()};
  const long long count = stop - first, columns = reading.columns;
  const long long row_size = 2 * reading.inputs + 1, bounds_size = 4 * models.shape(1);
  const long long report_size = reports.shape(1);
  const double* const all_floors = floors.size() ? floors.data() : nullptr;
  const long long *listed_begin = listed.data(), *listed_end = listed_begin + listed.size();
  double *lows = ends.data(), *highs = lows + (count + 1) * columns;
  double *hull_lo = lows + count * columns, *hull_hi = highs + count * columns;
  long long *kept_places = numbers.data(), *kept_indices = kept_places + count;
  long long *open_places = kept_indices + count, *by_verdict = counters.data() + 3;
  long long kept = 0, open = 0;
  unsigned long long index_sum = 0;

  const WithoutGil unlocked;
  const UpwardRounding upward;
  constexpr long long kAtOnce = 16;  // A multiple of the lanes, whose bounds stay in the cache.
  std::vector<double> scratch(kAtOnce * (row_size + bounds_size));
  double *rows = scratch.data(), *bounds = rows + kAtOnce * row_size;
  std::fill_n(hull_lo, columns, INFINITY);
  std::fill_n(hull_hi, columns, -INFINITY);
  for (; first < stop; first += kAtOnce) {
    const long long some = std::min(kAtOnce, stop - first);
    long long indices[kAtOnce];
    for (long long i = 0; i < some; ++i) {
      indices[i] = load_cell(cells, reading.inputs, first + i, rows + i * row_size);
    }
    bound_all(target, {plan.data(), nodes.data(), models.data(), rows, bounds, some},
              memory.data());
    for (long long i = 0; i < some; ++i) {
      const long long node = (long long)rows[(i + 1) * row_size - 1];
      double *own_lo = lows + kept * columns, *own_hi = highs + kept * columns;
      const Verdict verdict =
          judge_cell(reading, reports.data() + node * report_size, bounds + i * bounds_size,
                     all_floors ? all_floors + node * columns : nullptr, share, own_lo, own_hi);
      if (verdict == kOpen) {
        open_places[open++] = first + i;
      } else if (verdict >= least_verdict ||
                 std::find(listed_begin, listed_end, indices[i]) != listed_end) {
        kept_places[kept] = first + i;
        kept_indices[kept] = indices[i];
        verdicts.data()[kept++] = verdict;
      } else {
        ++by_verdict[verdict];
        index_sum += indices[i];
        for (long long q = 0; q < columns; ++q) {
          hull_lo[q] = std::min(hull_lo[q], own_lo[q]);
          hull_hi[q] = std::max(hull_hi[q], own_hi[q]);
        }
      }
    }
  }
  counters.data()[0] = kept;
  counters.data()[1] = open;
  counters.data()[2] = (long long)index_sum;
}

// `gauges` is by gauge, node and quantity. `models` are those of Taylor models, or else none.
void read_gauges(Array<const int> table, Array<const double> reports, Array<const double> models,
                 Array<double> gauges) {
  const Reading& reading = reading_of(table);
  const size_t count = reports.shape(0);
  NodeGauges node(reading);
  for (size_t i = 0; i < count; ++i) {
    node.read(reports.data() + i * reports.shape(1));
    if (models.size()) {
      node.add_noise(models.data() + i * models.shape(1) * models.shape(2), int(models.shape(2)));
    }
    for (int gauge = 0; gauge < kGauges; ++gauge) {
      double* row = gauges.data() + (gauge * count + i) * reading.quantities;
      for (int q = 0; q < reading.quantities; ++q) row[q] = node(gauge, q);
    }
  }
}

// `widths` may be empty. Like `floors`, it is by node and column.
void find_floors(Array<const int> table, Array<const double> reports, Array<const double> widths,
                 bool negligible, bool thinness, Array<double> floors) {
  const Reading& reading = reading_of(table);
  NodeGauges node(reading);
  for (size_t i = 0; i < reports.shape(0); ++i) {
    double* row = floors.data() + i * reading.columns;
    node.read(reports.data() + i * reports.shape(1));
    const double widest =
        node.relative_width(widths.size() ? widths.data() + i * reading.columns : nullptr);
    node.set_to_rounding(row);
    if (negligible) node.add_negligible(row, widest);
    if (thinness) node.add_thinness(row, widest);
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
  module.def("settle_cells", settle_cells);
  module.def("read_gauges", read_gauges);
  module.def("find_floors", find_floors);
  module.def("probe", probe);
}
