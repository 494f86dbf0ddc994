"""Prints the JSON Schema of a job, with which an editor completes and checks job files."""

import argparse
import json

from flowcert_core.job.shape import job_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def execute(arguments: argparse.Namespace) -> int:
    print(json.dumps(job_schema(), indent=2))
    return 0
