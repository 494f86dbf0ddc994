"""How tight bounds should be. This only steers the work."""

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.method import has_width

DEFAULT_SLACK = 0.1
_THIN = 2.0**-7  # Of a state's size.
_UNDERFLOW = 2.0**-340  # Each operation on Taylor models allows 2^-400 for it.
_ROUNDING_MARGIN = 8.0  # The kernel's rounding is only an estimate, and of a radius.
# Without `options.slack`, these overestimates do not count: a share of a value's size, for each
# share that the widest state is wide, and a share of a derivative's size.
_NEGLIGIBLE_VALUE, _NEGLIGIBLE_DERIVATIVE = 2.0**-18, 2.0**-7
_COARSE_LOHNER, _COARSE_MODEL = 0.25, 0.02  # Errors, as shares of the states' width.


def complete_gauges(nodes: Nodes) -> None:
    """Gives the derivatives a size, and the same relative rounding and noise as the states."""
    problem, estimates = nodes.integrator.problem, nodes.estimates
    if not problem.derivatives or not problem.inputs:
        return
    columns, states = nodes.integrator.reader.derivatives, slice(1, 1 + len(problem.states))
    size = np.fmax(-nodes.enclosures.lo[:, columns], nodes.enclosures.hi[:, columns])
    # One that vanishes is held to a share of the others of the same quantity.
    by_quantity = size.reshape(len(size), -1, len(problem.inputs))
    size = np.fmax(by_quantity, by_quantity.max(axis=2, keepdims=True) * 2.0**-6)
    estimates.size[:, columns] = size = size.reshape(len(size), -1)
    for part in (estimates.rounding, estimates.noise):
        relative = part[:, states] / (estimates.size[:, states] + 1e-300)
        part[:, columns] = 16 * size * relative.max(axis=1, keepdims=True)
    if nodes.method.degree > 1:  # Where the steps are what limits the states, they limit these too.
        share = np.nan_to_num(estimates.noise_share / estimates.error_share)[:, None]
        remainders = nodes.models[:, nodes.integrator.reader.upper_models[columns], 1]
        estimates.noise[:, columns] = np.fmax(estimates.noise[:, columns], share * remainders)


def relative_width(nodes: Nodes, widths: Floats) -> Floats:
    """That of the widest state, for each node, from some widths by column."""
    states = slice(1, 1 + len(nodes.integrator.problem.states))
    relative = widths[:, states] / (nodes.estimates.size[:, states] + 1e-300)
    widest: Floats = np.fmin(relative.max(axis=1, keepdims=True), 1.0)
    return widest


def floors_at(nodes: Nodes, widths: Floats, strict: bool) -> Floats:
    """For each node and column, the overestimate that is not worth any work on boxes this wide."""
    count = widths.shape[1]
    size = nodes.estimates.size[:, :count]
    ends = np.fmax(-nodes.enclosures.lo, nodes.enclosures.hi)
    floor: Floats = _ROUNDING_MARGIN * (nodes.estimates.rounding[:, :count] + np.spacing(ends))
    floor += _UNDERFLOW
    if not strict:
        derivatives = nodes.integrator.reader.derivatives
        floor += size * (_NEGLIGIBLE_VALUE * relative_width(nodes, widths))
        floor[:, derivatives] += size[:, derivatives] * _NEGLIGIBLE_DERIVATIVE
    return floor


def is_strict(options: Options, wanted: Floats) -> bool:
    return options.slack is not None or wanted.shape[2] > 0


def floors(nodes: Nodes, wanted: Floats) -> Floats:
    """The same for the nodes' own boxes."""
    options = nodes.integrator.options
    strict = is_strict(options, wanted)
    floor = floors_at(nodes, nodes.enclosures.hi - nodes.enclosures.lo, strict)
    if options.refine is not None and not strict:  # No budget limits such a job, so it aims low.
        coarse = _COARSE_MODEL if nodes.method.degree > 1 else _COARSE_LOHNER
        estimates = nodes.estimates
        floor[estimates.error_share <= coarse + 2 * estimates.rounding_share] = np.inf
    return floor


def first_floors(nodes: Nodes, floor: Floats, wanted: Floats) -> Floats:
    """Those of boxes' first nodes. A thin set is not worth a second one for its narrower sides."""
    if nodes.method.degree > 1 or is_strict(nodes.integrator.options, wanted):
        return floor
    enclosures, derivatives = nodes.enclosures, nodes.integrator.reader.derivatives
    widest = relative_width(nodes, enclosures.hi - enclosures.lo)
    thinness = np.fmin(_THIN / widest, 1.0)
    size = nodes.estimates.size[:, : floor.shape[1]]
    extra = size * (widest * thinness / 8)
    extra[:, derivatives] = (
        size[:, derivatives].max(axis=1, keepdims=True, initial=0.0) * thinness**2
    )
    raised: Floats = floor + extra
    return raised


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
    if options.method == "lohner" and options.slack is None and not wanted.shape[2]:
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
