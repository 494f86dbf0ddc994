"""Chooses how single boxes are carried, and tries harder where the first try was too coarse."""

import numpy as np

from flowcert_core.certificate.results import Reason
from flowcert_engine.pipeline.verdicts import Flags, borderline, is_open, verdicts
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll, holding_at
from flowcert_gpu.method import has_width

# The cost of multiplying two models, in products, for the first and the second try.
_MODEL_COSTS = (120, 3500)
_LOHNER_ERROR_SHARE, _MODEL_ERROR_SHARE = 0.25, 0.02
_TRUNCATION_SHARE = 0.05  # Of a width: about the most that finer steps can gain.
_NOT_FOR_MODELS = (Reason.START_AMBIGUOUS, Reason.STEP_BUDGET, Reason.INITIAL_UNDEFINED)


def _too_coarse(boxes: Boxes, enclosures: Enclosures, error_share: float) -> Flags:
    """Whether the set bent too much for its polynomial."""
    bent = ~(enclosures.error_share <= error_share) & ~(enclosures.noise_share > error_share / 2)
    hopeful = ~np.isin(enclosures.reason, _NOT_FOR_MODELS) & (
        bent | (enclosures.reason == Reason.TOO_WIDE)
    )
    flags: Flags = hopeful & has_width(boxes.lo, boxes.hi).any(axis=1)
    return flags


def _retry_with_models(
    integrator: Integrator, boxes: Boxes, enclosures: Enclosures, poll: Poll
) -> None:
    if integrator.options.method == "taylor-model":
        rows = np.flatnonzero(has_width(boxes.lo, boxes.hi).any(axis=1))
    else:
        rows = np.flatnonzero(_too_coarse(boxes, enclosures, _LOHNER_ERROR_SHARE))
    for cost in _MODEL_COSTS:
        if not len(rows):
            return
        better = integrator.enclose_by_models(boxes[rows], poll, cost)
        enclosures[rows] = better.narrowed(enclosures[rows])
        rows = rows[_too_coarse(boxes[rows], better, _MODEL_ERROR_SHARE)]


def enclose_singly(integrator: Integrator, boxes: Boxes, poll: Poll) -> Enclosures:
    """Each box on its own: Lohner's method, then Taylor models or finer steps if they may help."""
    problem, options = integrator.problem, integrator.options
    enclosures = integrator.enclose_tuned(boxes, poll)
    waiting = holding_at(len(boxes), poll)
    if options.method != "lohner" and problem.derivatives < 2:
        _retry_with_models(integrator, boxes, enclosures, waiting)

    rows = np.flatnonzero(is_open(verdicts(problem, enclosures)))
    if len(rows) and options.tolerance is None:
        close = borderline(problem, boxes[rows], enclosures[rows], _TRUNCATION_SHARE)
        rows = rows[close & has_width(boxes.lo[rows], boxes.hi[rows]).any(axis=1)]
        if len(rows):
            finer = integrator.enclose(boxes[rows], waiting, precise=True)
            enclosures[rows] = finer.narrowed(enclosures[rows])
    return enclosures
