"""Proves a theorem, or with no name lists them. The exit status is 0 if every hypothesis was
verified, 1 if not, 2 for invalid input, and 3 for any other trouble. After an interruption, the
same command goes on from the certificates that were saved."""

import argparse

from flowcert._cli.shared import add_resources, run_in_proofs
from flowcert._jobs import check_resources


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
    add_resources(parser)
    add("-q", "--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    check_resources(arguments.backend, arguments.threads)
    return run_in_proofs("prove", arguments)
