"""What several commands have in common."""

import argparse

from flowcert._jobs import BACKENDS, in_proofs


def add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--backend", choices=BACKENDS, default="auto", help="auto takes a GPU if there is one")
    add("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def run_in_proofs(command: str, *arguments: object) -> int:
    return int(in_proofs(command)(*arguments))
