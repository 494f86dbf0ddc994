"""Hybrid systems in Arb, against exact rationals and closed forms."""

import math
from fractions import Fraction

import pytest
from flint import arb

from checking import bound, check
from flowcert_check import audit_point
from flowcert_core.job.job import load_job
from flowcert_core.verdicts import Course, Reason, Verdict

BOUNCE = {"when": "h", "direction": "down", "reset": {"v": "-v/2"}}
BALL = {"equations": {"h": "v", "v": "-2"}, "jumps": [BOUNCE]}
SPRING = {"x": "v", "v": "-x", "n": "0"}


def up(when, **reset):
    return {"when": when, "direction": "up", "reset": reset}


class Run:
    def __init__(self, system, box, until, **more):
        self.job = load_job({"system": system, "boxes": [box], "until": until, **more})
        self.checked = check(self.job, max_bits=96)
        self.course, self.reason = self.checked.course, self.checked.reason

    def width_around(self, reached):
        assert self.checked.verdict is not Verdict.FAILED, self.reason
        widths = []
        for path, values in reached.items():
            column = self.job.problem.columns.index(tuple(path.split(".")))
            lo, hi = self.checked.lo[column], self.checked.hi[column]
            if column < len(self.checked.digits) and not isinstance(values[0], arb):
                lo, hi = bound(self.job, self.checked, path)
            assert all(lo <= value <= hi for value in values), (path, float(lo), float(hi))
            widths.append(hi - lo)
        return max(widths)


def ball(root, time):
    """h and v of the ball that is dropped from root^2."""
    root, time = Fraction(root), Fraction(time)
    landing = speed = root
    if time < landing:
        return root**2 - time**2, -2 * time
    while landing + speed <= time:
        landing, speed = landing + speed, speed / 2
    return (time - landing) * (speed - time + landing), speed - 2 * (time - landing)


def balls(roots, time):
    heights, speeds = zip(*(ball(root, time) for root in roots), strict=True)
    return {"values.h": heights, "values.v": speeds}


def test_bounces_cost_a_point_few_digits():
    run = Run(BALL, {"h": 1, "v": 0}, "2.9")
    assert run.width_around(balls([1], "2.9")) < 1e-20
    assert run.course == Course(0, 0, 5, 5)
    audit = audit_point(
        run.job.problem, [Fraction(1), Fraction(0)], from_section=None, max_steps=500
    )
    assert audit.lo[1] <= ball(1, "2.9")[0] <= audit.hi[1] < audit.lo[1] + 1e-9


def test_a_box_keeps_its_shape_through_jumps():
    run = Run(BALL, {"h": [1, "1.0201"], "v": 0}, "2.3")
    assert run.width_around(balls([1, "1.005", "1.01"], "2.3")) < 0.05


def test_only_some_orbits_have_jumped():
    run = Run(BALL, {"h": ["0.81", "1.21"], "v": 0}, 1)
    assert run.width_around(balls(["0.9", "0.99", 1, "1.01", "1.1"], 1)) < 3.2
    assert run.course == Course(0, 0, 0, 1)


@pytest.mark.parametrize("height", [1, [1, 1.01]])
def test_zeno_ends_quickly_and_keeps_the_entries_before_it(height):
    run = Run(BALL, {"h": height, "v": 0}, 4, times=[1.5, 3.5])
    assert run.reason is Reason.ZENO and run.checked.steps < 2000
    assert abs(run.checked.reason_time - 3) < (1e-5 if height == 1 else 0.2)
    first, second = (run.job.problem.columns.index(("at", "h", k)) for k in "01")
    assert run.checked.lo[first] <= 0.25 <= run.checked.hi[first]
    assert math.isnan(run.checked.lo[second])


@pytest.mark.parametrize("speed", [1, [0.999, 1.001]])
def test_a_touch_may_fire_or_not(speed):
    run = Run(
        {"equations": SPRING, "jumps": [up("x - 1", n="n + 1")]}, {"x": 0, "v": speed, "n": 0}, 3
    )
    run.width_around({"values.n": [0, 1], "values.x": [arb(3).sin()]})
    assert run.course == Course(1, 0, 0, 1)


def test_two_crossings_within_one_step_are_seen():
    run = Run({"equations": {"n": "0"}, "jumps": [up("1e-12 - (t - 1)^2", n="t")]}, {"n": 0}, 3)
    assert run.width_around({"values.n": [1 - Fraction(1, 10**6)]}) < 1e-15


def test_competing_guards_give_both_outcomes():
    jumps = [up("x - 1") | {"from": "a", "to": "b"}, up("t - 1") | {"from": "a", "to": "c"}]
    modes = {"a": {}, "b": {"x": "2"}, "c": {"x": "-1"}}
    system = {"equations": {"x": "1"}, "modes": modes, "jumps": jumps}
    tie = Run(system, {"x": 0}, 2, mode="a")
    tie.width_around({"values.x": [0, 3]})
    assert tie.course == Course(1, 6, 1, 1)
    assert Run(system, {"x": 1e-9}, 2, mode="a").course == Course(0, 2, 1, 1)


