"""The tools' theorems need continuous maps, and some need power series."""

import numpy as np
import pytest

from flowcert_proofs import Interval, Map, Runner, VectorField
from flowcert_proofs.fields._balls import AnalyticField, exact
from flowcert_proofs.fields._identities import is_conserved
from flowcert_proofs.periodic._forcing import forcing_period


def map_of(rate, **more):
    job = {"system": {"equations": {"x": rate}, **more}, "until": {"time": 1}}
    return Map(Runner(), job, ["x"], ["x"])


@pytest.mark.parametrize(
    ("rate", "more", "word"),
    [
        ("sign(x)", {}, "sign"),
        ("d", {"define": {"d": "where (x < 0, 1, 2)"}}, "where"),
        ("1 +\nsign(x)", {}, "sign"),
        ("2\N{MULTIPLICATION SIGN}sign(x)", {}, "sign"),
        ("atan2\t(x, -1)", {}, "atan2"),
        ("where\N{NO-BREAK SPACE}(x < 0, 1, 2)", {}, "where"),
        ("np.arctan2(x, -1)", {}, "arctan2"),
        ("u", {"disturbances": {"u": [0, 1]}}, "disturbances"),
    ],
)
def test_what_may_jump_is_refused(rate, more, word):
    with pytest.raises(ValueError, match=f"continuous.*{word}"):
        map_of(rate, **more)([Interval(1, 2)])


def test_a_kink_is_taken_and_a_box_that_may_branch_is_unknown():
    assert map_of("-abs(x)")([Interval(-1, 1)]).ok
    image = map_of("sqrt(abs(x))")(Interval(np.array([[0.0], [1.0]])))
    assert image.ok.tolist() == image.value.bounded[:, 0].tolist() == [False, True]
    assert "unique" in image.reason


def test_series_are_refused_by_the_function_s_name():
    def field(rate):
        return VectorField(Runner(), {"equations": {"x": "v", "v": rate}}, ["x", "v"])

    assert is_conserved(field("-sinh(x)"), "v^2/2 + cosh(x)")
    rate = AnalyticField(field("cosh(x) - 2*sinh(x)")).value([exact(1), exact(0)])[1]
    assert float(rate.real) == pytest.approx(np.cosh(1) - 2 * np.sinh(1))
    with pytest.raises(ValueError, match="cannot expand abs"):
        AnalyticField(field("abs(x)"))
    with pytest.raises(ValueError, match="cannot expand erf"):
        is_conserved(field("erf(x)"), "v")


def test_a_kink_keeps_a_forcing_s_period():
    assert forcing_period({"equations": {"x": "max(sin(s), -abs(x))"}}, ["x"], "s")
    with pytest.raises(ValueError, match="not shown to be periodic"):
        forcing_period({"equations": {"x": "max(s, x)"}}, ["x"], "s")
