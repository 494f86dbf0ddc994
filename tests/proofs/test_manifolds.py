"""Strong manifolds, against systems whose manifolds are known in closed form."""

from fractions import Fraction

import numpy as np
import pytest

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.fields import VectorField
from flowcert_proofs.intervals import stack
from flowcert_proofs.linalg import apply, solve
from flowcert_proofs.manifolds import stable_manifold, unstable_manifold


def field(parameters=(), **equations):
    return VectorField(Runner(), {"equations": equations}, list(equations), parameters)


def iterated(parameters=(), **formulas):
    outputs = {f"new_{name}": formula for name, formula in formulas.items()}
    job = {"system": {"equations": dict.fromkeys(formulas, "0")}, "outputs": outputs}
    return Map(Runner(), job, [*formulas, *parameters], list(outputs))


def assert_on_graph(manifold, points, looseness=20):
    """True points of the manifold lie in its enclosure, which is not much wider than they need."""
    k, z = manifold.dimension, manifold.chart.coordinates(points)
    assert manifold.ok.all()
    v = manifold.graph(z[..., :k])[..., k:]
    assert z[..., k:].inside(v).all()
    assert v.mag.max() < looseness * z[..., k:].mag.max()


def both_sides(radius):
    return Interval(radius * np.array([-0.95, -0.4, -0.01, 0.01, 0.4, 0.95]))


def test_both_manifolds_of_a_saddle():
    # The energy y^2/2 - x^2/2 + x^3/3 vanishes on them.
    f, x = field(x="y", y="x - x^2"), both_sides(0.007)
    y = x * (1 - 2 * x / 3).sqrt()
    assert_on_graph(unstable_manifold(f, [0.1, -0.1], 0.01), stack([x, y], -1))
    assert_on_graph(stable_manifold(f, [0.1, -0.1], 0.01), stack([x, -y], -1))


def test_a_saddle_centre_and_its_tangents():
    manifold = unstable_manifold(field(x="x", y="z + 5*x^2", z="-y"), [0, 0, 0], 0.01)
    x = both_sides(0.01)
    assert_on_graph(manifold, stack([x, 2 * x**2, -(x**2)], -1))
    tangent = solve(manifold.chart.basis, stack([1, 4 * x, -2 * x], -1))
    assert (tangent[:, 1:] / tangent[:, :1]).inside(manifold.tangents[1:, 0]).all()


def test_a_strong_manifold_inside_a_larger_one():
    x = both_sides(0.01)
    points = stack([x, x**2], -1)
    assert_on_graph(unstable_manifold(field(x="3*x", y="y + 5*x^2"), [0, 0], 0.01), points)
    assert_on_graph(stable_manifold(field(x="-3*x", y="-y - 5*x^2"), [0, 0], 0.01), points)
    # No cone narrower than 14 r / (3 - 2) holds here, which is 14 times what the graph needs.
    narrow_gap = unstable_manifold(iterated(x="3*x", y="2*y + 7*x^2"), [0, 0], 0.01)
    assert_on_graph(narrow_gap, points, looseness=2 * 14)
    assert_on_graph(stable_manifold(iterated(x="x/4", y="y/2 - 7*x^2/16"), [0, 0], 0.01), points)


def test_a_two_dimensional_spiral():
    f = field(x="x - 7*y", y="7*x + y", z="-z + 3*(x^2 + y^2)")
    x, y = both_sides(0.004)[:, None], both_sides(0.004)
    manifold = unstable_manifold(f, [0, 0, 0], 0.01, dimension=2, pieces=2)
    assert_on_graph(manifold, stack([x, y, x**2 + y**2], -1))


@pytest.mark.parametrize(
    "f",
    [
        lambda: field(x="x", y="-y + 10*z - 7*x^2", z="-z + 3*x^2"),
        lambda: iterated(x="2*x", y="y/2 + 10*z - 6.5*x^2", z="z/2 + 3.5*x^2"),
    ],
)
def test_a_jordan_block_among_the_other_directions(f):
    x = both_sides(1e-3)
    assert_on_graph(unstable_manifold(f(), [0, 0, 0], 1e-3), stack([x, x**2, x**2], -1), 200)


def test_a_jordan_block_along_the_manifold():
    f = field(x="-x + 5*y", y="-y", z="z - 3*y^2")
    x, y = both_sides(1e-4)[:, None], both_sides(1e-5)
    manifold = stable_manifold(f, [0, 0, 0], 1e-3, dimension=2)
    assert_on_graph(manifold, stack([x, y, y**2], -1), 200)


def test_a_map_that_is_not_invertible():
    y = both_sides(0.01)
    manifold = stable_manifold(iterated(x="2*(x - y^2)", y="0*y"), [0, 0], 0.01)
    assert_on_graph(manifold, stack([y**2, y], -1))


def test_a_time_shift_has_the_manifold_of_its_field():
    job = {"system": {"equations": {"x": "x", "y": "-y + 3*x^2"}}, "until": {"time": 1}}
    x = both_sides(1e-3)
    manifold = unstable_manifold(Map(Runner(), job, "xy", "xy"), [0.01, 0.01], 1e-3)
    assert_on_graph(manifold, stack([x, x**2], -1))
    assert 2.7 < manifold.rates.inside <= np.e


