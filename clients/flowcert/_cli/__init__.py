"""The command line.

A command is a module here, listed in COMMANDS, with `add_arguments(parser)` and
`execute(arguments) -> int`. Only the module of the command that was given is imported.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence

from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_core.version import VERSION
from flowcert_gpu.environment import in_default_environment

COMMANDS = {
    "run": "run a job, here or on a server",
    "serve": "start the service",
    "verify": "check a certificate or a saved proof by computing it again",
    "plot": "draw a certificate",
    "token": "make, list and revoke the tokens of a server's users",
    "optimize": "enclose the minimum or maximum of a formula over a box",
    "prove": "prove a theorem, or list them",
    "schema": "print the JSON Schema of a job, for editors",
    "doctor": "show the CPU and the GPUs, and why a GPU is not in use",
}

INVALID_INPUT = 2
OTHER_TROUBLE = 3

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@in_default_environment
def main(argv: Sequence[str] | None = None) -> int:
    try:
        _prepare_process()
        status = _execute(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt as interrupt:
        say("; ".join(["interrupted", *getattr(interrupt, "__notes__", ())]))
    except BrokenPipeError:
        # Python would otherwise complain again when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("FLOWCERT_DEBUG"):
            raise
        say(_describe(error))
        if isinstance(error, InvalidJob):
            return INVALID_INPUT
    return OTHER_TROUBLE


def say(message: str) -> None:
    """Writes to standard error. A user's text cannot send commands to the terminal."""
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)
    print(f"flowcert: {''.join(shown)}", file=sys.stderr)


def _prepare_process() -> None:
    # NumPy would start a thread for each core, which takes time, and nothing here needs them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for garbage among the objects of modules, as they load and at the exit, would take a
    # quarter of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _execute(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="flowcert",
        description="Rigorous enclosures of ODE solutions, for whole grids of boxes at once.",
    )
    parser.add_argument("--version", action="version", version=f"flowcert {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name in argv[:1]:
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            command.set_defaults(execute=module.execute)
            module.add_arguments(command)
    arguments = parser.parse_args(argv)
    return int(arguments.execute(arguments))


def _describe(error: Exception) -> str:
    if isinstance(error, FlowcertError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"internal error ({type(error).__name__}: {error}); FLOWCERT_DEBUG=1 shows where"