def test_jumps_that_come_together_are_all_made_in_either_order():
    jumps = [up("a - 1", a="0", x="x + 1"), up("b - 2", b="0", x="x + 10")]
    system = {"equations": {"a": "1", "b": "1", "x": "0"}, "jumps": jumps}
    run = Run(system, {"a": 0, "b": 0, "x": 0}, 10.5)
    assert run.width_around({"values.x": [60]}) < 1e-15 and run.course[2:] == (15, 15)
    system["jumps"] = [up("a - 1", x="x + 1"), up("b - 1", x="2*x")]
    assert Run(system, {"a": 0, "b": 0, "x": 1}, 2).width_around({"values.x": [3, 4]}) < 1.001


def test_the_second_of_two_jumps_fires_though_the_first_turns_its_level_back():
    jumps = [up("a - 1", v="-1", x="x + 1"), up("b - 1", x="2*x")]
    system = {"equations": {"a": "1", "b": "v", "v": "0", "x": "0"}, "jumps": jumps}
    run = Run(system, {"a": 0, "b": 0, "v": 1, "x": 1}, 2)
    run.width_around({"values.x": [3, 4]})
    assert run.course.most_jumps == 2


@pytest.mark.parametrize("second", ["2*x - 2", "x^3 - 1"])
def test_of_two_jumps_on_one_surface_only_one_need_fire(second):
    jumps = [up("x - 1", n="n + 1"), up(second, n="n + 10")]
    run = Run({"equations": {"x": "1", "n": "0"}, "jumps": jumps}, {"x": 0, "n": 0}, 2)
    run.width_around({"values.n": [1, 10]})


def test_a_guard_must_be_reached_to_fire():
    system = {"equations": SPRING, "jumps": [up("x", n="n + 1")]}
    assert Run(system, {"x": 0, "v": 1, "n": 0}, 13).width_around({"values.n": [2]}) < 1e-15
    Run(system, {"x": [-0.01, 0.01], "v": 1, "n": 0}, 1).width_around({"values.n": [0, 1]})
    system["jumps"] = [up("x - 0.1", n="n + 1")]
    assert Run(system, {"x": "0.1", "v": 1, "n": 0}, 1).course == Course(0, 0, 0, 0)


def test_a_level_that_sinks_from_its_guard_and_returns_fires():
    system = {"equations": {"x": "t^2 - t", "n": "0"}, "jumps": [up("x", n="t")]}
    assert Run(system, {"x": 0, "n": 0}, 2).width_around({"values.n": [1.5]}) < 1e-15


def test_resets_read_the_states_before_the_jump():
    system = {"equations": {"x": "1", "y": "0"}, "jumps": [up("t - 1", x="y", y="x*t")]}
    assert Run(system, {"x": 1, "y": 5}, 2).width_around({"values.x": [6], "values.y": [2]}) < 1e-15


def test_an_uncertain_time_of_many_steps():
    modes = {"go": {}, "rest": {"x": "0", "v": "0"}}
    system = {"equations": SPRING, "modes": modes, "jumps": [up("t - s") | {"to": "rest"}]}
    run = Run(system, {"x": 0, "v": 1, "n": 0, "s": [0.5, 6.5]}, 9, mode="go")
    assert run.width_around({"values.v": [arb(k / 4).cos() for k in range(2, 27)]}) < 4


def test_a_disturbance_moves_the_time_of_a_jump():
    system = {"equations": {"x": "u", "y": "0"}, "jumps": [up("x - 1", y="t")]}
    run = Run(system | {"disturbances": {"u": ["0.99", "1.01"]}}, {"x": 0, "y": 0}, 2)
    reached = {"values.y": [Fraction(100, 99), Fraction(100, 101)], "values.x": [1.9801, 2.0199]}
    assert run.width_around(reached) < 0.1


@pytest.mark.parametrize("roots", [["1"], ["1", "1.005", "1.01"]])
def test_ranges_times_and_slices(roots):
    times, top = [Fraction(k, 8) for k in range(22)], Fraction(roots[-1])
    more = {"ranges": {"v": "v", "h": "h"}, "times": list(map(str, times)), "slices": 21}
    run = Run(BALL, {"h": [1, str(top**2)], "v": 0}, "21/8", **more)
    reached = {f"at.h.{k}": [ball(root, t)[0] for root in roots] for k, t in enumerate(times)}
    assert run.width_around(reached) < (1e-15 if top == 1 else 0.03)
    for i, name in enumerate("hv"):
        reached = {
            f"tube.{name}.{k}": [ball(r, t + Fraction(j, 64))[i] for r in roots for j in range(9)]
            for k, t in enumerate(times[:-1])
        }
        assert run.width_around(reached) < (0.27, 3.3)[i]
    assert run.width_around({"range.v": [-2 * top, top]}) < 3.1
    assert run.width_around({"range.h": [0, top**2]}) < top**2 + 1e-3


