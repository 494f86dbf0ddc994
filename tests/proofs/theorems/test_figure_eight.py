"""The figure of eight, against the full three-body equations."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from flowcert_proofs import Map, Runner, theorems


def test_after_a_third_of_the_period_the_bodies_have_changed_places():
    proof = theorems.prove("figure-eight")
    assert proof.ok and abs(proof.bounds["period"] - "6.325914") < 1e-6
    proof.draw(Figure())

    def pull(z, i, j):
        return f"({z}{j} - {z}{i})*((x{j} - x{i})^2 + (y{j} - y{i})^2)^(-3/2)"

    equations = {}
    for i, j, k in ("123", "231", "312"):
        equations |= {f"{z}{i}": f"v{z}{i}" for z in "xy"}
        equations |= {f"v{z}{i}": f"{pull(z, i, j)} + {pull(z, i, k)}" for z in "xy"}
    angle, vx, vy, period = (proof.bounds[name].mid for name in ("angle", "vx", "vy", "period"))
    x, y = np.cos(angle), np.sin(angle)
    start = np.array([[x, y, -vx / 2, -vy / 2], [-x, -y, -vx / 2, -vy / 2], [0, 0, vx, vy]])
    job = {"system": {"equations": equations}, "until": {"time": float(period) / 3}}
    end, _ = Map(Runner(), job, list(equations), list(equations)).guess(start.ravel(), 0)
    assert end.reshape(3, 4) == pytest.approx(np.roll(start, 1, axis=0), abs=1e-11)


def test_a_wrong_period_is_not_proved():
    proof = theorems.prove("figure-eight", period="6.33")
    assert "within 0.0001 of 6.33" in proof.failed_step.hypothesis and not proof.bounds
