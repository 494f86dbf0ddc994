"""Makes, lists and revokes the tokens of a server's users. A running server sees each change at
once. From the first token on, the server needs one with every request."""

import argparse
from contextlib import closing
from datetime import UTC, datetime

from flowcert._cli import say
from flowcert._cli.serve import DATA_HELP, settings_from
from flowcert_core.errors import InvalidJob
from flowcert_service.store import Tokens


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    create = actions.add_parser("create", help="print a new token for a user")
    create.add_argument("user", metavar="USER")
    listing = actions.add_parser("list", help="show the tokens' ids and users")
    revoke = actions.add_parser("revoke", help="revoke one token, or all of a user's")
    revoke.add_argument("which", metavar="ID|USER")
    for action in (create, listing, revoke):
        action.add_argument("--data", metavar="DIR", help=DATA_HELP)


def execute(arguments: argparse.Namespace) -> int:
    data = settings_from(arguments).data
    if arguments.action != "create" and not data.expanduser().is_dir():
        raise InvalidJob(f"there is no data folder {data}")
    with closing(Tokens(data)) as tokens:
        if arguments.action == "create":
            print(tokens.create(arguments.user))
            say(f"made a token for {arguments.user} in {data}; it cannot be shown again")
        elif arguments.action == "list":
            for info in tokens.listed():
                made = f"{datetime.fromtimestamp(info.created, UTC):%Y-%m-%dT%H:%MZ}"
                print(info.id, made, "revoked" if info.revoked else "valid  ", info.user, sep="  ")
        elif count := tokens.revoke(arguments.which):
            say(f"revoked {count} token{'s' * (count > 1)}")
        else:
            raise InvalidJob(f"no valid token in {data} has that id or user")
    return 0