@pytest.mark.parametrize(
    ("until", "time", "speed", "jumps"),
    [
        ({"section": "v", "direction": "down", "crossing": 2, "from_section": True}, 2.25, 0, 2),
        ({"section": "h", "direction": "down", "crossing": 2}, 2, -1, 1),
        ({"section": "h - 3/16", "direction": "any", "crossing": 3}, 1.75, -0.5, 1),
    ],
)
def test_sections(until, time, speed, jumps):
    run = Run(BALL, {"h": 1, "v": 0}, until | {"max_time": 2.9})
    assert run.width_around({"time": [time], "values.v": [speed]}) < 1e-15
    assert run.course == Course(0, 0, jumps, jumps)


def test_a_box_astride_the_section_leaves_out_its_first_passage():
    until = {"section": "v", "direction": "down", "max_time": 2.9}
    run = Run(BALL, {"h": 1, "v": [-1e-3, 1e-3]}, until)
    assert run.width_around({"time": [1.5]}) < 2e-3


def test_derivatives_pass_through_a_jump():
    # After one bounce, with r = sqrt(h): h = (t - r)(2 r - t), and v = 3 r - 2 t.
    run = Run(BALL, {"h": 1, "v": 0}, 1.25, derivatives=1)
    assert run.width_around({"d1.h.h": [-0.125], "d1.v.h": [1.5]}) < 1e-15
    wide = Run(BALL, {"h": [1, "1.0201"], "v": 0}, 1.25, derivatives=1)
    assert wide.width_around({"d1.v.h": [1.5, Fraction(150, 101)]}) < 0.05
    # Here h + v - 1/4 falls at the rate 2, and rises by 7/2 for each unit of r.
    until = {"section": "h - 1/4 + v", "direction": "down", "crossing": 2, "max_time": 2.9}
    assert (
        Run(BALL, {"h": 1, "v": 0}, until, derivatives=1).width_around({"d1.t.h": [0.875]}) < 1e-15
    )


@pytest.mark.parametrize(
    ("jump", "box", "until", "more", "reason"),
    [
        ({}, {}, {"section": "h - 2", "max_time": 2.6}, {}, Reason.NO_CROSSING),
        ({"reset": {"v": "sqrt(v)"}}, {}, 2, {}, Reason.JUMP_UNDEFINED),
        ({"when": "log(h) + 100"}, {"h": -1}, 2, {}, Reason.JUMP_UNDEFINED),
        ({}, {}, 1, {"derivatives": 1}, Reason.DERIVATIVE_UNDEFINED),
        ({}, {"h": 0, "v": -1}, 1, {"derivatives": 1}, Reason.DERIVATIVE_UNDEFINED),
    ],
)
def test_failures_name_their_cause(jump, box, until, more, reason):
    system = BALL | {"jumps": [BOUNCE | jump]}
    assert Run(system, {"h": 1, "v": 0} | box, until, **more).reason is reason


@pytest.mark.parametrize(
    ("until", "key", "condition", "verdict"),
    [
        (2, "claims", "mode(down)", "PROVED"),
        (2, "claims", "mode(up)", "REFUTED"),
        (2, "always", "mode(down) or x <= 1", "PROVED"),
        (2, "always", "x < 4.99", "REFUTED"),
        (2, "eventually", "mode(down) and x > 4.9", "PROVED"),
        (2, "eventually", "2 < x < 3", "REFUTED"),
        (0, "claims", "mode(up)", "PROVED"),
        # Half of the orbits have jumped by then.
        (0.95, "claims", "mode(down)", "UNDECIDED"),
        (0.95, "always", "x < 4", "UNDECIDED"),
        (0.95, "eventually", "x > 4", "UNDECIDED"),
    ],
)
def test_conditions_hold_for_every_orbit_or_are_open(until, key, condition, verdict):
    jumps = [up("x - 1", x="5") | {"from": "up", "to": "down"}]
    system = {"equations": {"x": "1"}, "modes": {"up": {}, "down": {"x": "-1"}}, "jumps": jumps}
    run = Run(system, {"x": [0, 0.1]}, until, mode="up", **{key: [condition]})
    assert run.checked.verdict.name == verdict


def test_modes_without_jumps_may_run_backward():
    run = Run(
        {"equations": {"x": "1"}, "modes": {"a": {}, "b": {"x": "t"}}}, {"x": 0}, -2, mode="b"
    )
    assert run.width_around({"values.x": [2]}) < 1e-15 and run.course == Course(0, 2, 0, 0)
