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
    stamps = np.full(2 * len(x), BEFORE_LAUNCH * written, np.uint32)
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


@pytest.mark.parametrize("body", ["x[0] = __sinf(x[1])", "x[0] = __brev(n)", "__syncthreads()"])
def test_an_unknown_instruction_is_an_error(build_folder, body):
    with pytest.raises(UnknownPtx):
        run(build_folder, body, [0, 0])
