"""Rigorous enclosures of ODE solutions, for whole grids of boxes at once.

`run(job)` works in this process and `Client(url).run(job)` on a server. Both give a `Certificate`.
`solve_ivp` makes the job from a Python function, as SciPy takes one.

`run`, `verify` and the calls of `Client`, `RemoteJob` and `Certificate` give the same bits if
another library has set flush-to-zero or a rounding mode. They leave the caller's modes as they
were. `__version__` is the version, as text.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from flowcert._certificate import Bounds, Certificate
    from flowcert._client import Client
    from flowcert._connection import ServerError
    from flowcert._field import field_function, systems
    from flowcert._ivp import Solution, solve_ivp
    from flowcert._jobs import job_sha256
    from flowcert._local import run
    from flowcert._models.values import where
    from flowcert._remote_job import JobStatus, RemoteJob
    from flowcert._verify import verify
    from flowcert_core.errors import (
        BackendUnavailable,
        Cancelled,
        Disagreement,
        FlowcertError,
        InvalidJob,
    )
    from flowcert_engine.verify import Verification

from flowcert_core.version import VERSION as __version__

__all__ = [
    "BackendUnavailable",
    "Bounds",
    "Cancelled",
    "Certificate",
    "Client",
    "Disagreement",
    "FlowcertError",
    "InvalidJob",
    "JobStatus",
    "RemoteJob",
    "ServerError",
    "Solution",
    "Verification",
    "__version__",
    "field_function",
    "job_sha256",
    "run",
    "solve_ivp",
    "systems",
    "verify",
    "where",
]

# Names load on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "BackendUnavailable": "flowcert_core.errors",
    "Bounds": "flowcert._certificate",
    "Cancelled": "flowcert_core.errors",
    "Certificate": "flowcert._certificate",
    "Client": "flowcert._client",
    "Disagreement": "flowcert_core.errors",
    "FlowcertError": "flowcert_core.errors",
    "InvalidJob": "flowcert_core.errors",
    "JobStatus": "flowcert._remote_job",
    "RemoteJob": "flowcert._remote_job",
    "ServerError": "flowcert._connection",
    "Solution": "flowcert._ivp",
    "Verification": "flowcert_engine.verify",
    "field_function": "flowcert._field",
    "job_sha256": "flowcert._jobs",
    "run": "flowcert._local",
    "solve_ivp": "flowcert._ivp",
    "systems": "flowcert._field",
    "verify": "flowcert._verify",
    "where": "flowcert._models.values",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'flowcert' has no attribute {name!r}")
        from flowcert_gpu.environment import in_default_environment

        # Python reads a module's float literals, and folds its constants, in the current modes.
        home = in_default_environment(_importlib.import_module)(_HOMES[name])
        return globals().setdefault(name, getattr(home, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
