"""Jobs as JSON, TOML or YAML. Decimals come back as text, so they stay exact."""

import os
import re
from pathlib import Path
from typing import Any

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import describe
from flowcert_core.job.json_text import job_text, parse_json
from flowcert_core.limits import MAX_JOB_BYTES

_FORMATS = {".json": "json", ".toml": "toml", ".yaml": "yaml", ".yml": "yaml"}
_FIRST_LINE = re.compile(r"^[ \t]*+([^#\s].{0,200})", re.MULTILINE)
_TOML_LINE = re.compile(r"""\[+ *[A-Za-z"']|[\w."' -]+=""")
# tomllib's work grows with the square of the number of parts in a dotted key.
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}"""
)


def _guess_format(text: str) -> str:
    line = match[1] if (match := _FIRST_LINE.search(text)) else ""
    return "toml" if _TOML_LINE.match(line) else "json" if line.startswith(("{", "[")) else "yaml"


def _parse_toml(text: str) -> Any:
    import tomllib

    if _LONG_DOTTED_KEY.search(text):
        raise InvalidJob("the job's TOML is nested too deeply")
    try:
        return tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InvalidJob(f"the job is not valid TOML: {error} {describe(line)}") from None
    except ValueError:
        raise InvalidJob("the job has an integer outside the range of doubles") from None
    except RecursionError:
        raise InvalidJob("the job's TOML is nested too deeply") from None


def parse_job(data: bytes | str, name: str = "") -> dict[str, Any]:
    """The mapping for `load_job`. The format follows from the file's name, or else its text."""
    text = job_text(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InvalidJob("the job is empty")
    kind = _FORMATS.get(os.path.splitext(name)[1].lower()) or _guess_format(text)
    if kind == "yaml":
        from flowcert_core.job.yaml_text import parse_yaml

        job = parse_yaml(text)
    else:
        job = parse_json(text) if kind == "json" else _parse_toml(text)
    if not isinstance(job, dict):
        raise InvalidJob(f"the job: expected an object with keys, not {describe(job)}")
    return job


def read_job(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_JOB_BYTES + 1)
    except OSError as error:
        raise InvalidJob(f"cannot read the job {os.fspath(path)}: {error.strerror}") from None
    return parse_job(data, os.fspath(path))
