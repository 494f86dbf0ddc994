// Stands in for the Python module on ARM: `driver TARGET CALL` makes one call of a CPU target.
// Arrays come on standard input, each after its size in bytes, and go back changed, without it.
#include <cfenv>
#include <cstdio>
#include <string>
#include <vector>

#define FC_NEON
#define FC_TARGET neon_lane
#include "cpu_target.h"
#include "lane.h"

using namespace flowcert;

struct Array {
  std::vector<char> bytes;
  template <class T>
  operator T*() {
    return bytes.empty() ? nullptr : reinterpret_cast<T*>(bytes.data());
  }
};

int main(int, char** arguments) {
  const CpuTarget& target = std::string(arguments[1]) == "neon" ? neon : portable;
  const std::string call = arguments[2];
  std::vector<Array> a;
  for (size_t size; std::fread(&size, sizeof size, 1, stdin) == 1;) {
    a.push_back({std::vector<char>(size)});
    if (size && std::fread(a.back(), size, 1, stdin) != 1) return 1;
  }
  const long long* numbers = a[0];
  const long long count = numbers[0];

  // Flush-to-zero, as a library built with -ffast-math leaves it.
  __builtin_aarch64_set_fpcr(__builtin_aarch64_get_fpcr() | 1 << 24);
  keep_subnormals();
  if (std::fesetround(FE_UPWARD) != 0) return 1;

  if (call == "run_batch") {
    unsigned long long counters[2] = {};
    std::vector<double> memory(target.workspace_size(a[1], a[2]) * target.lanes);
    const Batch batch{a[1], a[2], a[3], a[4], a[5], count, counters};
    while (target.run_batch(batch, memory.data(), 3)) {
    }
  } else if (call == "bound_cells") {
    std::vector<double> memory(target.cell_workspace_size(a[1]) * target.lanes);
    const CellBatch batch{a[1], a[2], a[3], a[4], a[5], count};
    for (long long first = 0; first < count; first += target.lanes) {
      target.bound_cells(batch, memory.data(), first);
    }
  } else if (call == "probe") {
    const double* rows = a[1];
    double* results = a[2];
    for (long long row = 0; row < count; ++row) {
      target.probe(numbers[1], numbers[2], numbers[3], rows + 4 * row, results + 2 * row);
    }
  } else if (call == "neon_max_min") {
    const double *left = a[1], *right = a[2];
    double *larger = a[3], *smaller = a[4];
    for (long long i = 0; i < count; ++i) {
      const neon_lane::Real x = left[i], y = right[i];
      larger[i] = get_lane(max(x, y), i % 2);
      smaller[i] = get_lane(min(x, y), i % 2);
    }
  } else {
    return 1;
  }
  for (Array& array : a) {
    if (!array.bytes.empty()) std::fwrite(array, array.bytes.size(), 1, stdout);
  }
}
