"""How tight bounds should be. This only steers the work."""

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.method import has_width
from flowcert_gpu.reports import NO_FLOATS

DEFAULT_SLACK = 0.1
_ROUNDING_MARGIN = 8.0  # As in kernels/gauges.h, which finds the floors.
_COARSE_LOHNER, _COARSE_MODEL = 0.25, 0.02  # Errors, as shares of the states' width.
_ENTRY_ROUNDING = 2.0**-44  # Of its size.
_SLICE_SIZE = 2.0**-12  # Of its size.
# Of all that its name's path spans. A slice's reach is that of one moment, so it mostly looks
# looser than it is.
_SLICE_EXTENT, _STRICT_SLICE_EXTENT = 2.0**-2, 2.0**-9


def relative_width(nodes: Nodes, widths: Floats) -> Floats:
    """That of the widest state, for each node, from some widths by column."""
    states = slice(1, 1 + len(nodes.integrator.problem.states))
    relative = widths[:, states] / (nodes.estimates.size[:, states] + 1e-300)
    widest: Floats = np.fmin(relative.max(axis=1, keepdims=True), 1.0)
    return widest


def floors_at(nodes: Nodes, widths: Floats, strict: bool) -> Floats:
    """For each node and column, the overestimate that is not worth any work on boxes this wide."""
    floor = nodes.integrator.reader.floors(nodes.reports, widths, not strict, False)
    return _with_entries(nodes, floor, strict)


def _with_entries(nodes: Nodes, floor: Floats, strict: bool) -> Floats:
    """Entries have only the gauges of the end. And no cut takes away what a slice's pieces lose."""
    problem, reader = nodes.integrator.problem, nodes.integrator.reader
    if not problem.traced:
        return floor
    size = nodes.estimates.size
    if problem.disturbed:  # They take the same share of each entry's error as of the states'.
        estimates = nodes.estimates
        theirs = np.nan_to_num(estimates.rounding_share / estimates.error_share)[:, None]
        errors = nodes.models[:, reader.upper_models[reader.entries], 1]
        floor[:, reader.entries] += _ROUNDING_MARGIN * theirs * errors
    floor[:, reader.entries] += size[:, reader.entries] * _ENTRY_ROUNDING
    if problem.slices:
        extent, shape = 0.0, (len(floor), len(problem.traced), problem.slices)
        for models in (reader.upper_models, reader.lower_models):
            terms = nodes.models[:, models[reader.slices], : 2 + len(nodes.method.variables)]
            highest = terms[..., 0] - terms[..., 1]  # It is reached at the centre.
            if not strict:
                highest += np.abs(terms[..., 2:]).sum(axis=2)
            extent += np.fmax.reduce(highest.reshape(shape), axis=2)
        extents = np.repeat(np.fmax(extent, 0.0), problem.slices, axis=1)
        share = _STRICT_SLICE_EXTENT if strict else _SLICE_EXTENT
        floor[:, reader.slices] += share * extents + _SLICE_SIZE * size[:, reader.slices]
    return floor


def is_strict(options: Options, wanted: Floats) -> bool:
    return options.slack is not None or wanted.shape[2] > 0


def floors(nodes: Nodes, wanted: Floats, *, first: bool = False) -> Floats:
    """The same for the nodes' own boxes. Those of boxes' `first` nodes may be higher."""
    options = nodes.integrator.options
    strict = is_strict(options, wanted)
    thinness = first and nodes.method.degree == 1 and not strict
    floor = nodes.integrator.reader.floors(nodes.reports, NO_FLOATS, not strict, thinness)
    floor = _with_entries(nodes, floor, strict)
    if options.refine is not None and not strict:  # No budget limits such a job, so it aims low.
        coarse = _COARSE_MODEL if nodes.method.degree > 1 else _COARSE_LOHNER
        estimates = nodes.estimates
        floor[estimates.error_share <= coarse + 2 * estimates.rounding_share] = np.inf
    return floor


def any_width_will_do(options: Options, wanted: Floats) -> bool:
    return options.method == "lohner" and not is_strict(options, wanted)


def allowances(
    options: Options, low: Floats, high: Floats, floor: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    """How far bounds may lie below and above the values that are reached."""
    if wanted.shape[2]:
        below, above = low - wanted[:, 0], wanted[:, 1] - high
        least = floor / _ROUNDING_MARGIN
        # No work can bring a bound within one that the orbits pass.
        return (
            np.where(below < 0, np.inf, np.fmax(below, least)),
            np.where(above < 0, np.inf, np.fmax(above, least)),
        )
    slack = DEFAULT_SLACK if options.slack is None else options.slack
    allowed = np.fmax(high - low, 0.0) * (slack / 2) + floor
    return allowed, allowed


def looseness(
    options: Options,
    lo: Floats,
    hi: Floats,
    low: Floats,
    high: Floats,
    floor: Floats,
    wanted: Floats,
) -> Floats:
    """By column, the overestimate as a multiple of its allowance; 0 where there are no bounds."""
    if any_width_will_do(options, wanted):
        return np.zeros_like(lo)
    below, above = allowances(options, low, high, floor, wanted)
    multiple: Floats = np.fmax(np.fmax((low - lo) / below, (hi - high) / above), 0.0)
    return multiple


def achieved_slack(
    options: Options, boxes: Boxes, lo: Floats, hi: Floats, low: Floats, high: Floats, floor: Floats
) -> Floats:
    """For each box, apart from what is down to rounding; NaN if no width is shown to be reached."""
    over = np.maximum(low - lo, 0.0) + np.maximum(hi - high, 0.0) - 2 * floor
    slack = np.where(over <= 0, 0.0, over / np.maximum(high - low, 0.0)).max(axis=1)
    if options.tolerance is None:  # Then a point's steps aim at rounding.
        slack[~has_width(boxes.lo, boxes.hi).any(axis=1) & ~np.isnan(lo[:, 0])] = 0.0
    # Ten bits, rounded up.
    scale = np.ldexp(1.0, 10 - np.frexp(slack)[1])
    return np.where(np.isfinite(slack), np.ceil(slack * scale) / scale, np.nan)
