"""Reads record.json, and finds where two records differ. Numbers are exact decimals."""

import json
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from flowcert import InvalidJob
from flowcert_proofs.runner import JobNote

NAME = "record.json"

_KINDS = {
    "name": str,
    "statement": str,
    "verdict": str,
    "parameters": dict,
    "steps": list,
    "bounds": dict,
    "rests_on": list,
    "assumptions": list,
    "data": dict,
    "jobs": list,
}
_LONGEST_QUOTE = 120


@dataclass(frozen=True)
class Record:
    """`content` is the file's JSON. Releases up to 0.2.0 wrote no digests, and no guesses."""

    content: dict[str, Any]
    jobs: list[JobNote]
    has_digests: bool


def read(folder: Path) -> Record:
    file = folder / NAME
    if not file.is_file():
        unfinished = (folder / "unfinished.txt").exists()
        raise InvalidJob(
            f"{folder} has no {NAME}, so "
            + ("its proof has not ended: run it again" if unfinished else "it holds no saved proof")
        )
    try:
        content = parse(file.read_text("utf-8"))
        if not isinstance(content, dict):
            raise ValueError("it is no JSON object")
        for key, kind in _KINDS.items():
            if not isinstance(content.get(key), kind):
                raise ValueError(f"{key!r} is missing, or of the wrong kind")
        if not all(isinstance(value, str) for value in content["parameters"].values()):
            raise ValueError("a parameter is not text")
        jobs = [_note(index, entry) for index, entry in enumerate(content["jobs"])]
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InvalidJob(f"{file} is not the record of a proof: {error}") from error
    has_digests = "guesses_sha256" in content or any(job.file_sha256 for job in jobs)
    return Record(content, jobs, has_digests)


def parse(text: str) -> Any:
    def no_constant(name: str) -> None:
        raise ValueError(f"{name} is not a number")

    def each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("a key occurs twice")
        return found

    numbers = {"parse_float": Decimal, "parse_int": Decimal, "parse_constant": no_constant}
    return json.loads(text, object_pairs_hook=each_once, **numbers)  # type: ignore[arg-type]


def first_difference(theirs: Any, ours: Any, place: str) -> tuple[str, str] | None:
    """The place, and what each record has there."""
    if isinstance(theirs, dict) and isinstance(ours, dict):
        if odd := sorted(theirs.keys() ^ ours.keys()):
            why = "the argument gives no such thing" if odd[0] in theirs else "it is missing"
            return f"{place}.{_quote(odd[0])[1:-1]}", why
        parts = [(theirs[key], ours[key], f"{place}.{key}") for key in ours]
    elif isinstance(theirs, list) and isinstance(ours, list):
        if len(theirs) != len(ours):
            return place, f"it has {len(theirs):,} entries, but the argument gives {len(ours):,}"
        parts = [(a, b, f"{place}[{k}]") for k, (a, b) in enumerate(zip(theirs, ours, strict=True))]
    elif type(theirs) is type(ours) and theirs == ours:
        return None
    else:
        if isinstance(theirs, str) and isinstance(ours, str):
            same = next(k for k in range(len(ours) + 1) if theirs[k : k + 1] != ours[k : k + 1])
            if (skipped := same - _LONGEST_QUOTE // 2) > 0:
                theirs, ours = "..." + theirs[skipped:], "..." + ours[skipped:]
        return place, f"it is {_quote(theirs)}, but the argument gives {_quote(ours)}"
    return next(filter(None, (first_difference(*part) for part in parts)), None)


def _quote(value: Any) -> str:
    """Short, and with nothing that a terminal would take for a command."""
    text = str(value) if isinstance(value, Decimal) else json.dumps(value, default=str)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _note(index: int, entry: Any) -> JobNote:
    kinds = {"job_sha256": str, "boxes": Decimal, "verdict": str, "file": str}
    optional = {"reused": bool, "file_sha256": str}
    if not (
        isinstance(entry, dict)
        and kinds.keys() <= entry.keys()
        and all(type(value) is (kinds | optional).get(key) for key, value in entry.items())
        and 0 <= entry["boxes"] < 2**63
        and entry["boxes"] % 1 == 0
    ):
        raise ValueError(f"jobs[{index}] does not describe a saved certificate")
    return JobNote(**{**entry, "boxes": int(entry["boxes"])})
