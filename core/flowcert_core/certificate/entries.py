"""Bounds at times and over slices. They are the last columns of a table of bounds.

An entry is an interval, or *empty* (from +inf to -inf) where every orbit has ended before it, or
NaN where nothing is known. Only a failed box has the last kind, and it has no empty ones. So files
write both as null.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.job.marks import marks
from flowcert_core.job.problem import Problem, once_for_each_problem
from flowcert_core.numbers.exact import outward

Flags = NDArray[np.bool_]
Hull = tuple[Floats, Floats]


@once_for_each_problem
def beginnings(problem: Problem) -> Floats:
    """[lower or upper, entry]: bounds of its first moment, as a value of t."""
    times, edges = marks(problem)
    groups = (
        np.reshape([(outward(mark.lo)[0], outward(mark.hi)[1]) for mark in group], (-1, 2))
        for group in (times, edges[:-1])
    )
    return np.concatenate([np.tile(ends, (len(problem.traced), 1)) for ends in groups]).T


def ended_before(problem: Problem, lo: Floats, hi: Floats) -> Flags:
    """By row and entry, whether all orbits have, given the bounds of the time at which they end."""
    first, last = beginnings(problem)
    return np.asarray(lo[:, None] > last if problem.time_sign < 0 else hi[:, None] < first)


def lasts_until(problem: Problem, lo: float, hi: float) -> Flags:
    """By entry, whether none has. Only then does a second enclosure have to meet it."""
    first, last = beginnings(problem)
    if problem.section is None:
        return np.ones(len(first), bool)
    return np.asarray(hi <= first if problem.time_sign < 0 else lo >= last)


def with_nulls(lo: Floats, hi: Floats, null: Flags, failed: Flags | bool) -> None:
    """Marks entries as having no bounds, in place. `failed` is broadcast over them."""
    np.copyto(lo, np.where(failed, np.nan, np.inf), where=null)
    np.copyto(hi, np.where(failed, np.nan, -np.inf), where=null)


def tidy(problem: Problem, results: Results) -> None:
    """Gives one form to the entries that hold no orbit, as where two enclosures miss each other."""
    if problem.traced and problem.section:
        lo, hi = (side[:, len(problem.end_columns) :] for side in (results.lo, results.hi))
        null = (lo > hi) | ended_before(problem, results.lo[:, 0], results.hi[:, 0])
        with_nulls(lo, hi, null, (results.verdict == Verdict.FAILED)[:, None])


def are_in_form(lo: Floats, hi: Floats, failed: Flags) -> bool:
    """Whether each entry is an interval, or the kind of null that its row's verdict allows."""
    if not lo.size:
        return True
    unknown, empty = np.isnan(lo) & np.isnan(hi), (lo == np.inf) & (hi == -np.inf)
    bounded = np.isfinite(lo) & np.isfinite(hi) & (lo <= hi)
    return bool((bounded | np.where(failed[:, None], unknown, empty)).all())


def joined(first: Hull | None, second: Hull | None) -> Hull | None:
    """NaN spreads, and an empty entry gives way."""
    if first is None or second is None:
        return first or second
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def hull_of(lo: Floats, hi: Floats) -> Hull | None:
    return (lo.min(axis=0), hi.max(axis=0)) if lo.size else None


def read_entries(pairs: list[Any], failed: bool) -> Hull:
    """Parsed JSON: each is `[lo, hi]` or null."""
    null = np.array([pair is None for pair in pairs], bool)
    lo, hi = read_pairs([[0, 0] if pair is None else pair for pair in pairs])
    require_finite(lo, hi)
    with_nulls(lo, hi, null, failed)
    return lo, hi


def require_finite(lo: Floats, hi: Floats) -> None:
    """Or else numbers could pass for a null."""
    if not (np.isfinite(lo).all() and np.isfinite(hi).all()):
        raise ValueError("an entry of `at` or `tube` is neither null nor a pair of finite numbers")


def read_pairs(pairs: list[Any]) -> Hull:
    """Parsed `[lo, hi]` lists as two arrays."""
    for pair in pairs:
        if type(pair) is not list or len(pair) != 2 or not {*map(type, pair)} <= {int, float}:
            raise ValueError(f"{str(pair)[:60]} is not a pair of numbers")
    array = np.array(pairs, np.float64).reshape(-1, 2)
    return array[:, 0], array[:, 1]
