"""Finds what is at fault in a piece, and the remedy. This only steers the work.

The fault is the steps' truncation (finer steps), the polynomial's remainder (a higher degree, or a
cut), the bounding of a curved polynomial (a cut), or rounding, which only Arb can mend.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Limit, Reason, Verdict
from flowcert_engine.tree.arrays import Numbers, rough_log2, shares
from flowcert_engine.tree.forecast import Degrees, forecast, improve
from flowcert_engine.tree.tables import Remedies
from flowcert_engine.tree.verdicts import Flags, is_open, links
from flowcert_gpu.enclosures import Boxes, Enclosures, Reach, Table
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.method import BITS_PER_FINENESS, FINEST, has_width
from flowcert_gpu.work import LANES

_NOISE_MARGIN = 4.0  # The kernel's noise is only an estimate.
_NOISY_FAILURE = 0.25
_MOST_COST = 2.0  # In bits, for one remedy. Few of a piece's parts may need a second one.
_MOST_HALVINGS = 60  # Of one input. Around 0, doubles would allow a thousand.
_DEEPEST_FOR_ARB = 16
_DISTURBED_DEGREE = 4
_REASONS = np.arange(len(Reason))
_UNDEFINED = np.isin(
    _REASONS, (Reason.OUTPUT_UNDEFINED, Reason.RANGE_UNDEFINED, Reason.PATH_UNDEFINED)
)
_NOT_FOR_MODELS = np.isin(_REASONS, (Reason.START_AMBIGUOUS, Reason.STEP_BUDGET))
NOT_FOR_ARB = (Reason.ZENO, Reason.JUMP_UNDEFINED)  # More bits do not mend these.


@dataclass
class Pieces(Table):
    """Parts of the user's boxes, just bounded by their nodes."""

    index: NDArray[np.int64]
    boxes: Boxes
    depth: Numbers
    node: Numbers
    enclosures: Enclosures
    reach: Reach
    verdict: NDArray[np.uint8]


@dataclass
class Faults(Table):
    quantity: Numbers  # The one that is worst off.
    needed: Floats  # The bits that its error should lose.
    noise: Floats  # The share of that error that is the kernel's own,
    truncation: Floats  # the part of this that finer steps would take away,
    remainder: Floats  # and the share that is not due to bounding the polynomial.
    borderline: Flags  # The kernel's own error may be all that keeps the piece open.
    urgency: Floats


def _own_error(nodes: Nodes, pieces: Pieces) -> Floats:
    """The kernel's error in each excess, with that of rounding the box's ends."""
    boxes, estimates = pieces.boxes, nodes.estimates
    rounding = np.spacing(np.maximum(-boxes.lo, boxes.hi) / 2)
    ends = nodes.rows[pieces.node] / 2
    share = rounding / np.maximum(ends[:, 1:-1:2] - ends[:, 0:-1:2], rounding)
    share *= has_width(ends[:, 0:-1:2], ends[:, 1:-1:2])
    from_inputs = np.nansum(estimates.sway[pieces.node] * share, axis=1, keepdims=True)
    widths = pieces.enclosures.excess_hi - pieces.enclosures.excess_lo
    from_inputs = np.fmin(from_inputs, widths * share.sum(axis=1, keepdims=True))
    noise = estimates.noise[pieces.node, pieces.enclosures.lo.shape[1] :]
    error: Floats = _NOISE_MARGIN * (noise + 2 * from_inputs)
    return error


