"""The equations are checked against facts that do not come from their own text."""

import pytest
from flint import arb

from core_support import ball, evaluate, precision
from flowcert_core.job.job import load_job
from flowcert_core.job.systems import SYSTEMS, describe_systems

POINT = ["0.7", "-0.4", "0.3", "1.1"]
STEP = "1e-30"


@pytest.fixture(autouse=True)
def many_bits():
    with precision(400):
        yield


class Model:
    def __init__(self, name, outputs=(), **parameters):
        self.states = SYSTEMS[name].equations
        self.job = load_job(
            {
                "system": {"name": name, "parameters": parameters},
                "boxes": [dict.fromkeys(self.states, 0)],
                "until": {"time": 1},
                "outputs": {output: output for output in outputs},
            }
        )
        self.problem = self.job.problem

    def field(self, x, t=0):
        return [evaluate(self.problem.graph, node, x, t=t) for node in self.problem.field]

    def output(self, name, x=()):
        return evaluate(self.problem.graph, self.problem.outputs[name], x)


def point(size=4):
    return [ball(text) for text in POINT[:size]]


def derivative(function, x, direction):
    h = ball(STEP)
    ahead, behind = ([a + s * h * d for a, d in zip(x, direction, strict=True)] for s in (1, -1))
    return (function(ahead) - function(behind)) / (2 * h)


def assert_close(actual, expected, within=1e-40):
    assert all(abs(a - b) < within for a, b in zip(actual, expected, strict=True))


@pytest.mark.parametrize("name", ["pendulum", "three-body", "three-body-polar", "four-body"])
def test_energy_is_conserved(name):
    model = Model(name, ["H"])
    x = point(len(model.states))
    assert_close([derivative(lambda p: model.output("H", p), x, model.field(x))], [0])


def test_lorenz_and_rossler_have_their_known_equilibria_and_divergence():
    root = arb(72).sqrt()
    z = (ball("5.7") - ball("32.33").sqrt()) / ball("0.4")
    cases = [
        ("lorenz", [root, root, 27], ball("-41/3")),
        ("rossler", [z / 5, -z, z], z / 5 - ball("5.5")),
    ]
    for name, rest, divergence in cases:
        field = Model(name).field
        assert_close(field(rest), [0, 0, 0])
        axes = [[int(i == j) for j in range(3)] for i in range(3)]
        trace = sum(derivative(lambda p, i=i, f=field: f(p)[i], rest, axes[i]) for i in range(3))
        assert_close([trace], [divergence])


def test_van_der_pol_gains_energy_only_inside_the_unit_strip():
    x, y = point(2)
    dx, dy = Model("van-der-pol", mu=3).field([x, y])
    assert_close([dx, x * dx + y * dy], [y, 3 * (1 - x * x) * y * y])


def test_three_body_rests_at_the_equilateral_point():
    x, y = ball("0.0009537") - 0.5, arb(3).sqrt() / 2
    assert_close(Model("three-body").field([x, y, -y, x]), [0] * 4)
    assert_close(Model("three-body-elliptic").field([x, y, -y, x], t=1), [0] * 4)


def test_polar_and_cartesian_agree():
    def cartesian(polar):
        r, phi, pr, pphi = polar
        c, s = -phi.cos(), -phi.sin()
        return [r * c, r * s, pr * c - pphi / r * s, pr * s + pphi / r * c]

    x = point()
    velocity = Model("three-body-polar", mu="0.2").field(x)
    pushed = [derivative(lambda p, i=i: cartesian(p)[i], x, velocity) for i in range(4)]
    assert_close(pushed, Model("three-body", mu="0.2").field(cartesian(x)))


def test_the_elliptic_problem_has_its_hamiltonian():
    mu, e, t = ball("0.2"), ball("0.3"), 2

    def hamiltonian(state):
        x, y, px, py = state
        r1, r2 = ((x - mu) ** 2 + y**2).sqrt(), ((x - mu + 1) ** 2 + y**2).sqrt()
        potential = (x**2 + y**2) / 2 + (1 - mu) / r1 + mu / r2
        return ((px + y) ** 2 + (py - x) ** 2) / 2 - potential / (1 + e * arb(t).cos())

    slopes = [derivative(hamiltonian, point(), [int(i == j) for j in range(4)]) for i in range(4)]
    field = Model("three-body-elliptic", mu="0.2", e="0.3").field(point(), t)
    assert_close(field, [slopes[2], slopes[3], -slopes[0], -slopes[1]])
    assert_close(
        Model("three-body-elliptic", e=0).field(point(), t), Model("three-body").field(point())
    )


def test_four_body_primaries_form_a_unit_triangle_about_their_centre_of_mass():
    names = ["x1", "x2", "y2", "x3", "y3"]
    model = Model("four-body", names, m2="0.35", m3="0.05")
    x1, x2, y2, x3, y3 = map(model.output, names)
    sides = [(x1 - x2) ** 2 + y2**2, (x1 - x3) ** 2 + y3**2, (x2 - x3) ** 2 + (y2 - y3) ** 2]
    assert_close(sides, [1, 1, 1])
    assert_close([12 * x1 + 7 * x2 + x3, 7 * y2 + y3], [0, 0])


def test_four_body_has_the_published_saddle_focus():
    rest = [ball("0.927099246135636"), 0, ball("0.217703423699760"), 0]
    assert_close(Model("four-body").field(rest), [0] * 4, within=1e-13)


def test_a_built_in_system_is_written_out_as_it_is_described():
    for entry in describe_systems():
        assert Model(entry["name"]).job.canonical["system"] == {
            key: part for key, part in entry["system"].items() if part
        }
    assert Model("lorenz", rho=99).job.canonical["system"]["parameters"]["rho"] == "99"
    assert SYSTEMS["lorenz"].parameters["rho"] == "28"
