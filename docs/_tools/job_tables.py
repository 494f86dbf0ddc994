"""Writes the tables of keys in job-format.md from their declaration. Run it after changing a key.

The tables are kept in the page, so that it can be read without building the site.
"""

import re
from pathlib import Path

from flowcert_core.job import shape
from flowcert_core.job.kinds import Key

PAGE = Path(__file__).parents[1] / "job-format.md"
_TABLE = re.compile(r"(<!-- keys of (\w+), by _tools/job_tables.py -->\n)(?:\|.*\n)*")


def _row(name: str, key: Key) -> str:
    default = "Needed" if key.needed else "" if key.default in (None, {}, []) else key.default
    shown = f"{default:,}" if isinstance(default, int) else default
    return f"| `{name}` | {shown} | {key.kind.values} | {key.description} |\n"


def _table(match: re.Match[str]) -> str:
    rows = (_row(name, key) for name, key in getattr(shape, match[2]).keys.items())
    return f"{match[1]}| Key | Default | Values | Meaning |\n|---|---|---|---|\n{''.join(rows)}"


def with_tables(text: str) -> str:
    return _TABLE.sub(_table, text)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text("utf-8")), "utf-8")
