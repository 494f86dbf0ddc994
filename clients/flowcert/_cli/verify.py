"""Computes a certificate again, or a proof's whole folder. The exit status is 0 if it is confirmed,
1 if it is shown to be wrong, 4 if neither or if only a sample is confirmed, 2 for a file that is
not a certificate, and 3 for any other trouble."""

import argparse
import dataclasses
import json

from flowcert._cli.shared import add_resources
from flowcert._verify import verify

_STATUS = {"confirmed": 0, "wrong": 1, "unconfirmed": 4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("certificate", metavar="CERTIFICATE", help="a .json or .parquet file, or a proof's folder")
    add("--boxes", metavar="FILE", help="the job's table, if the certificate has only its hash")
    add("--arb", action="store_true", help="use the independent Arb checker alone")
    add("--sample", type=int, metavar="N", help="with --arb, check N random boxes and not all")
    add("--json", action="store_true", help="print the result as JSON")
    add_resources(parser)
    add("-q", "--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    result = verify(
        arguments.certificate,
        arguments.boxes,
        arb=arguments.arb,
        sample=arguments.sample,
        backend=arguments.backend,
        threads=arguments.threads,
        progress=not arguments.quiet,
    )
    print(json.dumps(dataclasses.asdict(result)) if arguments.json else result)
    return _STATUS[result.outcome]
