"""Proves a theorem, or with no name lists them. The exit status is 0 if every hypothesis was
verified, 1 if not, 2 for invalid input, and 3 for any other trouble. After an interruption, the
same command goes on from the certificates that were saved."""

import argparse
from importlib.metadata import entry_points

from flowcert._jobs import BACKENDS, check_resources
from flowcert_core.errors import FlowcertError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME", nargs="?", help="the theorem")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="print the record as JSON")
    form("--latex", action="store_true", help="print the record as LaTeX")
    keep = parser.add_mutually_exclusive_group().add_argument
    keep("--certificates", metavar="DIR", help="save them here (default: certificates/NAME)")
    keep("--no-certificates", action="store_true", help="save none")
    add("--figure", metavar="FILE", help="draw the main figure as .png, .svg or .pdf")
    place = parser.add_mutually_exclusive_group().add_argument
    place("--server", metavar="URL", help="run the jobs on this server")
    place("--cluster", metavar="ADDRESS", help="run them on the workers of this Dask scheduler")
    add("--backend", choices=BACKENDS, default="auto", help="auto takes a GPU if there is one")
    add("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")
    add("-q", "--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    check_resources(arguments.backend, arguments.threads)
    # The proofs import this package, so it must not import them by name.
    for entry in entry_points(group="flowcert.proofs", name="prove"):
        return int(entry.load()(arguments))
    raise FlowcertError("the proofs were not found; install flowcert again, with pip")
