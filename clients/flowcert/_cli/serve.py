"""Starts the service. Ctrl-C stops it, and unfinished jobs go on at the next start."""

import argparse
import logging
from contextlib import suppress
from typing import TYPE_CHECKING

from flowcert._cli import say
from flowcert_core.errors import InvalidJob

if TYPE_CHECKING:
    from flowcert_service.settings import Settings

DATA_HELP = "the server's data folder (default: ~/.local/share/flowcert)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", metavar="H", help="default: 127.0.0.1; any beyond loopback needs tokens")
    add("--port", type=int, metavar="P", help="default: 8000; 0 takes any free port")
    add("--data", metavar="DIR", help=DATA_HELP)
    add("--threads", type=int, metavar="N", help="the most CPU threads for one job")
    add("--cluster", metavar="ADDRESS", help="send all but small jobs to this Dask scheduler")
    add(
        "--require-tokens",
        action="store_true",
        default=None,
        help="need a token with every request, even before the first one is made",
    )
    add("--public-name", metavar="NAME", help="the host name of a proxy in front of loopback")
    add("--user-jobs", type=int, metavar="N", help="the most jobs of one user queued or running")
    add("--user-disk-mib", type=int, metavar="N", help="the most disk space for one user's jobs")
    add("--job-boxes", type=int, metavar="N", help="the most boxes in one job")
    add("--job-work", type=float, metavar="S", help="the most counted work for one job, in seconds")


def settings_from(arguments: argparse.Namespace) -> "Settings":
    from pydantic import ValidationError

    from flowcert_service.settings import Settings

    given = {name: getattr(arguments, name, None) for name in Settings.model_fields}
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        faults = (f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        raise InvalidJob("; ".join(faults)) from error


def execute(arguments: argparse.Namespace) -> int:
    from flowcert_service.server import serve

    settings = settings_from(arguments)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    with suppress(KeyboardInterrupt):
        serve(settings, say)
    return 0
