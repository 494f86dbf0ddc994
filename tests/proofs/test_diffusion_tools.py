"""Cylinders, channels and strips, on systems with fibres and homoclinics in closed form."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest

from flowcert_proofs import Interval, Map, Proof, Runner, scattering
from flowcert_proofs.cylinders import hyperbolic_cylinder
from flowcert_proofs.scattering import homoclinic_channel
from flowcert_proofs.strips import PI, finite_sums, gain_map, strip_sums, tail, transfers

SPREAD = Fraction(1, 2**20)
RADIUS = 1.25e-4
HALF = 8  # Turns from U to the middle of the homoclinic orbit.


def formulas(inputs, define, **outputs):
    system = {"equations": {"a": "0", "b": "0"}, "define": define}
    return Map(Runner(), {"system": system, "outputs": outputs}, inputs, list(outputs))


def lozi_turn():
    """x[n+1] + x[n-1] = k |x[n]| + (2 - k) q, in the curved coordinates (x[n], x[n-1] + x[n]^2).

    The saddle x = q has the multiplier h. A turn takes the time 1 + x + x^2.
    """
    define = {"k": "h + 1/h", "q": "h^2/16", "next": "k*sqrt(a^2) + (2 - k)*q - (b - a^2)"}
    return formulas(["a", "b", "h"], define, a1="next", b1="a + next^2", time="1 + a + a^2")


def lozi_gain():
    return formulas(["a", "b", "h", "phase"], {}, gain="a*cos(phase) + 0*h")


class Lozi:
    """Its homoclinic orbit is x[n] = q + c h^-|n|, of which only x[0] is negative."""

    def __init__(self, h):
        self.h, self.q, k = h, h * h / 16, h + 1 / h
        self.c = -2 * k * self.q / (k + 2 / h)
        self.period = 1 + self.q + self.q**2
        self.twist = (1 + 2 * self.q) * h / 8
        self.shift = self.unstable_phase(self.c) - self.stable_phase(self.c)

    def x(self, n):
        return self.q + self.c / self.h ** abs(n)

    def point(self, n):
        return [self.x(n), self.x(n - 1) + self.x(n) ** 2]

    def unstable_phase(self, d):
        return (1 + 2 * self.q) * d / (self.h - 1) + d * d / (self.h**2 - 1)

    def stable_phase(self, d):
        return -(1 + 2 * self.q) * d / (1 - 1 / self.h) - d * d / (1 - self.h**-2)

    def phase(self, n):
        """At x[n], on the fibre whose base has the phase 0 at n = -HALF."""
        base, d = (n + HALF) * self.period, self.x(n) - self.q
        return base + (self.unstable_phase(d) if n <= 0 else self.shift + self.stable_phase(d))

    def gain(self, theta, n):
        return self.x(n) * math.cos(theta + self.phase(n))


def lozi_cylinder(h):
    return hyperbolic_cylinder(lozi_turn(), [1.01, 2], Interval(h - SPREAD, h + SPREAD), RADIUS)


def rough_orbit(h, half=HALF):
    return np.array([Lozi(h).point(n) for n in range(-half, half + 2)], dtype=float).round(3)


@pytest.fixture(scope="module", params=[4, -4], ids=["direct", "flipping"])
def lozi(request):
    """The channel, and the truth at the ends and in the middle of its energies."""
    h = Fraction(request.param)
    channel = homoclinic_channel(lozi_cylinder(h), rough_orbit(h))
    return channel, [Lozi(h + side * SPREAD) for side in (-1, 0, 1)]


def failed_step(*records):
    with Proof("test") as proof:
        for record in records:
            record(proof)
    return proof.failed_step


def test_cylinder_holds_the_period_twist_and_rates(lozi):
    cylinder = lozi[0].cylinder
    assert cylinder.ok and failed_step(cylinder.require) is None
    for truth in lozi[1]:
        assert cylinder.chart.point(cylinder.fixed).contains([truth.q, truth.q + truth.q**2]).all()
        assert cylinder.period.contains(truth.period)
        assert cylinder.twist.contains(truth.twist)
        assert cylinder.unstable.multiplier.contains(truth.h)
        assert cylinder.stable.multiplier.contains(1 / truth.h)
        assert 1 / abs(truth.h) <= cylinder.rate < 0.26
    assert cylinder.twist.width < 1e-3


def test_fibres_hold_the_true_ones(lozi):
    cylinder, truth = lozi[0].cylinder, lozi[1][1]
    h, q = truth.h, truth.q
    sides = (
        (0, cylinder.unstable, 1 / h, truth.unstable_phase),
        (1, cylinder.stable, h, truth.stable_phase),
    )
    for axis, fibres, previous, phase in sides:
        furthest = 0
        for d in (Fraction(i, 320000) for i in range(-40, 41) if i):
            moved = [d, d * previous + (q + d) ** 2 - q * q, phase(d)]
            s = np.linalg.solve(cylinder.chart.basis, np.array(moved[:2], dtype=float))[axis]
            if abs(s) <= cylinder.radius:
                assert (cylinder.direction(fibres) * s).contains(moved).all()
                furthest = max(furthest, math.hypot(*moved))
        assert 0.6 * cylinder.reach < furthest < cylinder.reach
        assert fibres.lag.width < 0.05 * fibres.lag.mag


def test_surrounds_knows_the_square_and_the_energies(lozi):
    cylinder, h = lozi[0].cylinder, lozi[1][1].h
    points = [[1, 2, h], [1, 2.1, h], [1, 2, h + 2 * SPREAD]]
    assert cylinder.surrounds(points).tolist() == [True, False, False]


def test_channel_holds_the_homoclinic_orbit_and_its_shift(lozi):
    channel, truths = lozi
    assert channel.ok and channel.turns == 2 * HALF + 1
    for truth in truths:
        steps = range(-HALF, HALF + 2)
        assert channel.points.contains([truth.point(n) for n in steps]).all()
        assert channel.phases.contains([truth.phase(n) for n in steps]).all()
        assert channel.shift.contains(truth.shift)
    assert channel.shift.width < 1e-5


def test_finite_sums_hold_the_true_ones(lozi):
    channel, truths = lozi
    thetas, turns = np.linspace(0, 6, 7), np.array([1, 3, 17, 18, 19, 24, 30])
    sums, reason = finite_sums(channel, lozi_gain(), thetas, turns)
    assert not reason and sums.width.max() < 5e-3
    assert not finite_sums(channel, lozi_gain(), thetas[:2], turns[:2])[0].disjoint(sums[:2]).any()
    for truth in truths:
        for theta, m, found in zip(thetas, turns, sums, strict=True):
            assert found.contains(sum(truth.gain(theta, j - HALF) for j in range(int(m))))


def test_tail_bounds_what_the_sums_leave_out(lozi):
    channel, truth = lozi[0], lozi[1][1]

    def left_out(theta, n):
        base = theta + (n + HALF) * truth.period + (truth.shift if n > 0 else 0)
        return abs(truth.gain(theta, n) - truth.q * math.cos(base))

    outside = [*range(-HALF - 20, -HALF), *range(HALF + 1, HALF + 20)]
    worst = max(sum(left_out(theta, n) for n in outside) for theta in np.linspace(0, 6.3, 20))
    found = tail(channel.cylinder, lozi_gain())
    assert worst < found.bound < 20 * worst

    # Along the unstable fibre's tangent (1, 2q + 1/h, lag), the gain's steepest slope is this.
    lag = (1 + 2 * truth.q) / (truth.h - 1)
    steepest = math.hypot(1, truth.q * lag) / math.hypot(1, 2 * truth.q + 1 / truth.h, lag)
    assert steepest <= found.lipschitz < 2 * steepest


def lands(theta, strip):
    return 0 < (theta - strip.lo) % math.tau < strip.hi - strip.lo


def test_strips_return_and_transfer_as_the_true_maps_do(lozi):
    channel, truths = lozi
    strip = strip_sums(channel, lozi_gain(), Interval(1, 1.5), cells=8)
    other = strip_sums(channel, lozi_gain(), Interval(4, 4.5), cells=8)
    across = transfers(channel.cylinder, strip, other)
    assert (strip.turns >= channel.turns).all() and (across > 0).all()
    assert strip.cells.hull().contains(strip.phases)
    for truth in truths:
        for cell, m, n, found in zip(strip.cells, strip.turns, across, strip.sums, strict=True):
            for theta in (float(cell.lo), float(cell.hi)):
                assert lands(theta + truth.shift + int(m) * truth.period, strip.phases)
                assert lands(theta + int(n) * truth.period, other.phases)
                assert found.contains(sum(truth.gain(theta, j - HALF) for j in range(int(m))))


def test_a_strip_needs_the_right_sign_by_more_than_the_tail(lozi):
    channel, phases = lozi[0], Interval(1, 1.5)

    def step(formula, rising):
        gain = formulas(["a", "b", "h", "phase"], {}, gain=f"{formula} + 0*(h + phase)")
        strip, left_out = strip_sums(channel, gain, phases, cells=8), tail(channel.cylinder, gain)
        return failed_step(lambda proof: strip.require(proof, "S", left_out, rising=rising)), strip

    assert step("a^2", rising=True)[0] is None
    assert step("-a^2", rising=False)[0] is None
    assert "negative" in step("a^2", rising=False)[0].hypothesis
    for sign, rising in (("", True), ("-", False)):
        failed, strip = step(f"{sign}(1 + sin(3000000*a)/2)", rising)
        assert strip.sums.nonzero.all() and "tail" in failed.hypothesis


def test_a_strip_takes_only_its_own_tail(lozi):
    channel = lozi[0]
    cylinder, strip = channel.cylinder, strip_sums(channel, lozi_gain(), Interval(1, 1.5), cells=2)
    smaller = hyperbolic_cylinder(lozi_turn(), [1, 2], cylinder.chart.parameters[0], RADIUS / 10)
    flat = formulas(["a", "b", "h", "phase"], {}, gain="0*(h + phase)")
    for wrong in (tail(smaller, lozi_gain()), tail(cylinder, flat)):
        with pytest.raises(ValueError, match="own cylinder and gain"):
            strip.require(Proof("test"), "S", wrong, rising=True)
    failed_step(lambda p: strip.require(p, "S", tail(cylinder, lozi_gain()), rising=True))


def test_a_narrow_strip_does_not_return(lozi):
    channel, gain = lozi[0], lozi_gain()
    strip = strip_sums(channel, gain, Interval(1, 1.001), cells=4, max_turns=20)
    assert not strip.turns.any() and not strip.sums.bounded.any()
    left_out = tail(channel.cylinder, gain)
    assert (
        "into S" in failed_step(lambda p: strip.require(p, "S", left_out, rising=True)).hypothesis
    )
    assert not transfers(channel.cylinder, strip, strip, max_turns=10).any()


def test_an_orbit_that_does_not_reach_the_square_is_no_channel():
    channel = homoclinic_channel(lozi_cylinder(4), rough_orbit(Fraction(4), half=3))
    assert "begin and end in U" in failed_step(channel.require).detail
    assert not channel.points.bounded.any()
    assert not finite_sums(channel, lozi_gain(), [0.0], 9)[0].bounded.any()


def test_the_fixed_point_is_no_channel():
    """A linear saddle has no homoclinic orbit, though its manifolds cross at the fixed point."""
    turn = formulas(["a", "b", "h"], {}, a1="h*a", b1="b/h", time="h")
    linear = hyperbolic_cylinder(turn, [0, 0], 4, 1e-2)
    for cylinder, guess in [
        (linear, [[0.005, 0], [1, 1], [0, 0.005]]),
        (lozi_cylinder(4), rough_orbit(Fraction(4))[:5]),
    ]:
        channel = homoclinic_channel(cylinder, guess)
        assert cylinder.ok and not channel.ok and not channel.points.bounded.any()
        assert "the fixed point itself" in failed_step(channel.require).detail


def test_running_out_of_inflations_is_no_channel(monkeypatch):
    """The first box is a point, which cannot hold Newton's step."""
    monkeypatch.setattr(scattering, "_INFLATIONS", 1)
    channel = homoclinic_channel(lozi_cylinder(4), rough_orbit(Fraction(4)))
    assert not channel.ok and "no transversal orbit" in channel.reason