def find_faults(
    nodes: Nodes, fineness: int, pieces: Pieces, looseness: Floats, unprovable: Flags
) -> Faults:
    """`looseness` is by column. An `unprovable` piece's box has a counterexample already."""
    problem, estimates, node = nodes.integrator.problem, nodes.estimates, pieces.node
    enclosures, rows = pieces.enclosures, np.arange(len(pieces))
    lo = np.hstack([enclosures.lo, enclosures.excess_lo])
    hi = np.hstack([enclosures.hi, enclosures.excess_hi])
    error = np.fmax(hi - pieces.reach.high, pieces.reach.low - lo) / 2
    # Loose values come before loose derivatives.
    ranked = np.where(looseness > 1, looseness * 2.0**100, looseness)
    ranked[:, nodes.integrator.reader.derivatives] = looseness[
        :, nodes.integrator.reader.derivatives
    ]
    quantity = ranked.argmax(axis=1)
    # Where the error hides how wide the values are, the polynomial still tells.
    spread = np.fmax((hi - lo - 2 * error)[rows, quantity], 0.0)
    by_spread = 64 * error[rows, quantity] / spread
    ratio = np.fmin(looseness[rows, quantity], np.fmax(by_spread, 2.0))
    urgency = rough_log2(ranked[rows, quantity])
    borderline = np.zeros(len(pieces), bool)

    if (undecided := pieces.verdict == Verdict.UNDECIDED).any():
        first, own = enclosures.lo.shape[1], _own_error(nodes, pieces)
        proved, _ = links(problem, enclosures)
        top, bottom, spread = hi[:, first:], lo[:, first:], error[:, first:]
        # The link that passes its limit furthest, as a share of its width.
        link = np.where(proved, -1.0, np.nan_to_num(top / (top - bottom), nan=0.0)).argmax(axis=1)
        margin = np.abs(np.where(unprovable[:, None], bottom + spread, top - spread))
        quantity = np.where(undecided, first + link, quantity)
        ratio = np.where(undecided, np.nan_to_num((spread / margin)[rows, link], nan=4.0), ratio)
        urgency = np.where(undecided, 2000 + rough_log2(top[rows, link]), urgency)
        # An overestimate inflates that estimate too, but stays far above it.
        own = np.where(spread <= 2.0**10 * own, own, 0.0)
        near = (proved | (top <= own)).all(axis=1) & ~unprovable | (-bottom <= own).any(axis=1)
        borderline = undecided & (near | (not nodes.method.variables))

    error = error[rows, quantity] + 1e-300
    noise = np.nan_to_num(estimates.noise[node, quantity] / error)
    truncation = noise - np.nan_to_num(estimates.rounding[node, quantity] / error)
    remainder = np.ones(len(pieces))
    if len(nodes.models):
        model = nodes.integrator.reader.upper_models[quantity]
        radius = nodes.models[node, model, 1]
        # No degree takes away what a compound's model loses by following one link of several.
        for compound, models in nodes.integrator.reader.link_models.items():
            own = np.fmax.reduce(nodes.models[node, models, 1], axis=1)
            radius = np.where(quantity == compound, np.minimum(radius, own), radius)
        remainder = np.nan_to_num(radius / error, nan=1.0)

    if (broken := nodes.enclosures.failed[node]).any():
        reason, share = nodes.enclosures.reason[node], estimates.noise_share[node]
        share = np.where(reason == Reason.STEP_BUDGET, 0.0, share)
        own = share if fineness == FINEST else np.fmin(estimates.rounding_share[node], share)
        noisy = own >= _NOISY_FAILURE
        # The exact box is known to miss the section, though its rounding does not.
        rounded_onto_section = (enclosures.from_section == 0) & (
            problem.section is not None and problem.section.from_section is None
        )
        at_start, failed = reason == Reason.START_AMBIGUOUS, enclosures.failed
        noise = np.where(broken, noisy & ~at_start, noise)
        truncation = np.where(broken, share - own, truncation)
        ratio = np.where(broken, 2.0**20, ratio)
        borderline = np.where(failed, np.where(at_start, rounded_onto_section, noisy), borderline)
        # What still fails when a wide box is cut down to its rounding is an obstacle for Arb too.
        borderline &= ~(failed & (pieces.depth > _DEEPEST_FOR_ARB))
        borderline &= ~(failed & np.isin(enclosures.reason, NOT_FOR_ARB))
        urgency = np.where(failed, 4000 - rough_log2(enclosures.clock), urgency)
    needed = rough_log2(np.clip(2 * ratio, 2.0, 2.0**20))
    return Faults(quantity, needed, noise, truncation, remainder, borderline, urgency)


def expected_steps(nodes: Nodes, node: Numbers) -> Floats:
    """Of a run to the end. An implicit step counts as the Taylor steps that cost as much."""
    tape, failed = nodes.integrator.tape, nodes.enclosures.failed[node]
    most = 2.0 if tape.problem.section else 8.0
    rest = np.fmin(tape.duration[1] / nodes.enclosures.clock[node], most)
    steps = nodes.work[node] / nodes.integrator.step_work(nodes.method)
    return (steps + 4) * np.where(failed, np.fmax(rest, 1.0), 1.0)


def finer(fineness: int, bits: Floats) -> Numbers:
    """The fineness at which the steps' truncation loses these bits."""
    levels = np.maximum(np.ceil((bits + 1) / BITS_PER_FINENESS), 1).astype(np.intp)
    return np.minimum(fineness + levels, FINEST)