def test_a_poincare_map():
    # The circle r = 1 is a periodic orbit, with the unstable manifold r^2 = 1 + z^2.
    system = {
        "equations": {"x": "g*x - 4*y", "y": "g*y + 4*x", "z": "z"},
        "define": {"g": "(1 + 3*z^2 - x^2 - y^2)/(2*(x^2 + y^2))"},
    }
    until = {"section": "y", "direction": "up", "max_time": 2, "from_section": True}
    f = Map(Runner(), {"system": system, "initial": {"y": 0}, "until": until}, "xz", "xz")
    z = both_sides(1e-3)
    assert_on_graph(unstable_manifold(f, [1.1, 0], 1e-3), stack([(1 + z**2).sqrt(), z], -1))


@pytest.mark.parametrize(
    "f",
    [
        lambda: field(["a"], x="x - a", y="-(y - a^2) + 3*(x - a)^2"),
        lambda: iterated(["a"], x="2*x - a", y="(y + a^2)/2 + 3.5*(x - a)^2"),
    ],
)
def test_a_batch_of_parameter_intervals(f):
    # The fixed point is (a, a^2), and the manifold is y = a^2 + (x - a)^2.
    boxes = Interval.around([[-1], [0.5], [2]], 1e-3)
    manifold = unstable_manifold(f(), [0, 0], 0.01, parameters=boxes)
    chart, s = manifold.chart, both_sides(0.01)[:, None]
    assert manifold.ok.tolist() == [True] * 3
    assert manifold.fixed.width.max() < boxes.width.min() / 10  # The chart follows the point.
    for a in map(Interval, (boxes.lo[:, 0], boxes.mid[:, 0], boxes.hi[:, 0])):
        origin = chart.centre + apply(chart.drift, a[:, None] - chart.anchor)
        fixed = solve(chart.basis, stack([a, a**2], -1) - origin)
        assert not fixed.disjoint(manifold.fixed).any()
        z = solve(chart.basis, stack([a + s, a**2 + s**2], -1) - origin)
        assert z[..., 1].inside(manifold.graph(z[..., :1])[..., 1]).all()
        world = chart.frame.to_world(chart.box(z, a[:, None]))
        assert world.contains(stack([a + s, a**2 + s**2, a], -1).mid).all()
        assert world.width.max() < 1e-12


def test_rows_fail_alone():
    f = field(x="y", y="x - x^2")
    manifold = unstable_manifold(f, [[0, 0], [1, 0], [0, 0], [np.nan, 0]], [0.01, 0.01, 2, 0.01])
    assert manifold.ok.tolist() == [True, False, False, False]
    assert manifold.graph([1e-3]).bounded.all(-1).tolist() == [True, False, False, False]
    assert manifold.tangents.bounded.all((1, 2)).tolist() == [True, False, False, False]


def test_the_graph_ends_at_the_radius():
    manifold = unstable_manifold(field(x="x", y="-y + x^2"), [0, 0], 0.01)
    assert manifold.graph([[0.0099], [0.0101], [-0.0101]]).bounded[:, 1].tolist() == [1, 0, 0]


def test_pieces_reach_further():
    # The second term is 0, but turns too often for one polynomial to see that.
    f = field(x="x + (sin(80*x) - 2*sin(40*x)*cos(40*x))/50", y="-y + x^2")
    assert not unstable_manifold(f, [0, 0], 0.3).ok
    assert unstable_manifold(f, [0, 0], 0.3, pieces=256).ok


@pytest.mark.parametrize(
    ("equations", "options", "step"),
    [
        ({"x": "1 + x^2", "y": "-y"}, {}, "Interval Newton"),
        ({"x": "x", "y": "-y + x^2/(x - 0.05)"}, {}, "smooth"),
        ({"x": "x", "y": "-y + 3*x^2"}, {"slope": 0.09}, "Cone condition"),  # y = x^2 needs 0.2.
        ({"x": "x - y", "y": "x + y"}, {}, "Cone condition"),
        ({"x": "-x", "y": "-2*y"}, {}, "grow exponentially"),
    ],
)
def test_a_false_hypothesis_is_named(equations, options, step):
    manifold = unstable_manifold(field(**equations), [0.001, 0], 0.1, **options)
    with Proof("test") as proof:
        manifold.require(proof)
    assert not manifold.ok
    assert step in proof.failed_step.hypothesis


def test_bad_input():
    f = field(["a"], x="a*x", y="-y")
    for options, message in [
        ({"parameters": None}, "do not fit"),
        ({"guess": [0, 0, 0]}, "do not fit"),
        ({"dimension": 2}, "dimension"),
        ({"radius": 0}, "radius"),
        ({"slope": -1}, "slope"),
        ({"pieces": 10**7}, "pieces"),
    ]:
        with pytest.raises(ValueError, match=message):
            unstable_manifold(f, **{"guess": [0, 0], "radius": 1, "parameters": [1], **options})


def test_a_vector_field_follows_the_order_of_its_states():
    f = VectorField(Runner(), "lorenz", ["z", "x", "y"], ["rho"])
    assert f([3, 1, 2, 20]).value.contains([-6, 10, 15]).all()
    assert field(x="rate_x", rate_x="2")([0, Fraction(1, 2)]).value.contains([0.5, 2]).all()


def test_a_vector_field_must_be_autonomous_and_whole():
    with pytest.raises(ValueError, match="autonomous"):
        VectorField(Runner(), "three-body-elliptic", ["x", "y", "px", "py"])
    with pytest.raises(ValueError, match="the states are q, p"):
        VectorField(Runner(), "pendulum", ["q"], ["p"])
