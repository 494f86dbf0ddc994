"""A stand-in for hard boxes, which knows nothing of the pipeline but its interface.

Each round's tasks follow from all the answers before it, in their order, and so do the bounds at
the end. So an answer that is lost, doubled or misplaced changes the certificate.
"""

import hashlib
import time
from dataclasses import dataclass

import numpy as np

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import kept
from flowcert_core.certificate.summary import Summary
from flowcert_engine import pipeline
from flowcert_engine.pipeline import Answer, Outcome, Pipeline, Round, Unit

_real_rounds, _real_perform = pipeline.rounds, Pipeline.perform


def hard_job(rounds, units=1, cells=1):
    return {
        "system": {"equations": {"scripted": "0"}},
        "grid": {"scripted": {"range": [0, 1], "cells": cells}},
        "until": {"time": 1},
        # With this method, one box too is done in rounds.
        "options": {"max_steps": rounds, "max_pieces": units, "method": "taylor-model"},
    }


ENDLESS_BOX = hard_job(10**9, 8)


@dataclass(frozen=True)
class Step:
    round: int
    place: int
    seed: bytes


def before_step(unit, poll):
    """Tests in this process replace it. Elsewhere it makes a step last long enough to be seen."""
    time.sleep(0.002)


def rounds(job, span):
    if job.problem.inputs != ("scripted",):
        return (yield from _real_rounds(job, span))
    count, state, length = job.options.max_steps, hashlib.sha256(b"%d" % span[0]), span[1] - span[0]
    for number in range(count):
        steps = (Step(number, place, state.digest()) for place in range(job.options.max_pieces))
        units = [Unit(span, False, step) for step in steps]
        for answer in (yield Round(units, length * number / count)):
            state.update(answer.content.tobytes())
            answer.content[:] = 0  # A coordinator may use its answers up.
    results = Results.blank(np.arange(*span), len(job.problem.columns))
    results.verdict[:], results.lo[:] = Verdict.ENCLOSED, 0
    results.hi[:] = int.from_bytes(state.digest()[:6])
    summary = Summary(Layout.of(job))
    summary.add(results)
    return Outcome(span[0], summary, kept(results, job.options.keep), "cpu", [])


def _perform(self, unit, poll):
    if not isinstance(unit.task, Step):
        return _real_perform(self, unit, poll)
    poll(0)
    before_step(unit, poll)
    digest = hashlib.sha256(repr(unit.task).encode()).digest()
    return Answer(1.0, np.frombuffer(digest * 128, np.uint8).copy(), "cpu", [])


# On import, so that a worker process learns it by unpickling a step. Other units pass through.
Pipeline.perform = _perform