def test_manifolds_that_coincide_are_no_channel():
    """McMillan's map is integrable, and has the homoclinic orbits sinh h sech(n h + any number)."""
    following = "(exp(h) + exp(-h))*a/(1 + a^2) - b"
    turn = formulas(["a", "b", "h"], {}, a1=following, b1="a", time="1")
    cylinder = hyperbolic_cylinder(turn, [0, 0], 1, 1e-2)
    x = math.sinh(1) / np.cosh(np.arange(-8, 9))
    assert cylinder.ok and cylinder.twist.contains(0)
    assert not homoclinic_channel(cylinder, np.c_[x[1:], x[:-1]]).ok


@pytest.mark.parametrize(
    ("a1", "b1", "step"),
    [
        ("a + 1 + 0*h", "b/2", "fixed point"),
        ("0.6*a - 0.8*b + 0*h", "0.8*a + 0.6*b", "hyperbolic"),
        ("3*a + 0*h", "2*b", "hyperbolic"),
        ("2*a + 100*h*b^2", "b/2 + 200*a^2", "fixed point|hyperbolic"),
    ],
)
def test_no_cylinder_without_a_saddle_that_fills_the_square(a1, b1, step):
    turn = formulas(["a", "b", "h"], {}, a1=a1, b1=b1, time="1")
    cylinder = hyperbolic_cylinder(turn, [0, 0], 1, 1e-2)
    assert not cylinder.ok
    assert re.search(step, failed_step(cylinder.require).hypothesis)
    assert "not proved" in homoclinic_channel(cylinder, np.zeros((3, 2))).reason
    assert math.isnan(tail(cylinder, lozi_gain()).bound)


