"""The choice between back ends."""

from flowcert_core.errors import InvalidJob
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda import presence
from flowcert_gpu.launcher import Launcher


def open_launcher(backend: str, threads: int | None = None) -> Launcher:
    if backend not in ("auto", "cpu", "cuda"):
        raise InvalidJob(f"the back end must be auto, cpu or cuda, not {backend!r}")
    cpu = CpuLauncher(threads)
    if backend == "cpu":
        return cpu
    if backend == "auto" and not (presence.driver_version() and presence.has_cupy()):
        return cpu

    from flowcert_gpu.cuda.launcher import CudaLauncher

    return CudaLauncher(cpu, required=backend == "cuda")
