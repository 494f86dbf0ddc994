"""Delaunay's variables, against Arb, closed forms and the polar equations."""

import numpy as np
import pytest
from flint import arb, ctx

from flowcert_proofs import Interval, Map, Runner, delaunay
from flowcert_proofs.theorems._comet import _elements

POLAR = ["r", "phi", "Pr", "Pphi"]


def test_keplers_equation_is_solved_to_the_last_digits():
    random = np.random.default_rng(1)
    mean = np.concatenate([random.uniform(-50, 50, 40), 10.0 ** random.uniform(-12, 0, 40)])
    e = np.concatenate([random.uniform(0, 1, 40), 1 - 10.0 ** random.uniform(-12, -1, 40)])
    u = delaunay.eccentric_anomaly(mean, e)
    assert (u.width <= 8 * np.spacing(u.mag)).all()
    with ctx.workprec(300):
        for lo, hi, m, k in zip(u.lo, u.hi, mean, e, strict=True):
            assert arb(lo) - arb(k) * arb(lo).sin() < arb(m) < arb(hi) - arb(k) * arb(hi).sin()


@pytest.mark.parametrize("mean", [(0.5, 0.6), (-0.6, -0.5), (-1, 4), (3, 7)])
def test_a_box_of_anomalies_holds_the_root_of_each_of_its_points(mean):
    box = delaunay.eccentric_anomaly(Interval(*mean), Interval(0.1, 0.9))
    points = delaunay.eccentric_anomaly(np.linspace(*mean, 9)[:, None], np.linspace(0.1, 0.9, 5))
    assert box.contains(points).all()
    assert box.width <= points.hull().width


def test_keplers_equation_has_no_answer_outside_its_domain():
    mean = Interval([1, 1, 1, np.nan, Interval(0, np.inf), 1])
    u = delaunay.eccentric_anomaly(mean, [1, -0.1, Interval(0.5, 1.5), 0.5, 0.5, 0])
    assert u.bounded.tolist() == [False] * 5 + [True]
    assert u[-1].contains(1)


def test_the_apses_have_their_closed_forms():
    # L = 5 and G = 4 give e = 3/5, so r goes from 10 to 40.
    pi = _elements.PI
    polar = delaunay.to_polar([[0, 1, 5, 4], [pi, 1, 5, 4], [0, 1, 5, 5]])
    assert polar.contains([[10, 1, 0, 4], [40, 1 + np.pi, 0, 4], [25, 1, 0, 5]]).all()
    assert polar.width.max() < 1e-12
    aphelion = delaunay.from_polar([40, 1, Interval(-1e-9, 1e-9), 4])
    assert aphelion.contains([np.pi, 1 - np.pi, 5, 4]).all()
    assert aphelion.width.max() < 1e-6


def test_the_two_conversions_undo_each_other():
    elements = np.random.default_rng(2).uniform([-3, -20, 2, 0.5], [3, 20, 4, 1.9], (3, 10, 4))
    back = delaunay.from_polar(delaunay.to_polar(elements))
    assert back.contains(elements).all()
    assert back.width.max() < 1e-9


def test_what_is_no_prograde_ellipse_is_unknown():
    assert not delaunay.to_polar([[0, 0, 1, 2], [0, 0, 1, -0.5], [0, 0, -2, 1]]).bounded.any()
    states = [[1, 0, 2, 1], [1, 0, 0, 1], [1, 0, 0.1, -1], [-1, 0, 0, 1]]
    assert not delaunay.from_polar(states).bounded.any()
    with pytest.raises(ValueError, match="r, phi, Pr, Pphi"):
        delaunay.from_polar([1, 2, 3])
    with pytest.raises(ValueError, match="'e' already"):
        delaunay.system("0", "0", parameters={"e": 1})


def test_an_inverse_cube_force_turns_the_pericentre_by_the_known_angle():
    # The extra force k/r^3 acts as if G^2 were G^2 + k: here 16 + 0.81 = 4.1^2.
    job = {"system": delaunay.system("0.81*rho", "0"), "until": {"time": "2*pi"}}
    end = Map(Runner(), job, ["g", "L", "G"], ["g", "L", "G"])([0, 5, 4]).value
    assert not end.disjoint([-2 * _elements.PI / 41, 5, 4]).any()
    assert end.width.max() < 1e-9


def test_the_comets_elements_follow_its_polar_orbit():
    runner, mu, start = Runner(), "0.01", [0.3, 2.5, 1.72]
    system = _elements.system(mu)
    system["equations"] |= {"time": "r^2*pace", "mean": "(L^-3 + l_drift)*r^2*pace"}
    outputs = {"energy": "-1/(2*L^2) - G + dH", "l": "l"}
    job = {"system": system, "initial": {"time": 0, "mean": 0}, "until": {"time": 2}}
    names = ["l", "g", "L", "G", "time", "mean", "energy"]
    end = Map(runner, {**job, "outputs": outputs}, ["g", "L", "G"], names)(start).value

    job = {
        "system": {"name": "three-body-polar", "parameters": {"mu": mu}},
        "until": {"section": "t - T", "from_section": False, "max_time": 50},
        "outputs": {"H": "H"},
    }
    first = delaunay.to_polar([0, *start])
    polar = Map(runner, job, [*POLAR, "T"], [*POLAR, "H"])([*first, end[4]]).value
    expected = Interval([*delaunay.from_polar(polar[:4]), end[4], end[0], polar[4]])
    assert not end.disjoint(expected).any()
    assert max(end.width.max(), expected.width.max()) < 1e-9
