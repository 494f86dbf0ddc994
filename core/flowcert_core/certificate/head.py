"""All of a certificate but its boxes."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.reasons import advice_for
from flowcert_core.certificate.rows import VERDICTS
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import InvalidJob

FORMATS = (1, 2)
HEAD_KEYS = (
    *("format", "job", "job_sha256", "engine", "inputs", "columns", "modes"),
    *("verdict", "summary"),
)
ENGINE_KEYS = ("version", "backend", "flint")


@dataclass(frozen=True)
class Head:
    """A head that was read holds what the file says, true or not."""

    job: dict[str, Any]
    job_sha256: str
    engine: dict[str, str]
    verdict: str
    summary: Summary

    @property
    def layout(self) -> Layout:
        return self.summary.layout

    @property
    def ok(self) -> bool:
        return self.verdict in ("enclosed", "proved")

    def json_members(self) -> str:
        modes = self.layout.course_keys.modes
        plain = {
            "format": self.layout.format,
            "job": self.job,
            "job_sha256": self.job_sha256,
            "engine": self.engine,
            "inputs": self.layout.inputs,
            "columns": self.layout.names,
            **({"modes": modes} if modes else {}),
            "verdict": self.verdict,
        }
        lines = [f'"{key}": {json.dumps(v, ensure_ascii=False)}' for key, v in plain.items()]
        return ",\n".join([*lines, f'"summary": {self.summary.to_json()}'])

    def to_json(self) -> str:
        return f"{{{self.json_members()}}}"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        if (number := data["format"]) not in FORMATS:
            raise ValueError(f"its format is {number!r}, and this version reads 1 to {FORMATS[-1]}")
        if data["verdict"] not in VERDICTS:
            raise ValueError(f"unknown verdict {data['verdict']!r}")
        for key in ("job", "engine"):
            if not isinstance(data[key], dict):  # A list of pairs could hold a key twice.
                raise ValueError(f"`{key}` is not an object")
        options = data["job"].get("options")
        has_slack = isinstance(options, dict) and "slack" in options
        system = data["job"].get("system")
        system = system if isinstance(system, dict) else {}
        modes = data["modes"] if system.get("modes") else ()
        keys = "not_unique" in data["summary"], modes, bool(system.get("jumps"))
        advice = advice_for(data["job"], keys[0])
        layout = Layout.from_names(data["inputs"], data["columns"], has_slack, *keys, advice)
        if number != layout.format:
            raise ValueError(f"its format is {number!r}, but its `columns` need {layout.format}")
        summary = Summary.from_dict(layout, data["summary"])
        job, sha256, engine = dict(data["job"]), str(data["job_sha256"]), dict(data["engine"])
        return cls(job, sha256, engine, data["verdict"], summary)


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Turns whatever a wrongly shaped document raises into an error that names the place."""
    try:
        yield
    except InvalidJob:
        raise
    except KeyError as error:
        raise InvalidJob(f"{place} is not readable: {error} is missing") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InvalidJob(f"{place} is not readable: {error}") from error
