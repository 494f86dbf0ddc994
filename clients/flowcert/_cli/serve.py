"""Starts the service. Ctrl-C stops it, and unfinished jobs go on at the next start."""

import argparse
import logging
from contextlib import suppress

from flowcert._cli import say
from flowcert_core.errors import InvalidJob


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", metavar="H", help="default: 127.0.0.1")
    add("--port", type=int, metavar="P", help="default: 8000; 0 takes any free port")
    add("--data", metavar="DIR", help="where jobs are kept (default: ~/.local/share/flowcert)")
    add("--threads", type=int, metavar="N", help="the most CPU threads for one job")
    add(
        "--allow-anyone",
        action="store_true",
        default=None,
        help="permit a host beyond loopback, although there is no log-in",
    )


def execute(arguments: argparse.Namespace) -> int:
    from pydantic import ValidationError

    from flowcert_service.server import serve
    from flowcert_service.settings import Settings

    given = {name: getattr(arguments, name, None) for name in Settings.model_fields}
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        faults = (f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        raise InvalidJob("; ".join(faults)) from error
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    with suppress(KeyboardInterrupt):
        serve(settings, say)
    return 0
