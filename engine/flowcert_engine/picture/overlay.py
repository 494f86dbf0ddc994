"""The lines over a tube: the claims' limits, sample orbits, and an orbit that breaks a claim."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from contourpy import ContourGenerator, contour_generator

from flowcert_core.certificate.results import Floats
from flowcert_core.job.problem import Condition, Problem
from flowcert_engine.picture.orbits import Offence, Orbit
from flowcert_engine.picture.rough_values import MODE, rough_excess

_GRID = 201
_REACH = 3  # A picture grows by at most so many times its size, to take in a limit.
_MOST_LIMITS = 16
_LONGEST_CLAIM = 50
_MODE_COLOURS = ("#1c2430", "#e07b00", "#c2389a", "#00786b", "#1f4fd8", "#8a6d00")


class Style(NamedTuple):
    colour: str
    width: float  # In pixels of a screen.
    dashes: tuple[float, ...] = ()  # In widths.


STYLES = {
    "always": Style("#b3261e", 1.6, (4, 2)),
    "claim": Style("#7b3fb3", 1.6, (1, 1.5)),
    "eventually": Style("#1b7f4b", 1.6, (4, 2)),
    "failure": Style("#5d5470", 1.6, (6, 2, 1, 2)),
    "orbit": Style("#1c2430", 0.8),
    "offender": Style("#8c0000", 2),
    "offence": Style("#8c0000", 11),
    **{f"mode {n}": Style(colour, 1.4) for n, colour in enumerate(_MODE_COLOURS)},
}


class Line(NamedTuple):
    style: str
    label: str
    strokes: list[Floats]  # Each as [point, across or up]. A stroke of one point is a dot.


def limit_lines(problem: Problem, names: Sequence[str], window: Floats) -> Iterator[Line]:
    """Of the claims that read only these two names. `window` is [across or up, lo or hi]."""
    for style, link, contours in _contours(problem, names, window):
        strokes = _strokes(contours)
        text = link.text if len(link.text) <= _LONGEST_CLAIM else f"{link.text[:_LONGEST_CLAIM]}…"
        when = "at the end" if style == "claim" else style
        yield Line(style, f"{when}: {text}{'' if strokes else ' (limit out of view)'}", strokes)


def with_near_limits(problem: Problem, names: Sequence[str], window: Floats) -> Floats:
    """The window, widened to the nearest point of each limit that is not far off."""
    size, centre = window[:, 1] - window[:, 0], window.mean(axis=1)
    reach = np.where(np.array(names) == "t", 0, _REACH) * size
    points = [*window.T]
    for _, _, contours in _contours(problem, names, window + np.outer(reach, [-1, 1])):
        if strokes := _strokes(contours):
            limit = np.concatenate(strokes)
            points.append(limit[np.hypot(*((limit - centre) / size).T).argmin()])
    return np.column_stack([np.min(points, axis=0), np.max(points, axis=0)])


def failure_lines(times: Sequence[float], names: Sequence[str], window: Floats) -> Iterator[Line]:
    for time in times if "t" in names else ():
        stroke = np.where(np.array(names) == "t", time, window.T)
        yield Line("failure", f"first failure, near t = {time + 0.0:.6g}", [stroke])


def orbit_lines(
    orbits: Sequence[Orbit], offence: Offence | None, names: Sequence[str], modes: Sequence[str]
) -> Iterator[Line]:
    for number, mode in enumerate(modes):
        parts = (
            orbit | {names[0]: np.where(orbit[MODE] == number, orbit[names[0]], np.nan)}
            for orbit in orbits
        )
        if strokes := [stroke for part in parts for stroke in _pieces(part, names)]:
            label = f"sample orbits in mode {mode[:_LONGEST_CLAIM]} (not rigorous)"
            yield Line(f"mode {number % len(_MODE_COLOURS)}", label, strokes)
    if not modes and (strokes := [stroke for orbit in orbits for stroke in _pieces(orbit, names)]):
        yield Line("orbit", "sample orbits (not rigorous)", strokes)
    if offence:
        label = f"offending orbit, from box {offence.box:,} (not rigorous)"
        yield Line("offender", label, _pieces(offence.orbit, names))
        label = f"{offence.claim[:_LONGEST_CLAIM]} fails at t ≈ {offence.place['t'] + 0.0:.6g}"
        dot = {name: np.array([value]) for name, value in offence.place.items()}
        yield Line("offence", label, _pieces(dot, names))


def _pieces(orbit: Orbit, names: Sequence[str]) -> list[Floats]:
    points = np.column_stack([orbit[name] for name in names])
    known = np.isfinite(points).all(axis=1)
    parts = np.split(points, np.flatnonzero(np.diff(known)) + 1)
    return [part for part in parts if len(part) and np.isfinite(part[0]).all()]


def _contours(
    problem: Problem, names: Sequence[str], window: Floats
) -> Iterator[tuple[str, Condition, ContourGenerator]]:
    across, up = np.meshgrid(*(np.linspace(lo, hi, _GRID) for lo, hi in window))
    links = [("always", link) for link in problem.always]
    links += [("claim", link) for link in problem.claims]
    links += [("eventually", link) for link in problem.misses]
    for style, link in links[:_MOST_LIMITS]:
        excess = rough_excess(problem, link, {names[0]: across, names[1]: up})
        if np.ndim(excess):
            yield style, link, contour_generator(across, up, excess, line_type="Separate")


def _strokes(contours: ContourGenerator) -> list[Floats]:
    return [np.asarray(stroke) for stroke in contours.lines(0.0)]
