"""A nonlinear flow with a closed form: from (a, 0) an orbit circles at the rate a^2."""

import numpy as np

SYSTEM = {"equations": {"x": "-y*(x^2 + y^2)", "y": "x*(x^2 + y^2)"}}
NAMES = ("x", "y", "e")
ERROR = 1e-13  # Of the closed form in doubles.
_SAMPLES = 41


def twist(until, times=(), slices=None, start=0, **more):
    """A section, given by its `max_time` in a tuple, is the half turn."""
    if isinstance(until, tuple):
        until = {"section": "y", "from_section": True, "max_time": until[0]}
    job = {"system": SYSTEM, "initial": {"y": 0}, "outputs": {"e": "x*y + t"}, "start": start}
    return job | {"until": until, "times": list(times), "slices": slices} | more


def _end(job):
    return job["until"]["max_time"] if isinstance(job["until"], dict) else job["until"]


def _values(job, a, t):
    """By name, orbit and time. NaN after an orbit's end."""
    angle = a[:, None] ** 2 * (t - job["start"])
    if isinstance(job["until"], dict):
        angle = np.where(np.abs(angle) <= np.pi, angle, np.nan)
    x, y = a[:, None] * np.cos(angle), a[:, None] * np.sin(angle)
    return dict(zip(NAMES, (x, y, x * y + t), strict=True))


def reached(job, lo, hi):
    """{(group, name): values by orbit, entry and sample} for orbits from [lo, hi]."""
    a, count = np.linspace(lo, hi, 9), job["slices"] or 0
    edges = np.linspace(job["start"], _end(job), count + 1)
    groups = {
        "at": np.array(job["times"], float)[:, None],
        "tube": np.linspace(edges[:-1], edges[1:], _SAMPLES, axis=1),
    }
    return {
        (group, name): values.reshape(len(a), *t.shape)
        for group, t in groups.items()
        if t.size
        for name, values in _values(job, a, t.ravel()).items()
    }


def assert_contains(bounds, truth, context=None, excess=np.inf):
    """A bound must be there wherever an orbit is. Before any ends, it is within `excess`."""
    least, most = (end.reduce(truth, axis=(0, 2)) for end in (np.fmin, np.fmax))
    over = np.array([least - bounds[0], bounds[1] - most])
    assert over[:, ~np.isnan(least)].min() >= -ERROR, context
    assert (over[:, ~np.isnan(truth).any(axis=(0, 2))] <= excess).all(), context


def assert_boxes_contain(certificate, job, sides, excess=np.inf):
    """`sides` has (lo, hi) of each of the job's boxes."""
    for row, index in enumerate(certificate.index):
        for (group, name), truth in reached(job, *sides[index]).items():
            lo, hi = getattr(certificate, group)[name]
            assert_contains((lo[row], hi[row]), truth, (index, group, name), excess)


def assert_hull_contains(certificate, job, lo, hi, excess=np.inf):
    for (group, name), truth in reached(job, lo, hi).items():
        assert_contains(getattr(certificate, f"{group}_hull")[name], truth, (group, name), excess)
