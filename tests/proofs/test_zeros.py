"""Newton, Krawczyk, shooting and continuation, on equations whose solutions are known."""

import numpy as np
import pytest

from flowcert_proofs import Frame, Interval, Map, Runner, Shooting
from flowcert_proofs.continuation import _tubes, follow, guess_curve, verify_polyline
from flowcert_proofs.intervals import stack
from flowcert_proofs.newton import find_zeros, krawczyk, newton

both_operators = pytest.mark.parametrize("operator", [newton, krawczyk])


def formulas(inputs, *expressions, **job):
    outputs = {f"f{i}": text for i, text in enumerate(expressions)}
    system = {"equations": dict.fromkeys(inputs, "0")}
    job = {"system": system, "outputs": outputs, "options": {"recheck": "none"}, **job}
    return Map(Runner(), job, inputs, list(outputs))


@both_operators
def test_one_zero_none_two_and_undefined(operator):
    boxes = Interval([[1.3], [1.5], [-2], [-0.1]], [[1.5], [1.6], [2], [0.1]])
    zeros = operator(formulas("x", "x^2 - 2 + 0/(x - 0.05)"), boxes)
    assert zeros.unique.tolist() == [True, False, False, False]
    assert zeros.absent.tolist() == [False, True, False, False]
    assert zeros.enclosure[0].contains(Interval(2).sqrt()).all()
    assert zeros.enclosure[0].width < 0.02
    assert zeros.enclosure[2].contains(boxes[2]).all()


@both_operators
def test_several_zeros_or_a_double_one_are_not_unique(operator):
    for text in ("x^3 - x", "x^2", "0*x"):
        zeros = operator(formulas("x", text), Interval([[-1.5], [-1e-9]], [[1.5], [2e-9]]))
        assert zeros.unique.tolist() == [False, text == "x^3 - x"]
        assert not zeros.absent.any()


@both_operators
def test_a_zero_just_outside_is_not_claimed(operator):
    zeros = operator(formulas("x", "10*x - 1"), Interval([0.1], [0.2]))  # That double is above.
    assert not zeros.unique


@both_operators
def test_a_claim_of_the_job_must_be_proved_too(operator):
    f = formulas("x", "x^2 - 1", claims=["x > 0"])
    assert operator(f, Interval.around([[1], [-1]], 0.1)).unique.tolist() == [True, False]


@both_operators
def test_rough_guesses_with_an_interval_of_parameters(operator):
    f, r = formulas("rxy", "x^2 + y^2 - r^2", "4*x - 3*y"), Interval(5, 5.001)
    zeros = find_zeros(f, [[r, 2, 5], [5, -4, -3], [0, 1, 1]], operator)
    assert zeros.unique.tolist() == [True, True, False]
    assert zeros.enclosure[0].contains(r * [3, 4] / 5).all()
    assert zeros.enclosure[1].contains([-3, -4]).all() and zeros.enclosure[1].width.max() < 1e-13
    assert zeros.slope[0, :, 0].contains(["3/5", "4/5"]).all()
    assert not zeros.slope[2].bounded.any()


@both_operators
def test_shooting_finds_an_orbit_too_unstable_for_one_shot(operator):
    # The periodic solution is x = sin t, and its multiplier is e^(16 pi).
    system = {"equations": {"x": "8*(x - sin(t + phase)) + cos(t + phase)"}}
    runner, phases = Runner(), [f"{k}*pi/2" for k in range(4)]
    jobs = ({"system": {**system, "parameters": {"phase": phase}}} for phase in phases)
    stages = [Map(runner, {**job, "until": {"time": "pi/2"}}, "x", "x") for job in jobs]
    zeros = find_zeros(Shooting(stages, periodic=True), [0.1, 0.9, 0.1, -0.9], operator)
    assert zeros.unique
    assert zeros.enclosure.contains([0, 1, 0, -1]).all() and zeros.enclosure.width.max() < 1e-12


def test_the_uses_of_one_stage_share_a_job():
    logistic = formulas("ax", "a*x*(1 - x)")
    cycle = Shooting([logistic] * 2, periodic=True, parameters=1)
    zeros = find_zeros(cycle, [3.5, 0.4, 0.9])
    assert zeros.unique and zeros.enclosure.contains(["3/7", "6/7"]).all()
    before = len(logistic.runner.jobs)
    image = cycle([4, 0.25, 0.5], 1)
    assert len(logistic.runner.jobs) == before + 1
    jacobian = np.array([[0.1875, 2, -1], [0.25, -1, 0]])
    assert image.value.contains([0.25, 0.75]).all() and image.d1.contains(jacobian).all()
    axes = np.array([[1, 0], [2, 0], [0, 3]])
    local = cycle([0, 0], 1, frame=Frame([4, 0.25, 0.5], axes))
    assert local.d1.contains(jacobian @ axes).all() and local.d1.width.max() < 1e-12


def test_shooting_with_conditions_at_the_end():
    # x'' = x from (0, v) has x(2) = v sinh 2.
    runner, job = Runner(), {"system": {"equations": {"x": "v", "v": "x"}}, "until": {"time": 1}}
    first = Map(runner, {**job, "initial": {"x": 0}}, "v", "xv")
    last = Map(runner, {**job, "outputs": {"miss": "2*x - exp(2) + exp(-2)"}}, "xv", ["miss"])
    zeros = find_zeros(Shooting([first, last], periodic=False), [0, 0, 0])
    assert zeros.unique and zeros.enclosure[0].contains(1)


