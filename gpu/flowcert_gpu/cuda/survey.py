"""Finds the GPUs and tests each of them, once in a process."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field

from flowcert_gpu.cuda import presence
from flowcert_gpu.cuda.device import Device, Library
from flowcert_gpu.cuda.selftest import Mismatch, self_test

POLL_SECONDS = 0.03
_LONGEST_REASON = 400

_lock = threading.Lock()
_started: "Future[Survey] | None" = None


@dataclass
class Survey:
    driver: str | None = None  # The versions that were found.
    cupy: str | None = None
    nvrtc: str | None = None
    devices: list[Device] = field(default_factory=list)
    obstacle: str | None = None  # Why there are no devices.
    unexpected: bool = False  # Whether that is a broken set-up, and not just the lack of a GPU.

    @property
    def usable(self) -> list[Device]:
        return [device for device in self.devices if not device.fault]

    @property
    def why_no_gpu(self) -> str:
        return self.obstacle or "; ".join(f"{d.name}: {d.fault}" for d in self.devices)


def survey(poll: Callable[[], None] = lambda: None) -> Survey:
    """The first compilation is long, so it has a thread of its own, and `poll` may raise."""
    global _started
    with _lock:
        if _started is None:
            _started = Future()
            threading.Thread(
                target=_look, args=(_started,), name="flowcert-survey", daemon=True
            ).start()
        started = _started
    while wait([started], POLL_SECONDS).not_done:
        poll()
    return started.result()


def _look(result: "Future[Survey]") -> None:
    found = Survey()
    try:
        found.obstacle = _find_devices(found)
    except Exception as error:
        found.obstacle, found.unexpected = f"CuPy cannot start: {brief(error)}", True
        if "InsufficientDriver" in found.obstacle:
            found.obstacle += f". The driver runs CUDA {found.driver}: update it, or use its extra"
    finally:
        result.set_result(found)


def _find_devices(found: Survey) -> str | None:
    driver = presence.driver_version()
    found.driver = "{}.{}".format(*driver) if driver else None
    no_driver = "no NVIDIA driver was found (libcuda.so.1); a container needs --gpus all"
    extra = "cuda12" if driver and driver[0] < 13 else "cuda13"
    install = f"install flowcert with the extra [{extra}]"
    if not presence.has_cupy():
        if not driver:
            return "there is no NVIDIA driver (libcuda.so.1), and CuPy is not installed"
        return f"CuPy is not installed; {install}"
    library = Library()
    found.cupy = library.version
    try:
        found.nvrtc = library.nvrtc_version()
    except Exception as error:  # Its type depends on CuPy's version.
        if driver:
            found.unexpected = True
            return f"CuPy cannot load NVRTC ({brief(error)}); {install}"
    if not driver:
        return no_driver
    found.devices = [_tested(Device(library, n)) for n in range(library.device_count())]
    if found.devices:
        return None
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
    return "the driver sees no GPU" + f" (CUDA_VISIBLE_DEVICES is {hidden!r})" * (
        hidden is not None
    )


def _tested(device: Device) -> Device:
    stage = "the kernels could not be loaded"
    try:
        device.load()
        stage = "its self-test could not be run"
        self_test(device)
    except Mismatch as mismatch:
        device.fault = f"it failed its self-test: {mismatch}"
    except Exception as error:  # Whatever went wrong, the CPU can do the work.
        device.fault = f"{stage}: {brief(error)}"
    return device


def brief(error: Exception) -> str:
    return " ".join(str(error).split())[:_LONGEST_REASON] or type(error).__name__