@pytest.fixture(scope="module")
def flow_turn():
    """The angle is h t + u plus a constant, so the unstable fibres lag by exactly -u/h."""
    job = {
        "system": {"equations": {"u": "u", "s": "-s", "angle": "h + u"}},
        "initial": {"angle": 0},
        "until": {"section": "sin(angle)", "direction": "up", "from_section": True, "max_time": 9},
    }
    return Map(Runner(), job, ["u", "s", "h"], ["u", "s", "t"])


def test_cylinder_of_a_flow(flow_turn):
    energies = Interval(3, 3.00001)
    cylinder = hyperbolic_cylinder(flow_turn, [0, 0], energies, 1e-5)
    assert cylinder.ok
    for h in map(Interval, (energies.lo, energies.hi)):
        assert not cylinder.period.disjoint(2 * PI / h)
        assert not cylinder.twist.disjoint(-2 * PI / h**2)
        assert cylinder.unstable.lag.contains(-1 / h)
        assert cylinder.unstable.multiplier.contains(math.exp(math.tau / h.mid))
    assert cylinder.stable.lag.contains(0)
    assert max(cylinder.twist.width, cylinder.unstable.lag.width) < 1e-3


def test_gain_map_integrates_the_power(flow_turn):
    phases, period = np.linspace(0, 6, 5), math.tau / 3
    image = gain_map(flow_turn, "s*cos(phase + t)")([[0, 1, 3, phase] for phase in phases])
    exact = (np.exp(1j * phases) * (np.exp((1j - 1) * period) - 1) / (1j - 1)).real
    assert image.value.mid[:, 0] == pytest.approx(exact, abs=1e-12)


