"""Made-up results that use every part of the certificate's format."""

import numpy as np

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Engine, Limit, Reason, Results, Verdict
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import load_job

JOB = load_job(
    {
        "system": {"equations": {"θ": "lo", "lo": "-θ"}},
        "grid": {"θ": {"range": [1, 2], "cells": 1000}, "lo": [0, 1]},
        "until": {"section": "θ", "max_time": 9},
        "outputs": {"values": "θ*lo"},
        "ranges": {"time": "θ"},
        "derivatives": 2,
        "claims": ["lo < 0"],
    }
)
LAYOUT = Layout.of(JOB)


def varied_results(start, stop, verdicts=(1, 2, 3, 4), layout=LAYOUT):
    rng = np.random.default_rng(start)
    rows, columns = stop - start, len(layout.columns)
    results = Results.blank(np.arange(start, stop), columns)
    results.verdict[:] = rng.choice(verdicts, rows)
    results.by[:] = rng.random(rows) < 0.2
    results.lo[:] = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-9, 20, (rows, columns))
    results.hi[:] = results.lo + rng.random((rows, columns))
    failed, unsettled = results.verdict == Verdict.FAILED, results.verdict >= Verdict.UNDECIDED
    results.lo[failed] = results.hi[failed] = np.nan
    results.reason[failed] = rng.integers(1, len(Reason), failed.sum())
    results.reason_time[:] = np.where(failed, rng.random(rows), np.nan)
    results.limit[unsettled] = rng.integers(0, len(Limit), unsettled.sum())
    results.pieces[:] = rng.choice([1, 2, 1234], rows)
    results.from_section[:] = rng.integers(-1, 2, rows)
    for index in results.index[unsettled & (rng.random(rows) < 0.3)].tolist():
        results.counterexamples[index] = [
            (x, x + 0.1) for x in rng.random(len(layout.inputs)).tolist()
        ]
    for index in results.index[(results.by == Engine.ARB) & ~failed].tolist():
        results.digits[index] = [(f"{index}.{c}", f"{index}.{c}1") for c in range(columns)]
    results.audited = 2
    return results


def head_of(parts, job=JOB):
    summary = Summary(Layout.of(job))
    for part in parts:
        summary.add(part)
    return Head(job.canonical, job.sha256, engine("cpu"), summary.verdict, summary)


def assert_same_rows(found, expected):
    for name, value in vars(expected).items():
        if name != "audited":
            np.testing.assert_equal(getattr(found, name), value, err_msg=name)
