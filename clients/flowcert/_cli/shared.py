"""What several commands have in common."""

import argparse

from flowcert._jobs import BACKENDS
from flowcert_core.errors import FlowcertError


def add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--backend", choices=BACKENDS, default="auto", help="auto takes a GPU if there is one")
    add("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def run_in_proofs(command: str, *arguments: object) -> int:
    """The proof tools import this package, so it must not import them by name."""
    from importlib.metadata import entry_points

    for entry in entry_points(group="flowcert.proofs", name=command):
        return int(entry.load()(*arguments))
    raise FlowcertError("the proof tools were not found; install flowcert again, with pip")
