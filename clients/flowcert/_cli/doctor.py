"""Shows what this machine offers, tests each GPU against the CPU, and says why one is not used.
The first run on a GPU compiles the kernels, which later runs take from CuPy's cache."""

import argparse
import platform
from contextlib import closing

from flowcert_core.certificate.engine import flint_version
from flowcert_core.version import VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--require-gpu", action="store_true", help="exit with 3 unless a GPU can be used"
    )


def execute(arguments: argparse.Namespace) -> int:
    from flowcert._cli import OTHER_TROUBLE
    from flowcert_gpu.cpu import CpuLauncher
    from flowcert_gpu.cuda.survey import survey

    _show("flowcert", f"{VERSION}, Python {platform.python_version()}, FLINT {flint_version()}")
    with closing(CpuLauncher()) as cpu:
        _show("CPU", f"{platform.machine()}, {cpu.target} kernels, {cpu.threads} threads")
    found = survey()
    _show("Driver", f"CUDA {found.driver}" if found.driver else "not found")
    _show("CuPy", found.cupy or "not found")
    if found.cupy:
        _show("NVRTC", found.nvrtc or "not found")
    for device in found.devices:
        _show("Device", ", ".join(filter(None, (device.name, device.description))))
        _show("", f"not used: {device.fault}" if device.fault else "self-test passed")
    if found.usable:
        _show("Back end", f"cuda, on {len(found.usable)} of {len(found.devices)} GPUs")
        return 0
    _show("Back end", f"cpu, because {found.obstacle or 'no GPU can be used'}")
    return OTHER_TROUBLE if arguments.require_gpu else 0


def _show(label: str, text: str) -> None:
    print(f"{label:10}{text}", flush=True)
