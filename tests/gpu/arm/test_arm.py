"""The ARM targets, cross-compiled and run under qemu, give the bits of this processor."""

import re
import shutil
import subprocess
import sysconfig
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from unittest import mock

import nanobind
import numpy as np
import pytest

import flowcert
from comparing import CASES, FIELDS, lorenz_grid, with_options
from flowcert_gpu import _native
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.selftest import PROBES, compare
from stiff_systems import parabola

COMPILER, EMULATOR = "aarch64-linux-gnu-g++", "qemu-aarch64"
ROOT = Path(__file__).parents[3]
KERNELS = ROOT / "gpu/flowcert_gpu/kernels"
TARGETS = {"neon": ["-DFC_NEON"], "portable": []}
SAMPLE = [name for name in CASES if name != "wide/laub-loomis"]  # That one is too long to emulate.
AS_TAYLOR_MODELS = (
    "flow/slanted-box",
    "flow/parameter-input",
    "sections/starts-across-section",
    "derivatives/over-a-box",
    "derivatives/return-map",
    "tubes/always-part",
    "wide/bent-box",
)

pytestmark = [
    pytest.mark.arm,
    pytest.mark.skipif(
        not (shutil.which(COMPILER) and shutil.which(EMULATOR)),
        reason=f"needs {COMPILER} and {EMULATOR}: apt install g++-aarch64-linux-gnu qemu-user",
    ),
]


def cross_compile(*arguments):
    rounding = re.search(r"set\(ROUNDING (.+)\)", (ROOT / "CMakeLists.txt").read_text())[1].split()
    subprocess.run([COMPILER, "-std=c++17", *rounding, f"-I{KERNELS}", *arguments], check=True)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")

    def build(name):
        names = f"-DFC_NAME={name}", f"-DFC_TARGET={name}_target", *TARGETS[name]
        cross_compile("-O3", *names, "-c", KERNELS / "cpu_target.cpp", "-o", folder / f"{name}.o")
        return folder / f"{name}.o"

    with ThreadPoolExecutor() as pool:
        objects = list(pool.map(build, TARGETS))
    source = Path(__file__).with_name("driver.cpp")
    cross_compile("-O1", "-static", source, *objects, "-o", folder / "driver")
    return folder / "driver"


def compare_on_arm(driver, call, numbers, inputs, expected, targets=TARGETS):
    """Makes the call on each target, with arrays for its results after the inputs."""
    given = [np.array(numbers, np.int64), *inputs]
    arrays = [*given, *(np.full_like(array, -12345.0) for array in expected)]
    message = b"".join(np.int64(array.nbytes).tobytes() + array.tobytes() for array in arrays)
    for target in targets:
        answer = subprocess.check_output([EMULATOR, driver, target, call], input=message)
        found = np.frombuffer(answer[sum(array.nbytes for array in given) :])
        compare(f"{call} on {target}", found, np.concatenate([a.ravel() for a in expected]))


class AlsoOnArm(CpuLauncher):
    def __init__(self, driver):
        super().__init__(1)
        self._driver, self.rows = driver, Counter()

    def integrate(self, plan, boxes, poll, with_models=False):
        reports, models = super().integrate(plan, boxes, poll, with_models)
        inputs = plan.code, plan.settings, boxes
        compare_on_arm(self._driver, "run_batch", [len(boxes)], inputs, [reports, models])
        self.rows.update(boxes=len(boxes), models=len(models))
        return reports, models

    def bound_cells(self, plan, nodes, models, cells):
        bounds = super().bound_cells(plan, nodes, models, cells)
        inputs = plan.code, nodes, models, cells
        compare_on_arm(self._driver, "bound_cells", [len(cells)], inputs, [bounds])
        self.rows.update(cells=len(cells))
        return bounds


def run_compared(driver, job):
    """Returns how many boxes, models and cells were compared."""
    launcher = AlsoOnArm(driver)
    with mock.patch("flowcert_engine.pipeline.pipeline.open_launcher", return_value=launcher):
        flowcert.run(with_options(job, recheck="none"))
    return launcher.rows