def test_bad_arguments_are_named(flow_turn):
    cylinder = lozi_cylinder(4)
    channel, gain = homoclinic_channel(cylinder, rough_orbit(Fraction(4))), lozi_gain()
    named = Map(Runner(), {**flow_turn.job, "outputs": {"phase": "u"}}, flow_turn.inputs, ["u"])
    late = Map(Runner(), {**flow_turn.job, "start": 2}, flow_turn.inputs, flow_turn.outputs)
    for message, call in [
        ("start is 0", lambda: hyperbolic_cylinder(late, [0, 0], 3, 1e-5)),
        ("must start at t = 0", lambda: gain_map(late, "s*cos(phase + t)")),
        ("a turn leads", lambda: hyperbolic_cylinder(gain, [0, 0], 1, 1)),
        ("one finite point", lambda: hyperbolic_cylinder(flow_turn, [0], 1, 1)),
        ("one bounded interval", lambda: hyperbolic_cylinder(flow_turn, [0, 0], [1, 2], 1)),
        ("radius", lambda: hyperbolic_cylinder(flow_turn, [0, 0], 1, 0)),
        ("rows", lambda: homoclinic_channel(cylinder, [[0, 0]])),
        ("finite", lambda: homoclinic_channel(cylinder, [[0, 0], [0, math.nan]])),
        ("already uses the name 'phase'", lambda: gain_map(named, "u")),
        ("a gain leads", lambda: tail(cylinder, flow_turn)),
        ("more than a point", lambda: strip_sums(channel, gain, 1)),
        ("cells", lambda: strip_sums(channel, gain, Interval(0, 1), cells=0)),
        ("max_turns must be from 17", lambda: strip_sums(channel, gain, Interval(0, 1), 8, 5)),
        ("integers", lambda: finite_sums(channel, gain, [0.0], 1.5)),
        ("all may have", lambda: finite_sums(channel, gain, [0.0], 10**9)),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