def choose_remedies(
    nodes: Nodes,
    fineness: int,
    degrees: Degrees,
    pieces: Pieces,
    faults: Faults,
    whole: Boxes,
) -> tuple[Remedies, Flags, NDArray[np.uint8]]:
    """Also tells which remedies are anything new, and what keeps a piece from being cut.

    `whole` has each piece's box.
    """
    options, boxes, count = nodes.integrator.options, pieces.boxes, len(pieces)
    degree, steps = np.full(count, nodes.method.degree), expected_steps(nodes, pieces.node)
    broken, reason = nodes.enclosures.failed[pieces.node], nodes.enclosures.reason[pieces.node]

    noisy = (faults.noise > 0.5) | faults.borderline & ~broken
    refine_steps = (faults.truncation > 0.3) | noisy
    refine_steps &= fineness < FINEST and options.tolerance is None
    bits = np.where(faults.truncation > 0.3, faults.needed * ~broken, 60.0)
    new_fineness = np.where(refine_steps, finer(fineness, bits), fineness)
    needed = faults.needed + rough_log2(1 - np.where(refine_steps, faults.noise, 0.0))
    # A piece that straddles a claim's limit is worth cutting, however small its error.
    straddles = (pieces.verdict == Verdict.UNDECIDED) & ~faults.borderline & ~refine_steps
    needed = np.where(noisy & ~straddles, 0.0, needed)

    relative = (boxes.hi / 2 - boxes.lo / 2) / (whole.hi / 2 - whole.lo / 2)
    wide = has_width(boxes.lo, boxes.hi) & (relative > 2.0**-_MOST_HALVINGS)
    wide &= ((reason != Reason.START_AMBIGUOUS) | (boxes.from_section >= 0))[:, None]
    cut_loose = options.refine is None or options.slack is not None
    most_cuts = np.where(is_open(pieces.verdict) | cut_loose, 60, 0)
    if options.refine is not None:
        most_cuts = np.minimum(most_cuts, options.refine - pieces.depth)
    limited = wide.any(axis=1) & (most_cuts == 0) & (needed > 0)
    cuts = np.zeros(boxes.lo.shape, np.intp)

    if (needed > 0).any() and wide.any():
        sizes = shares(relative * wide)
        outlook = forecast(nodes, pieces.node, faults.quantity, sizes)
        # Nothing tells which input makes an expression undefined, or straddles a limit.
        blind = _UNDEFINED[reason]
        blind |= straddles & ~broken & np.isnan(nodes.enclosures.excess_hi[pieces.node]).any(axis=1)
        outlook.weights[blind] = sizes[blind]
        outlook.weights = shares(outlook.weights * wide + sizes * 2.0**-40)
        modelled = ~_NOT_FOR_MODELS[reason] & (faults.remainder > 0.25)
        ceiling = np.where(modelled, degrees.ceiling(steps), 1)
        if nodes.integrator.problem.disturbed:  # Their error shrinks with the box, at any degree.
            ceiling = np.minimum(ceiling, np.maximum(degree, _DISTURBED_DEGREE))
        if nodes.method.degree == 1:  # Its error says little about that of a Taylor model.
            rise = (needed > 0) & (ceiling > 1) & ~(straddles & (faults.needed <= 1))
            far_off = broken | (nodes.estimates.error_share[pieces.node] > 0.5)
            first = np.minimum(degrees.usual, np.where(far_off, ceiling, np.minimum(ceiling, 3)))
            degree[rise] = first[rise]
            new_fineness[rise & ~refine_steps] = 0  # A model's levels start finer.
            lanes_idle = count < LANES
            most_cuts, ceiling = np.where(rise & ~(broken & lanes_idle), 0, most_cuts), degree
        cuts, degree = improve(
            outlook, degrees, degree, ceiling, needed, 60 * wide, most_cuts, _MOST_COST
        )
        # A model's rounding may cross the edge of a domain that the piece itself only touches.
        degree[blind & cuts.any(axis=1) & ~pieces.enclosures.failed] = 1

    limit = np.where(limited, Limit.REFINE_DEPTH, Limit.NONE).astype(np.uint8)
    if not nodes.integrator.problem.section:
        # Arb needs more steps, and more bits, in proportion to the time that is left.
        times = nodes.integrator.tape.duration[1] / pieces.enclosures.clock
        costly = nodes.estimates.steps[pieces.node] * times * times > options.arb_steps
        beyond_arb = faults.borderline & costly & (pieces.enclosures.reason == Reason.TOO_WIDE)
        limit[beyond_arb], faults.borderline[beyond_arb] = Limit.ARB_STEPS, False

    curable = cuts.any(axis=1) | (degree > nodes.method.degree) | refine_steps
    remedies = Remedies(degree, new_fineness, cuts.astype(np.int8), steps * degrees.work[degree])
    return remedies, curable, limit
