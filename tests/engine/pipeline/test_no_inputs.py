"""A job may take all its first values from `initial`, and have no inputs at all."""

from fractions import Fraction

import pytest

import flowcert

# x = 1/(1 + t), and y = t^2/2.
JOB = {"system": {"equations": {"x": "-x^2", "y": "t"}}, "initial": {"x": "1", "y": "0"}}


@pytest.mark.parametrize("method", ["auto", "lohner", "taylor-model"])
@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("until", [{"time": 2}, {"section": "y - 2", "max_time": 5}], ids=str)
@pytest.mark.parametrize("boxes", [{"boxes": [{}]}, {"grid": {}}], ids=str)
def test_the_one_orbit_is_enclosed(boxes, until, derivatives, method):
    job = JOB | boxes | {"until": until, "derivatives": derivatives, "ranges": {"r": "x"}}
    box = flowcert.run(job | {"options": {"method": method, "recheck": "none"}}).box(0)
    for (lo, hi), truth in [
        (box["time"], 2),
        (box["values"]["x"], Fraction(1, 3)),
        (box["values"]["y"], 2),
    ]:
        assert lo <= truth <= hi < lo + 1e-13
    lo, hi = box["range"]["r"]
    assert 0.33 < lo <= Fraction(1, 3) and 1 <= hi < 1.01
