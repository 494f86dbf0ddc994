"""Bearer tokens, in a file of their own, which the command line may change beside a server."""

import hashlib
import re
import secrets
import time
from dataclasses import dataclass
from pathlib import Path

from flowcert_core.errors import InvalidJob
from flowcert_service.store.database import Database
from flowcert_service.store.folder import make_root

FILE_NAME = "tokens.sqlite"

_MIGRATIONS = [
    """
    -- A server and a command may both find the file new.
    CREATE TABLE IF NOT EXISTS tokens (
        sha256 TEXT PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        user TEXT NOT NULL,
        created REAL NOT NULL,  -- Unix time, and so is `revoked`.
        revoked REAL  -- The row stays, so that revoking the last token does not open the server.
    )
    """,
]
_USER = re.compile(r"\w[\w.@+-]{0,63}")
_TOKEN = re.compile(r"flowcert_(?P<id>[0-9a-f]{8})_[0-9a-f]{64}")


@dataclass(frozen=True)
class TokenInfo:
    id: str
    user: str
    created: float
    revoked: float | None


class Tokens:
    def __init__(self, root: Path) -> None:
        self._database = Database(make_root(root) / FILE_NAME, _MIGRATIONS, durable=True)

    def close(self) -> None:
        self._database.close()

    def create(self, user: str) -> str:
        if not _USER.fullmatch(user):
            raise InvalidJob(
                "a user's name has 1 to 64 letters, digits and marks out of _ . @ + -, "
                "and begins with a letter or a digit"
            )
        token_id = secrets.token_hex(4)
        token = f"flowcert_{token_id}_{secrets.token_hex(32)}"
        with self._database.transaction() as db:
            row = _digest(token), token_id, user, time.time()
            db.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, NULL)", row)
        return token

    def revoke(self, which: str) -> int:
        """Takes a token, a token's id, or a user's name for all of theirs. Gives the count."""
        which = match["id"] if (match := _TOKEN.fullmatch(which)) else which
        with self._database.transaction() as db:
            return db.execute(
                "UPDATE tokens SET revoked = ? WHERE revoked IS NULL AND ? IN (id, user)",
                (time.time(), which.encode(errors="replace").decode()),
            ).rowcount

    def listed(self) -> list[TokenInfo]:
        rows = self._database.query("SELECT id, user, created, revoked FROM tokens ORDER BY rowid")
        return [TokenInfo(*row) for row in rows]

    def any_made(self) -> bool:
        return bool(self._database.query("SELECT 1 FROM tokens LIMIT 1"))

    def user_of(self, token: str) -> str | None:
        rows = self._database.query(
            "SELECT user FROM tokens WHERE sha256 = ? AND revoked IS NULL", _digest(token)
        )
        return rows[0][0] if rows else None


def _digest(token: str) -> str:
    """A token has 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
