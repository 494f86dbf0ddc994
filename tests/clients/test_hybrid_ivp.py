"""Modes and jumps as Python functions, and in a picture."""

import math

import pytest

import flowcert

THERMOSTAT = {
    "modes": {"off": None, "on": lambda t, y: [30 - y[0]]},
    "mode": "off",
    "jumps": [
        {"from": "off", "to": "on", "when": lambda t, y: y[0] - 10, "direction": -1},
        {"from": "on", "to": "off", "when": "y[0] - 20", "direction": "up"},
    ],
}


def test_a_reset_may_use_args():
    bounce = {"when": "h", "direction": -1, "reset": lambda t, y, e: [y[0], -e * y[1]]}
    found = flowcert.solve_ivp(
        lambda t, y, e: [y[1], -2],
        (0, 1.5),
        [1, 0],
        args=((0.5, 0.75),),
        names=["h", "v"],
        jumps=bounce,
    )
    assert found.y.lo[0, -1] <= 0.25 and 0.5 <= found.y.hi[0, -1] < found.y.lo[0, -1] + 0.26


def test_modes_are_followed_and_drawn():
    """Each mode lasts log 2."""
    found = flowcert.solve_ivp(lambda t, y: -y, (0, 2), [20], t_eval=[1, 2], **THERMOSTAT)
    for k, value in enumerate([30 - 40 * math.exp(-1), 80 * math.exp(-2)]):
        assert found.y.lo[0, k] - 1e-13 < value < found.y.hi[0, k] + 1e-13 < value + 1e-11
    assert found.certificate.box(0)["modes"] == ["off"]
    lines = [line for line in found.plot().axes[0].lines if "mode on" in line.get_label()]
    times = [t for line in lines for t in line.get_xdata() if not math.isnan(t)]
    assert math.log(2) < min(times) < 0.7 and 1.38 < max(times) < math.log(4)


@pytest.mark.parametrize(
    ("jump", "cause"),
    [
        ({"when": lambda t, y: y[0] > 1, "direction": 1}, "must return one number"),
        ({"when": "y0", "direction": 0}, '"up" or 1'),
        ({"when": "y0", "direction": 1, "reset": lambda t, y: [0]}, "one for each state"),
    ],
)
def test_refusals_name_the_cause(jump, cause):
    with pytest.raises(flowcert.InvalidJob, match=cause):
        flowcert.solve_ivp(lambda t, y: -y, (0, 1), [1, 2], jumps=[jump])
