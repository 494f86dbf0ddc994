"""What single orbits really do, by Arb, and the test that bounds hold it."""

import json
from fractions import Fraction
from functools import cache

from checking import check
from flowcert_core.certificate.results import Verdict
from flowcert_core.job.job import load_job

_BITS = 96


def true_orbit(job, point):
    """{column: (lo, hi)} for one point of a job's inputs, far tighter than doubles."""
    bare = {
        key: job[key]
        for key in job.keys() - {"boxes", "grid", "options", "ranges", "always", "eventually"}
    }
    exact = {name: str(Fraction(value)) for name, value in point.items()}
    return _true_orbit(json.dumps(dict(sorted(bare.items())) | {"boxes": [exact]}))


@cache
def _true_orbit(text):
    job = load_job(text)
    checked = check(job, max_bits=_BITS)
    assert checked.verdict is not Verdict.FAILED, (checked.reason, text)
    pairs = [tuple(map(Fraction, pair)) for pair in checked.digits]
    assert all(hi - lo < 1e-17 * max(1, abs(hi)) for lo, hi in pairs), text
    return dict(zip(job.problem.columns, pairs, strict=True))


def assert_holds(truth, columns, lo, hi, context=None):
    """One row of bounds meets Arb's, in each column that both have."""
    shared = [(i, column) for i, column in enumerate(columns) if column in truth]
    assert shared
    for i, column in shared:
        least, most = truth[column]
        assert float(lo[i]) <= most and least <= float(hi[i]), (
            f"{'.'.join(column)} is {float(most)!r}, outside [{lo[i]}, {hi[i]}]: {context}"
        )
