"""The radii polynomial, equilibria and the parameterization method, against closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb, ctx

from flowcert_proofs import HypothesisFailed, Interval, Map, Proof, Runner, VectorField
from flowcert_proofs.equilibria import prove_equilibrium
from flowcert_proofs.fields._balls import AnalyticField, NotAnalytic, precise, to_intervals
from flowcert_proofs.kantorovich import kantorovich, radii_polynomial
from flowcert_proofs.parameterization import parameterize

RUNNER = Runner(threads=1)


def field(define=None, **equations):
    return VectorField(RUNNER, {"equations": equations, "define": define or {}}, list(equations))


def manifold(f, guess, radius, **options):
    proof = Proof("test")
    return parameterize(proof, prove_equilibrium(proof, f, guess), radius, **options)


def test_the_radii_lie_just_between_the_roots():
    # 2 r^2 - 3/4 r + 1/16 has the roots 1/8 and 1/4.
    radii = radii_polynomial(1 / 16, 1 / 4, 2, [1, 0.2, 0.1])
    assert radii.ok.tolist() == [True, True, False]
    assert 1 / 8 < radii.inner[0] < 0.12501 and 0.2499 < radii.outer[0] < 1 / 4
    assert radii.outer[1] == 0.2


@pytest.mark.parametrize(
    "bounds", [(1 / 4, 0, 1), (1, 0, 1), (0, 1, 0), (0.1, 2, 0), (np.nan, 0, 0), (0, 0, np.inf)]
)
def test_a_polynomial_that_is_never_negative_gives_no_radius(bounds):
    assert not radii_polynomial(*bounds, 10).ok


def test_kantorovich_encloses_a_zero_and_keeps_clear_of_the_next():
    f = field(x="x^2 - 2", y="x*y - 1")
    zeros = kantorovich(f, [[1.414, 0.707], [-1.414, -0.707], [0.01, 0]], 10)
    assert zeros.radii.ok.tolist() == [True, True, False]
    root = Interval(2).sqrt()
    assert zeros.enclosure[:2].contains([[root, 1 / root], [-root, -1 / root]]).all()
    assert (zeros.radii.inner[:2] < 3e-4).all() and (zeros.radii.outer[:2] < 2.8).all()


@pytest.mark.parametrize("equation", ["x^2 + 1e-6", "x^2", "sqrt(x) - 0.03"])
def test_kantorovich_needs_a_regular_zero_and_a_smooth_ball(equation):
    assert not kantorovich(field(x=equation), [1e-3], 0.01).radii.ok


def test_kantorovich_refuses_bad_input():
    with pytest.raises(ValueError, match="1 equations for 2"):
        kantorovich(Map(RUNNER, {"system": "pendulum"}, ["q", "p"], ["q"]), [0, 0], 1)
    with pytest.raises(ValueError, match="reach"):
        kantorovich(field(x="x"), [0], -1)


@pytest.mark.parametrize("name", ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"])
def test_the_field_on_complex_balls_agrees_with_arb(name):
    with precise():
        z, step = acb(0.3, 0.4), arb(2) ** -80
        f = AnalyticField(field(x=f"{name}(x)/x^3 - pi*x^x"))

        def truth(z):
            return getattr(z, name)() / z**3 - arb.pi() * z**z

        assert abs(f.value([z])[0] - truth(z)) < 1e-60
        assert abs(f.jacobian([z])[0, 0] - (truth(z + step) - truth(z)) / step) < 1e-18


@pytest.mark.parametrize(
    ("equation", "centre"),
    [
        ("x/x", 0),
        ("sqrt(x)", -1),
        ("log(x)", -1),
        ("x^(1/3)", -1),
        ("atan(x)", 2j),
        ("tan(x)", 1.5),
    ],
)
def test_a_ball_across_a_pole_or_a_cut_is_refused(equation, centre):
    with precise(), pytest.raises(NotAnalytic):
        AnalyticField(field(x=equation)).value([centre + acb(arb(0, 0.1), arb(0, 0.1))])


def test_a_series_that_was_cut_short_is_not_read_as_zeros():
    def row():
        ctx.cap = 3  # As another thread might, once the work has begun.
        yield from (0, 1)

    with pytest.raises(RuntimeError, match="cut a series short"):
        AnalyticField(field(x="exp(x)")).series([row()], 8)


def test_threads_take_turns_at_the_length_of_series():
    f = AnalyticField(field(x="exp(x)"))
    with ThreadPoolExecutor(1) as pool:
        with precise():
            other = pool.submit(f.series, [[0, 1]], 8)
            assert not wait([other], timeout=0.05).done
        assert (other.result()[0][7] * math.factorial(7)).contains(1)


def test_the_equilibrium_of_lorenz_and_its_eigenvalues():
    before = ctx.prec, ctx.cap
    origin = prove_equilibrium(Proof("test"), VectorField(RUNNER, "lorenz", list("xyz")), [0.1] * 3)
    root = Interval(1201).sqrt()
    assert origin.point.contains(0).all() and origin.imag.inside(0).all()
    assert not origin.real.disjoint([(root - 11) / 2, "-8/3", (-root - 11) / 2]).any()
    assert origin.real.width.max() < 1e-14 and (ctx.prec, ctx.cap) == before


@pytest.mark.parametrize(("order", "widest"), [(3, 2e-3), (6, 2e-5), (20, 1e-14)])
@pytest.mark.parametrize("stable", [False, True])
def test_the_separatrix_of_the_pendulum(order, widest, stable):
    """With k = 1/4, it is q = pi + 4 atan(w), p = ±2 w / (1 + w^2), where w is a multiple of u."""
    local = manifold(field(q="p", p="-sin(q)/4"), [3, 0], "0.2", order=order, stable=stable)
    assert local.dimension == 1 and local.tail < widest
    for u in (-1, 0.25, 1):
        with precise():
            w = arb(u) / 10 / arb(5).sqrt()
            truth = to_intervals([arb.pi() + 4 * w.atan(), (-2 if stable else 2) * w / (1 + w**2)])
        assert not local.at([u]).disjoint(truth).any()
    if order < 20:
        assert abs(local.at([1]).mid - truth.mid).max() > local.tail / 1e4  # The tail is needed.
    assert not local.at([1.01]).bounded.any()


@pytest.mark.parametrize(("order", "widest"), [(5, 1e-4), (14, 1e-14)])
def test_the_curved_manifold_of_a_spiral(order, widest):
    """It is w = x y exp(x), over a linear spiral."""
    define = {"dx": "x - 2*y", "dy": "2*x + y"}
    f = field(define, x="dx", y="dy", w="x*y*exp(x) - w + exp(x)*((1 + x)*y*dx + x*dy)")
    local = manifold(f, [0.01, 0.01, 0], "0.05", order=order)
    assert local.dimension == 2 and local.tail < widest
    for u in ([1, 0], [0, -1], [0.5, 0.75], [-0.25, 0.5]):
        x, y, w = local.at(u)
        assert (x**2 + y**2).contains(sum(Fraction(side) ** 2 for side in u) / 400)
        assert abs(w.mid - x.mid * y.mid * math.exp(x.mid)) < local.tail + 1e-18


def test_a_manifold_of_three_dimensions():
    """It is w = x y z + z^2, over a linear node."""
    f = field(x="-x", y="-1.3*y", z="-1.7*z", w="w - 5*x*y*z - 4.4*z^2")
    local = manifold(f, [0, 0, 0, 0], "0.1", stable=True, order=7)
    found = local.at([0.5, 0.25, -0.5])
    assert found.contains(["0.05", "0.025", "-0.05", "0.0024375"]).all() and local.tail < 1e-8


@pytest.mark.parametrize(
    ("equations", "radius", "step"),
    [
        ({"x": "x^2 + 1", "y": "y"}, 0.1, "isolated equilibrium"),
        ({"x": "x + y", "y": "y"}, 0.1, "simple"),
        ({"x": "y", "y": "-x"}, 0.1, "has unstable eigenvalues"),
        ({"x": "x", "y": "2*y + x^2"}, 0.1, "resonance"),
        ({"x": "x - x^2", "y": "-y"}, 1.1, "tail"),  # P(u) = r u / (1 + r u) has a pole.
        ({"x": "x", "y": "-y + x*sqrt(1 + x)"}, 2, "tail"),
    ],
)
def test_a_false_hypothesis_fails(equations, radius, step):
    with pytest.raises(HypothesisFailed, match=step):
        manifold(field(**equations), [0.01, 0.01], radius)


def test_bad_input_is_refused():
    node = field(x="x", y="1.3*y", z="1.7*z")
    for options, message in (({"order": 0}, "order"), ({"order": 30}, "lower the order")):
        with pytest.raises(ValueError, match=message):
            manifold(node, [0, 0, 0], 0.1, **options)
    with pytest.raises(ValueError, match="radius"):
        manifold(node, [0, 0, 0], 0)
    with pytest.raises(ValueError, match="one number for each"):
        manifold(node, [0, 0], 0.1)
    with pytest.raises(ValueError, match="free parameters"):
        manifold(VectorField(RUNNER, "pendulum", ["q", "p"], ["k"]), [3, 0], 0.1)
