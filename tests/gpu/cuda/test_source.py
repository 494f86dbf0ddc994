"""The CUDA source compiles, and its PTX rounds as the proofs assume."""

import pytest

from emulator import nvrtc
from emulator.audit import offences
from emulator.ptx import parse
from flowcert_gpu.cuda.source import KERNELS, OPTIONS, kernel_source


def test_the_source_is_one_text():
    assert "#include" not in kernel_source()


def test_it_compiles_without_warnings(compiled):
    assert compiled.log == ""
    assert compiled.cubin.startswith(b"\x7fELF")
    assert {f.name for f in parse(compiled.ptx).functions if f.is_kernel} == set(KERNELS)


def test_all_arithmetic_rounds_upward(compiled):
    assert "fma.rp.f64" in compiled.ptx
    assert offences(compiled.ptx) == []


@pytest.mark.parametrize(
    "statement",
    [
        "x[0] = x[1] + x[2]",
        "x[0] = __fma_rd(x[0], x[1], x[2])",
        "x[0] = sqrt(x[1])",
        "x[0] = exp(x[1])",
        "x[0] = fmax(x[1], x[2])",
        "x[0] = __fmul_ru(__double2float_ru(x[1]), 3.0f)",
        "x[0] = double(*(long long*)x)",
        'asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(x[0]) : "d"(x[1]))',
    ],
)
def test_the_audit_finds(compiled, statement):
    source = f'extern "C" __global__ void kernel(double* x) {{ {statement}; }}'
    assert offences(nvrtc.compile_as_cupy(source, OPTIONS, "compute_80").ptx)
