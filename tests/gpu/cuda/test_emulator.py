"""The emulator rounds as PTX says, and its checks can fail."""

import math
import operator
from fractions import Fraction

import numpy as np
import pytest

from emulator.machine import BEFORE_LAUNCH, Array, KernelFault, Machine
from emulator.nvrtc import compile_as_cupy
from emulator.ptx import UnknownPtx
from flowcert_gpu.cuda.source import OPTIONS

pytestmark = pytest.mark.ptx


def run(folder, body, values, threads=1, written=True, read_only=False):
    source = f'extern "C" __global__ void kernel(double* x, int n) {{ {body}; }}'
    machine = Machine(compile_as_cupy(source, OPTIONS).ptx, folder)
    x = np.array(values, float)
    stamps = np.full(2 * len(x), BEFORE_LAUNCH * written, np.uint64)
    machine.run(
        "kernel", 1, threads, [Array(x.view(np.uint8), stamps, read_only), np.int32(len(x))]
    )
    return x


@pytest.mark.parametrize(
    ("call", "exact"),
    [
        ("__dadd_{}(a, b)", operator.add),
        ("__dmul_{}(a, b)", operator.mul),
        ("__ddiv_{}(a, b)", operator.truediv),
        ("__fma_{}(a, b, a)", lambda a, b: a * b + a),
    ],
)
def test_rounding_modes(build_folder, call, exact):
    pairs = [(0.1, 0.7), (-0.3, 1e-17), (3e-310, 0.7), (-1 / 3, -1e5), (1.0, 2.0)]
    modes = "rd", "ru", "rn", "rz"
    results = "".join(f"x[{i}] = {call.format(mode)};" for i, mode in enumerate(modes))
    body = f"for (; n > 0; n -= 4, x += 4) {{ double a = x[0], b = x[1]; {results} }}"
    found = run(build_folder, body, [x for pair in pairs for x in (*pair, 0, 0)]).reshape(-1, 4)
    for (a, b), row in zip(pairs, found.tolist(), strict=True):
        value = exact(Fraction(a), Fraction(b))
        nearest = float(value)
        down = nearest if nearest <= value else math.nextafter(nearest, -math.inf)
        up = nearest if nearest >= value else math.nextafter(nearest, math.inf)
        assert row == [down, up, nearest, down if value > 0 else up]


def test_a_register_splits_into_halves_and_joins_again(build_folder):
    body = """
        unsigned low, high;
        unsigned long long bits = __double_as_longlong(x[0]);
        asm("mov.b64 {%0, %1}, %2;" : "=r"(low), "=r"(high) : "l"(bits));
        asm("mov.b64 %0, {%1, %2};" : "=l"(bits) : "r"(low + 1), "r"(high));
        x[0] = __longlong_as_double(bits)"""
    assert run(build_folder, body, [0.1])[0] == math.nextafter(0.1, 1)


def test_extremes_drop_nan_and_order_the_zeros(build_folder):
    body = "for (; n > 0; n -= 2, x += 2) { double a = x[0], b = x[1];"
    body += "x[0] = fmin(a, b), x[1] = fmax(a, b); }"
    found = run(build_folder, body, [2, 1, 1, 2, math.nan, 3, 4, math.nan, 0.0, -0.0, -0.0, 0.0])
    assert found.tobytes() == np.array([1, 2, 1, 2, 3, 3, 4, 4, -0.0, 0.0, -0.0, 0.0]).tobytes()


@pytest.mark.parametrize(
    ("body", "settings", "complaint"),
    [
        ("x[n] = 1", {}, "out of bounds: region 1, offset 32"),
        ("x[0] = x[-n]", {}, "out of bounds: region 1, offset -32"),
        ("*(double*)((char*)x + n) = 1", {}, "misaligned"),
        ("x[0] = x[1]", {"written": False}, "never written"),
        ("x[0] = 1", {"read_only": True}, "constant array"),
        ("x[threadIdx.x / 2] = 1", {"threads": 2}, "race"),
        ("volatile double a[4]; a[n] = 1; x[0] = a[n - 1]", {}, "outside the stack"),
    ],
)
def test_memory_checks(build_folder, body, settings, complaint):
    with pytest.raises(KernelFault, match=complaint):
        run(build_folder, body, [0, 0, 0, 0], **settings)


SHARED = "__shared__ volatile double s[4]; const int i = threadIdx.x;"


def test_threads_meet_at_barriers_and_votes(build_folder):
    body = "s[i] = x[i]; __syncwarp(15); x[i] = __dadd_ru(s[3 - i], __any_sync(15, i == n - 2));"
    body += "if (i < 2) x[i] = __dadd_ru(x[i], 10 * __any_sync(3, i == n - 2))"
    assert run(build_folder, SHARED + body, [1, 2, 3, 4], threads=4).tolist() == [5, 4, 3, 2]


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("s[i] = 1; x[i] = s[0]", "race"),
        ("s[0] = i", "race"),
        ("s[i] = 1; __syncwarp(15); x[i] = s[3]; if (i == 3) s[3] = 2", "race"),
        ("s[i] = 1; x[i] = __any_sync(15, i); x[i] = s[3 - i]", "race"),
        ("x[i] = s[i]", "never written"),
        ("s[i + n - 3] = 1", "out of bounds"),
        ("__syncwarp(7)", "not in its own mask"),
        ("if (i) __syncwarp(15); else x[0] = __any_sync(15, n)", "wait for each other"),
        ("if (i < 2) __syncwarp(3); __syncwarp(15)", "a part of the warp"),
    ],
)
def test_warp_checks(build_folder, body, complaint):
    with pytest.raises(KernelFault, match=complaint):
        run(build_folder, SHARED + body, [0, 0, 0, 0], threads=4)


def test_a_warp_issues_what_its_busiest_thread_runs(build_folder):
    body = '_Pragma("unroll 1") for (int k = 0; k <= i; ++k) x[i] = __dmul_ru(x[i], x[i])'
    source = f'extern "C" __global__ void kernel(double* x) {{ int i = threadIdx.x; {body}; }}'
    machine = Machine(compile_as_cupy(source, OPTIONS).ptx, build_folder)
    x = Array(np.ones(4).view(np.uint8), np.full(8, BEFORE_LAUNCH, np.uint64), False)
    machine.run("kernel", 1, 4, [x])
    counts, calls = machine.take_counts()
    assert (counts["fp64"], counts["fp64_issued"], calls) == (1 + 2 + 3 + 4, 4, {"kernel": 4})
    assert counts["global_bytes"] >= 4 * 16


@pytest.mark.parametrize("body", ["x[0] = __sinf(x[1])", "x[0] = __brev(n)", "__syncthreads()"])
def test_an_unknown_instruction_is_an_error(build_folder, body):
    with pytest.raises(UnknownPtx):
        run(build_folder, body, [0, 0])
