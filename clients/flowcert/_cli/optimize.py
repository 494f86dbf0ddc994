"""Encloses the global minimum or maximum of a formula over a box, and where it is attained. With
--job, the formula is taken at the end of that job's orbits. The exit status is 0 if the tolerance
was met, 1 if not, 2 for invalid input, and 3 for any other trouble."""

import argparse
import math

from flowcert._cli.shared import add_resources, run_in_proofs
from flowcert._jobs import check_resources
from flowcert_core.job.files import read_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("goal", choices=("min", "max"))
    add("formula", metavar="FORMULA", help="in brackets if it begins with a minus sign")
    add("sides", nargs="*", metavar="NAME=LO:HI", help="an input and its range, or NAME=VALUE")
    add("--job", metavar="FILE", help="a job; its grid or its one box gives the other ranges")
    add("--tolerance", type=float, default=1e-9, metavar="X", help="of the value (default: 1e-9)")
    add(
        "--width", type=float, default=math.inf, metavar="X", help="of the boxes that may attain it"
    )
    add("--max-boxes", type=int, default=1_000_000, metavar="N", help="budget (default: 1000000)")
    add("--json", action="store_true", help="print the result as JSON")
    add("--certificates", metavar="DIR", help="save the certificates of the search's jobs here")
    add("--server", metavar="URL", help="run the jobs on this server")
    add_resources(parser)


def execute(arguments: argparse.Namespace) -> int:
    check_resources(arguments.backend, arguments.threads)
    job = None if arguments.job is None else read_job(arguments.job)
    return run_in_proofs("optimize", arguments, job)