def test_the_module_compiles(tmp_path):
    """With this machine's Python headers, so it cannot be loaded."""
    headers = [f"-I{path}" for path in (sysconfig.get_path("include"), nanobind.include_dir())]
    # Debian's pyconfig.h includes the one in a folder that is named for the processor.
    native = Path("/usr/include", sysconfig.get_config_var("MULTIARCH") or "")
    (tmp_path / "aarch64-linux-gnu").symlink_to(native)
    built = tmp_path / "module.o"
    cross_compile("-DFC_ARM", *headers, f"-I{tmp_path}", "-c", KERNELS / "module.cpp", "-o", built)
    assert b"flowcert4neon" in built.read_bytes()


def test_max_and_min_give_the_second_argument_for_nan_and_for_zeros(driver):
    a, b = np.array(list(product([0.0, -0.0, 5e-324, -1.0, np.inf, np.nan], repeat=2))).T
    expected = [np.where(a > b, a, b), np.where(a < b, a, b)]
    compare_on_arm(driver, "neon_max_min", [len(a)], [a, b], expected, ["neon"])


@pytest.mark.parametrize("name", PROBES)
def test_operation(driver, name):
    sizes = 0.0, 5e-324, 3e-310, 1e-160, 0.1, 1 / 3, 1.0, 3.0, 700.1, 1e14, 1.7e308, np.inf, np.nan
    values = [sign * size for size in sizes for sign in (1, -1)]
    pairs = [(a, b) for a, b in product(values, values) if not a > b]
    rng = np.random.default_rng(0)
    drawn = np.sort(rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-5, 4, (500, 1)))
    intervals = np.concatenate([pairs, drawn, drawn[:, [0, 0]]])
    rows = np.hstack([intervals, rng.permutation(intervals)])
    expected = np.empty((len(rows), 2))
    _native.probe(_native.targets()[0], *PROBES[name], 0, rows, expected)
    compare_on_arm(driver, "probe", [len(rows), *PROBES[name], 0], [rows], [expected])


@pytest.mark.parametrize("name", SAMPLE)
def test_case(driver, name):
    assert run_compared(driver, CASES[name])["boxes"] > 0


@pytest.mark.parametrize("name", AS_TAYLOR_MODELS)
def test_case_as_taylor_models(driver, name):
    assert run_compared(driver, with_options(CASES[name], method="taylor-model"))["boxes"] > 0


@pytest.mark.parametrize("method", ["lohner", "taylor-model"])
def test_every_function_beside_boxes_that_fail(driver, method):
    rate = "sqrt(x) + exp(-x) + log(x) + sin(x)*cos(t) + tan(x/4) + atan(x) + tanh(x) + x^-1.5"
    boxes = [{"x": x} for x in (["1", "1.01"], ["-1", "1"], "2", "1e300", "-1", "6.28", "1e-320")]
    job = {"system": {"equations": {"x": rate}}, "boxes": boxes, "until": {"time": "0.1"}}
    assert run_compared(driver, with_options(job, method=method, refine=0))["boxes"] >= 7


@pytest.mark.parametrize("method", ["lohner", "taylor-model"])
@pytest.mark.parametrize("name", FIELDS)
def test_field(driver, name, method):
    assert run_compared(driver, with_options(FIELDS[name], method=method, refine=0))["boxes"] > 0


def test_implicit_steps(driver):
    job = with_options(parabola(10**6).job(0.25, 2.0**-8), tolerance=1e-6)
    assert run_compared(driver, job)["boxes"] > 1  # The stiff box starts again.


def test_a_grid_that_shares_models(driver):
    job = lorenz_grid(31, 17, claims=["x < y"], ranges={"r": "x*y"}, derivatives=1)
    rows = run_compared(driver, with_options(job, slack="0.05"))  # Its cells are then all bounded.
    assert rows["models"] > 0
    assert rows["cells"] >= 31 * 17