def test_a_family_holds_the_true_curve_its_slope_and_its_outputs():
    f = formulas("pyz", "y^2 - p", "z*y - 1", "p*y")
    family = follow(f, [2, 1.4, 0.7], Interval(1, 4), tolerance=1e-4)
    assert family.ok and not family.reason
    assert family.nodes[[0, -1], 0].tolist() == [1, 4]
    assert family.distance.hi.max() <= 1e-4
    for share in (0, 0.5, 1):
        start, end = Interval(family.nodes[:-1]), Interval(family.nodes[1:])
        on_polyline = start + share * (end - start)
        p = on_polyline[:, 0]
        y = p.sqrt()
        curve = stack([y, 1 / y], -1)
        assert not family.boxes[:, 1:].disjoint(curve).any()
        assert not (abs(curve - on_polyline[:, 1:]) > family.distance).any()
        assert family.slope.contains(stack([0.5 / y, -0.5 / (p * y)], -1)).all()
        assert not family.values[:, 2].disjoint(p * y).any()
        assert family.derivative_of(f)[1][:, 2].contains(1.5 * y).all()
    assert family.at("9/4").contains(["3/2", "2/3"]).all() and family.at(2).width.max() < 3e-4
    assert not family.at(Interval(3, 4.001)).bounded.any()


def test_pieces_that_are_kept_from_an_earlier_round_stay_in_their_places():
    # The second factor dips between two nodes, so only the pieces near p = 0.3 fail at first.
    f = formulas("py", "(y - p^2)*(1.01 - exp(-(100*p - 30)^2))", "p")
    family = follow(f, [0, 0], Interval(0, 1), pieces=32)
    lengths, p = np.diff(family.nodes[:, 0]), Interval(family.nodes[:, 0])
    assert family.ok and lengths.max() > 3 * lengths.min()
    assert f.runner.jobs[-1].boxes < len(lengths) / 2
    assert family.slope[:, 0].contains(2 * (p[:-1] | p[1:])).all()
    assert family.values[:, 1].contains(p[:-1] | p[1:]).all()
    for ends in (p[:-1], p[1:]):
        assert not family.boxes[:, 1].disjoint(ends**2).any()


def test_a_family_of_cycles_by_shooting():
    cycle = Shooting([formulas("ax", "a*x*(1 - x)")] * 2, periodic=True, parameters=1)
    family = follow(cycle, [3.5, 0.4, 0.9], Interval("3.3", "3.6"), pieces=16)
    assert family.ok and family.at(3.5).contains(["3/7", "6/7"]).all()


def test_no_family_past_a_fold():
    f = formulas("py", "y^2 - p")
    family = follow(f, [1, 1], Interval(-1, 1))
    assert not family.ok and "could not follow" in family.reason
    assert not family.at(0.5).bounded.any()
    assert 0 <= guess_curve(f, [1, 1], -1)[-1, 0] < 1e-3


def test_a_polyline_that_jumps_between_two_curves_is_no_family():
    family = verify_polyline(formulas("py", "y^2 - 1 + 0*p"), [[0, 1], [1, 1], [2, -1], [3, -1]])
    assert family.exists.tolist() == [True, False, True] and not family.joined.any()
    assert not family.ok and "from p = 1 on" in family.reason


def test_pieces_on_different_curves_are_not_joined(monkeypatch):
    # These bounds put the curve at y = -1 in one tube, and at y = 1 in the other.
    pieces = _tubes.chords(np.array([[0.0, 0], [1, 0], [2, 0]]))
    u, d1 = Interval([[-2], [-0.5]], [[0.5], [2]]), Interval([[[0, 1]]] * 2)
    tubes = _tubes.Tubes(pieces, Interval([[1], [-1]]), u, d1, np.ones(2, dtype=bool), "")
    monkeypatch.setattr(_tubes, "enclose", lambda *arguments: tubes)
    family = verify_polyline(formulas("py", "y + 0*p"), pieces.nodes)
    assert family.exists.all() and not family.ok
    assert "at p = 1 the pieces are not shown to meet" in family.reason


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda f: newton(formulas("x", "x", "x"), [1]), "2 equations but only 1"),
        (lambda f: Shooting([], periodic=True), "needs stages"),
        (lambda f: Shooting([f], periodic=True), "has 1 outputs"),
        (lambda f: Shooting([f], periodic=False)([1, 2], 2), "second derivatives"),
        (lambda f: Shooting([f], periodic=False)([1]), "has 2 inputs"),
        (lambda f: follow(f, [0, 0], 1), "more than a point"),
        (lambda f: follow(f, [0, 0], Interval(0, 1), tolerance=0), "tolerance"),
        (lambda f: follow(f, [0, 0], Interval(0, 1), pieces=10**9), "max_pieces"),
        (lambda f: verify_polyline(f, [[1, 1], [0, 0]]), "increasing"),
    ],
)
def test_bad_input(use, words):
    with pytest.raises(ValueError, match=words):
        use(formulas("py", "y - p"))
