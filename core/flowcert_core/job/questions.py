"""Reads all of a job but its boxes, and keeps it.

A proof, or a client in a loop, asks the same question of new boxes many times.
"""

import io
import json
import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flowcert_core.expressions.interval_text import read_as_sum
from flowcert_core.job.formulas import check_formulas
from flowcert_core.job.options import Options, options_of
from flowcert_core.job.plus_minus import first_plus_minus, refuse_plus_minus, with_intervals
from flowcert_core.job.resolve import ParsedJob
from flowcert_core.job.shape import BOX_KEYS, Json, normalise, normalise_boxes
from flowcert_core.job.uncertain import Intervals, take_uncertain_parameters

_LONGEST_KEPT, _MOST_KEPT = 20_000, 64


class Question(NamedTuple):
    """Jobs share it, so it must not be changed."""

    keys: Json  # Normalised.
    uncertain: Intervals
    parsed: ParsedJob
    options: Options


_by_spelling: dict[bytes, Question] = {}


@lru_cache(maxsize=32)
def _parse_once(text: str) -> ParsedJob:
    return ParsedJob(json.loads(text))


def _question(job: Json) -> Question:
    uncertain = take_uncertain_parameters(job)
    keys = {key: part for key, part in job.items() if key not in BOX_KEYS}
    text = json.dumps({key: part for key, part in keys.items() if key != "options"})
    parsed = _parse_once(text) if len(text) <= _LONGEST_KEPT else ParsedJob(job)
    return Question(keys, uncertain, parsed, options_of(job))


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Is asked about all but Python's own numbers, text and containers."""
        if type(value) is np.float64:
            return np.float64, (float(value),)
        if value is np.float64:
            return NotImplemented
        raise pickle.PicklingError


def _spelling(given: object) -> bytes:
    """Empty unless the job is plain data, all of whose meaning a pickle holds.

    A pickle tells 1 from True and keeps the order of keys, which `==` does not.
    """
    if type(given) is not dict:
        return b""
    written = io.BytesIO()
    try:
        _PlainPickler(written).dump({key: given[key] for key in given if key not in BOX_KEYS})
    except (pickle.PicklingError, RecursionError):
        return b""
    return written.getvalue() if written.tell() <= _LONGEST_KEPT else b""


def read_new(given: Mapping[str, Any]) -> tuple[Json, Question, list[str]]:
    """The normalised job, less its uncertain parameters; its question; and cautions."""
    spelling, expanded = _spelling(given), with_intervals(given, check_formulas(given))
    if question := _by_spelling.get(spelling):
        boxes = normalise_boxes(expanded)
        refuse_plus_minus(boxes)
        return question.keys | boxes, question, []
    job = normalise(expanded)
    refuse_plus_minus(job)
    question = _question(job)
    if spelling:
        if len(_by_spelling) >= _MOST_KEPT:
            _by_spelling.clear()
        _by_spelling[spelling] = question
    return job, question, []


def read_stored(given: Mapping[str, Any]) -> tuple[Json, Question, list[str]]:
    """The same, with the meaning that the job was run with."""
    job = normalise(given)
    cautions = [read_as_sum(*found)] if (found := first_plus_minus(job)) else []
    return job, _question(job), cautions
