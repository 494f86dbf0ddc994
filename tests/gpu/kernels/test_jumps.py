"""Hybrid systems, against exact rationals and closed forms."""

import math
import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from flint import arb, ctx

import flowcert
from flowcert_core.verdicts import Reason
from flowcert_gpu.plan import MAY_BRANCH
from kernel_runs import Kernel

BOUNCE = {"when": "h", "direction": "down", "reset": {"v": "-v/2"}}
BALL = {"equations": {"h": "v", "v": "-2"}, "jumps": [BOUNCE]}


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(200):
        yield


def kernel_of(system, box, until, **more):
    return Kernel({"system": system, "boxes": [box], "until": until, **more})


def width_around(kernel, reached):
    """Checks both methods, and returns the widest bound by Taylor models."""
    for degree in 1, 4:
        found, widths = kernel.enclose(degree), []
        for path, values in reached.items():
            ((lo, hi),) = kernel.bounds(found, path)
            assert all(lo <= value <= hi for value in values), (path, degree, lo, hi)
            widths.append(hi - lo)
    return max(widths)


def outcomes(kernel, degree=1):
    """The bits of the modes at the end, and the least and most jumps."""
    return kernel.carry(degree).reports[0, MAY_BRANCH + 1 :][:3].tolist()


def ball(root, time):
    """h and v of the ball that is dropped from root^2."""
    landing, speed = Fraction(root), Fraction(root)
    if time < landing:
        return root**2 - time**2, -2 * time
    while landing + speed <= time:
        landing, speed = landing + speed, speed / 2
    return (time - landing) * (speed - time + landing), speed - 2 * (time - landing)


def test_bounces_cost_a_point_few_digits():
    kernel = kernel_of(BALL, {"h": 1, "v": 0}, "2.9")
    h, v = ball(1, Fraction("2.9"))
    assert width_around(kernel, {"values.h": [h], "values.v": [v]}) < 1e-12
    assert outcomes(kernel) == [1, 5, 5]


def test_a_model_serves_each_cell_across_jumps():
    roots = [1 + Fraction(k, 128) for k in range(5)]
    job = {"system": BALL, "until": "2.3"}
    whole = Kernel(job | {"boxes": [{"h": [1, str(roots[-1] ** 2)], "v": [0, 1e-9]}]})
    points = Kernel(job | {"boxes": [{"h": str(root**2), "v": 0} for root in roots]})
    cells = whole.enclose_cells(6, points.boxes)
    for root, (lo, hi) in zip(roots, whole.bounds(cells, "values.v"), strict=True):
        assert lo <= ball(root, Fraction("2.3"))[1] <= hi and hi - lo < 1e-7


def test_only_some_orbits_have_jumped():
    kernel = kernel_of(BALL, {"h": ["0.81", "1.21"], "v": 0}, 1)
    ends = [ball(Fraction(root), Fraction(1)) for root in ("0.9", "0.99", "1", "1.01", "1.1")]
    width_around(kernel, {"values.h": [h for h, _ in ends], "values.v": [v for _, v in ends]})
    assert outcomes(kernel) == outcomes(kernel, 4) == [1, 0, 1]


def test_zeno_is_named_with_its_time():
    found = kernel_of(BALL, {"h": 1, "v": 0}, 4).enclose()
    assert found.reason[0] == Reason.ZENO and 2.9999 < found.time[0] <= 3
    box = flowcert.run({"system": BALL, "boxes": [{"h": 1, "v": 0}], "until": 4}).box(0)
    assert box["verdict"] == "failed" and "Zeno" in box["reason"] and "t = 3" in box["reason"]


@pytest.mark.parametrize("speed", [1, [0.999, 1.001]])
def test_a_touch_may_fire_or_not(speed):
    mark = {"when": "x - 1", "direction": "up", "reset": {"n": "n + 1"}}
    system = {"equations": {"x": "v", "v": "-x", "n": "0"}, "jumps": [mark]}
    kernel = kernel_of(system, {"x": 0, "v": speed, "n": 0}, 3)
    width_around(kernel, {"values.n": [0, 1], "values.x": [arb(3).sin()]})
    assert kernel.carry().reports[0, MAY_BRANCH] == 1


def test_an_orbit_that_grazes_a_wall_does_not_chatter():
    wall = {"when": "x - 1", "direction": "up", "reset": {"v": "-v/2"}}
    kernel = kernel_of({"equations": {"x": "v", "v": "-x"}, "jumps": [wall]}, {"x": 0, "v": 1}, 3)
    assert width_around(kernel, {"values.x": [arb(3).sin()]}) < 1e-5
    assert outcomes(kernel) == [1, 0, 1]


def test_two_crossings_within_one_step_are_seen():
    mark = {"when": "(t - 1)^2 - 1e-12", "direction": "down", "reset": {"n": "t"}}
    kernel = kernel_of({"equations": {"n": "0"}, "jumps": [mark]}, {"n": 0}, 3)
    assert width_around(kernel, {"values.n": [1 - Fraction(1, 10**6)]}) < 1e-9


def test_competing_guards_give_both_outcomes():
    jumps = [
        {"from": "a", "to": "b", "when": "x - 1", "direction": "up"},
        {"from": "a", "to": "c", "when": "t - 1", "direction": "up"},
    ]
    modes = {"a": {}, "b": {"x": "2"}, "c": {"x": "-1"}}
    system = {"equations": {"x": "1"}, "modes": modes, "jumps": jumps}
    tie = kernel_of(system, {"x": 0}, 2, mode="a")
    width_around(tie, {"values.x": [0, 3]})
    assert outcomes(tie) == [6, 1, 1]
    assert outcomes(kernel_of(system, {"x": 1e-9}, 2, mode="a")) == [2, 1, 1]


def test_jumps_that_come_together_are_all_made():
    jumps = [
        {"when": "a - 1", "direction": "up", "reset": {"a": "0", "x": "x + 1"}},
        {"when": "b - 2", "direction": "up", "reset": {"b": "0", "x": "x + 10"}},
    ]
    system = {"equations": {"a": "1", "b": "1", "x": "0"}, "jumps": jumps}
    kernel = kernel_of(system, {"a": 0, "b": 0, "x": 0}, 40.5)
    assert width_around(kernel, {"values.x": [240]}) < 1e-9


def test_the_second_of_two_jumps_fires_though_the_first_turns_the_flow():
    jumps = [
        {"when": "t - 1", "direction": "up", "reset": {"v": "-v"}},
        {"when": "x - 1", "direction": "up", "reset": {"c": "v"}},
    ]
    system = {"equations": {"x": "v", "v": "0", "c": "0"}, "jumps": jumps}
    width_around(kernel_of(system, {"x": 0, "v": 1, "c": 0}, 2), {"values.c": [-1, 1]})


def test_a_level_that_fires_while_falling_can_come_back():
    """In one order x is 1 at t = 1 and again at t = 2, and c gains 3 and then 1."""
    jumps = [
        {"from": "a", "to": "b", "when": "t - 1", "direction": "up", "reset": {"v": "-v"}},
        {"when": "x - 1", "direction": "up", "reset": {"c": "c + 2*v^2 - v"}},
    ]
    modes = {"a": {}, "b": {"v": "2"}}
    system = {"equations": {"x": "v", "v": "0", "c": "0"}, "modes": modes, "jumps": jumps}
    width_around(kernel_of(system, {"x": 0, "v": 1, "c": 0}, 3, mode="a"), {"values.c": [2, 4]})


def test_jumps_whose_order_matters_are_not_unique_and_come_once():
    jumps = [
        {"when": "t - 1", "direction": "up", "reset": {"c": "c + 1"}},
        {"when": "x - 1", "direction": "up", "reset": {"c": "2*c"}},
    ]
    system = {"equations": {"x": "1", "c": "0"}, "jumps": jumps}
    for first, reached in (0, [3, 4]), (0.125, [3]):
        kernel = kernel_of(system, {"x": first, "c": 1}, 2)
        width_around(kernel, {"values.c": reached})
        assert kernel.carry().reports[0, MAY_BRANCH] == len(reached) - 1


def test_a_jump_at_the_end_time_still_ends():
    jump = {"when": "t - 1", "direction": "up", "reset": {"x": "5"}}
    system = {"equations": {"x": "1"}, "jumps": [jump]}
    assert width_around(kernel_of(system, {"x": 0}, 1), {"values.x": [1, 5]}) < 4 + 1e-9


def test_one_surface_in_two_spellings_is_reached_once():
    jumps = [
        {"from": "a", "when": "exp(x - 1) - 1", "direction": "up", "reset": {"n": "1"}},
        {"from": "a", "to": "b", "when": "x - 1", "direction": "up"},
    ]
    system = {"equations": {"x": "1", "n": "0"}, "modes": {"a": {}, "b": {}}, "jumps": jumps}
    assert outcomes(kernel_of(system, {"x": 0, "n": 0}, 2, mode="a"))[0] == 3


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("direction", "half_turns"), [("up", 2), ("down", 1), ("any", 1)])
def test_a_section_has_its_direction_as_t_increases(way, direction, half_turns):
    system = {"equations": {"x": "v", "v": "0"}, "modes": {"held": {"v": "-x"}, "free": {}}}
    until = {"section": "x", "direction": direction, "max_time": 9 * way, "from_section": True}
    kernel = kernel_of(system, {"x": 0, "v": 1}, until, mode="held")
    assert width_around(kernel, {"time": [way * half_turns * arb.pi()]}) < 1e-12


def test_a_guard_must_be_reached_to_fire():
    count = {"when": "x", "direction": "up", "reset": {"n": "n + 1"}}
    system = {"equations": {"x": "v", "v": "-x", "n": "0"}, "jumps": [count]}
    assert width_around(kernel_of(system, {"x": 0, "v": 1, "n": 0}, 13), {"values.n": [2]}) < 1e-12
    astride = kernel_of(system, {"x": [-0.01, 0.01], "v": 1, "n": 0}, 1)
    width_around(astride, {"values.n": [0, 1]})


def test_a_level_that_sinks_from_its_guard_and_returns_fires():
    count = {"when": "x", "direction": "up", "reset": {"n": "t"}}
    system = {"equations": {"x": "t^2 - t", "n": "0"}, "jumps": [count]}
    assert width_around(kernel_of(system, {"x": 0, "n": 0}, 2), {"values.n": [1.5]}) < 1e-12


def test_resets_read_the_states_before_the_jump():
    swap = {"when": "t - 1", "direction": "up", "reset": {"x": "y", "y": "x*t"}}
    kernel = kernel_of({"equations": {"x": "1", "y": "0"}, "jumps": [swap]}, {"x": 1, "y": 5}, 2)
    assert width_around(kernel, {"values.x": [6], "values.y": [2]}) < 1e-13


def test_an_uncertain_time_of_many_steps():
    stop = {"from": "go", "to": "rest", "when": "t - s", "direction": "up"}
    modes = {"go": {}, "rest": {"x": "0", "v": "0"}}
    system = {"equations": {"x": "v", "v": "-x"}, "modes": modes, "jumps": [stop]}
    job = {"system": system, "until": 9, "mode": "go"}
    whole = Kernel(job | {"boxes": [{"x": [0, 1e-9], "v": [1, 1.00001], "s": [0.5, 2.5]}]})
    times = np.linspace(0.5, 2.5, 17).tolist()
    points = Kernel(job | {"boxes": [{"x": 0, "v": 1, "s": s} for s in times]})
    cells = whole.enclose_cells(4, points.boxes, order=5, tolerance=1e-8)
    for time, (lo, hi) in zip(times, whole.bounds(cells, "values.v"), strict=True):
        assert lo <= arb(time).cos() <= hi


def test_landings_of_many_steps_differ_in_their_slopes():
    """x is k exp(2 s - s^2) once it has stopped, which is largest in the middle of the passage."""
    stop = {"from": "go", "to": "rest", "when": "t - s", "direction": "up"}
    system = {
        "equations": {"x": "(2 - 2*t)*x"},
        "modes": {"go": {}, "rest": {"x": "0"}},
        "jumps": [stop],
    }
    kernel = kernel_of(system, {"x": [-1, 1], "s": [0.5, 1.5]}, 2, mode="go")
    found = kernel.enclose(2, order=3, tolerance=1e-8)
    ((lo, hi),) = kernel.bounds(found, "values.x")
    assert lo <= -arb(1).exp() and arb(1).exp() <= hi


def test_a_disturbance_moves_the_time_of_a_jump():
    system = {
        "equations": {"x": "u", "y": "0"},
        "disturbances": {"u": ["0.99", "1.01"]},
        "jumps": [{"when": "x - 1", "direction": "up", "reset": {"y": "t"}}],
    }
    kernel = kernel_of(system, {"x": 0, "y": 0}, 2)
    reached = {"values.y": [Fraction(100, 99), Fraction(100, 101)], "values.x": [1.9801, 2.0199]}
    assert width_around(kernel, reached) < 0.07


@pytest.mark.parametrize("high", ["1", "1.0201"])
def test_ranges_times_and_slices(high):
    times = [Fraction(k, 8) for k in range(22)]
    more = {"ranges": {"v": "v"}, "times": list(map(str, times)), "slices": 21}
    kernel = kernel_of(BALL, {"h": [1, high], "v": 0}, "21/8", **more)
    roots = [Fraction(1), Fraction("1.005"), Fraction("1.01")][: 1 if high == "1" else 3]
    reached = {f"at.h.{k}": [ball(root, t)[0] for root in roots] for k, t in enumerate(times)}
    assert width_around(kernel, reached) < (1e-12 if high == "1" else 0.05)
    for i, name in enumerate("hv"):
        reached = {
            f"tube.{name}.{k}": [ball(r, t + Fraction(j, 64))[i] for r in roots for j in range(9)]
            for k, t in enumerate(times[:-1])
        }
        assert width_around(kernel, reached) < (0.26, 3.3)[i]
    assert width_around(kernel, {"range.v": [-2 * roots[-1], roots[-1]]}) < 3.1


def test_a_failed_box_keeps_its_entries_up_to_the_failure():
    kernel = kernel_of(BALL, {"h": 1, "v": 0}, 4, times=[1.5, 3.5])
    found = kernel.enclose()
    ((lo, hi),), ((unknown, _),) = (kernel.bounds(found, f"at.h.{k}") for k in (0, 1))
    assert lo <= 0.25 <= hi and math.isnan(unknown)


@pytest.mark.parametrize(
    ("until", "time", "speed"),
    [
        ({"section": "v", "direction": "down", "crossing": 2}, 2.25, 0),
        ({"section": "h", "direction": "down", "crossing": 2}, 2, -1),
        ({"section": "h - 3/16", "direction": "any", "crossing": 3}, 1.75, -0.5),
    ],
)
def test_sections(until, time, speed):
    until |= {"max_time": 2.9} | ({"from_section": True} if until["section"] == "v" else {})
    kernel = kernel_of(BALL, {"h": 1, "v": 0}, until)
    assert width_around(kernel, {"time": [time], "values.v": [speed]}) < 1e-12


def test_a_section_that_is_not_reached():
    until = {"section": "h - 2", "max_time": 2.6}
    assert kernel_of(BALL, {"h": 1, "v": 0}, until).enclose().reason[0] == Reason.NO_CROSSING


def test_derivatives_pass_through_a_jump():
    # After one bounce, with r = sqrt(h): h = (t - r)(2 r - t), and v = 3 r - 2 t.
    kernel = kernel_of(BALL, {"h": 1, "v": 0}, 1.25, derivatives=1)
    assert width_around(kernel, {"d1.h.h": [-0.125], "d1.v.h": [1.5]}) < 1e-12
    wide = kernel_of(BALL, {"h": [1, "1.0201"], "v": 0}, 1.25, derivatives=1)
    assert width_around(wide, {"d1.v.h": [1.5, Fraction(150, 101)]}) < 0.02
    at_the_jump = kernel_of(BALL, {"h": 1, "v": 0}, 1, derivatives=1)
    assert at_the_jump.enclose().reason[0] == Reason.DERIVATIVE_UNDEFINED


def test_claims_may_name_the_mode():
    jumps = [{"from": "up", "to": "down", "when": "x - 1", "direction": "up", "reset": {"x": "5"}}]
    system = {"equations": {"x": "1"}, "modes": {"up": {}, "down": {"x": "-1"}}, "jumps": jumps}
    job = {"system": system, "boxes": [{"x": [0, 0.1]}], "until": 2, "mode": "up"}
    for key, condition, verdict in [
        ("claims", "mode(down)", "proved"),
        ("claims", "mode(up)", "refuted"),
        ("always", "mode(down) or x < 1.01", "proved"),
        ("always", "x < 4.99", "refuted"),
        ("eventually", "mode(down) and x > 4.9", "proved"),
        ("eventually", "2 < x < 3", "refuted"),
    ]:
        assert flowcert.run(job | {key: [condition]}).verdict == verdict, condition


def test_a_reset_that_is_undefined():
    system = BALL | {"jumps": [BOUNCE | {"reset": {"v": "sqrt(v)"}}]}
    assert kernel_of(system, {"h": 1, "v": 0}, 2).enclose().reason[0] == Reason.JUMP_UNDEFINED


class Automaton:
    """Each mode has constant rates for x and y, and z' = x. Guards and resets are affine."""

    def __init__(self, rng):
        def number():
            return Fraction(rng.randrange(-12, 13), 8)

        self.rates = [(number(), number()) for _ in range(3)]
        self.jumps = [
            (source, rng.randrange(3), [number() for _ in "xyt1"], [number() for _ in "xy1xy1"])
            for source in (0, 0, 1, 1, 2, 2)
        ]

    def system(self):
        def affine(numbers, names):
            return " + ".join(f"({c})*{name}" for c, name in zip(numbers, names, strict=True))

        jumps = [
            {"from": f"m{source}", "to": f"m{target}", "when": affine(level, "xyt1")}
            | {"direction": "up", "reset": {"x": affine(r[:3], "xy1"), "y": affine(r[3:], "xy1")}}
            for source, target, level, r in self.jumps
        ]
        modes = {f"m{m}": {"x": str(a), "y": str(b)} for m, (a, b) in enumerate(self.rates)}
        return {"equations": {"x": "0", "y": "0", "z": "x"}, "modes": modes, "jumps": jumps}

    def end(self, x, y, duration):
        """The states, the mode and the number of jumps; None after too many."""
        t, z, mode = Fraction(0), Fraction(0), 0
        for count in range(30):
            (dx, dy), wait, chosen = self.rates[mode], duration - t, None
            for source, target, (a, b, c, d), reset in self.jumps:
                level, rate = a * x + b * y + c * t + d, a * dx + b * dy + c
                if source == mode and level < 0 < rate and -level / rate < wait:
                    wait, chosen = -level / rate, (target, reset)
            x, y, z, t = x + dx * wait, y + dy * wait, z + (x + dx * wait / 2) * wait, t + wait
            if chosen is None:
                return (x, y, z), mode, count
            mode, r = chosen
            x, y = r[0] * x + r[1] * y + r[2], r[3] * x + r[4] * y + r[5]
        return None


@pytest.mark.parametrize("seed", range(4))
def test_random_piecewise_linear_systems(seed):
    rng, enclosed, jumped, parted = random.Random(seed), 0, 0, 0
    for width in [Fraction(0), Fraction(1, 1000), Fraction(1, 4)] * 15:
        automaton = Automaton(rng)
        x, y = (Fraction(rng.randrange(-99, 100), 97) for _ in "xy")
        box = {"x": [str(x), str(x + width)], "y": [str(y), str(y + width)], "z": 0}
        kernel = kernel_of(automaton.system(), box, 8, mode="m0")
        starts = product(*([first + width * k / 3 for k in range(4)] for first in (x, y)))
        ends = list(filter(None, (automaton.end(*start, 8) for start in starts)))
        for degree in 1, 3:
            found = kernel.enclose(degree, max_steps=3000)
            if found.failed[0]:
                continue
            modes, least, most = outcomes(kernel, degree)
            for states, mode, count in ends:
                assert int(modes) >> mode & 1 and least <= count <= most
                for name, value in zip("xyz", states, strict=True):
                    ((lo, hi),) = kernel.bounds(found, f"values.{name}")
                    assert lo <= value <= hi
            enclosed, jumped, parted = enclosed + 1, jumped + (most > 1), parted + (least < most)
    assert enclosed >= 72 and jumped >= 10 and parted >= 1


def test_a_box_does_not_feel_its_neighbours():
    boxes = [{"h": [h, h + 0.02], "v": 0} for h in np.linspace(0.7, 1.5, 11).tolist()]
    kernel = Kernel({"system": BALL, "boxes": boxes, "until": 2, "slices": 5, "ranges": {"h": "h"}})
    for degree in 1, 3:
        found = kernel.enclose(degree)
        for row in range(len(boxes)):
            alone = kernel.enclose(degree, kernel.boxes[row : row + 1], target="portable")
            assert alone.lo.tobytes() == found.lo[row].tobytes()


@pytest.mark.parametrize(
    ("system", "more", "cause"),
    [
        ({"modes": {"a": {}}}, {}, "give the first mode"),
        ({}, {"mode": "a"}, "unknown mode"),
        ({"modes": {"a": {"w": "1"}}}, {"mode": "a"}, "not a state"),
        ({"jumps": [BOUNCE | {"to": "b"}]}, {}, r"jumps\[0\].to: unknown mode"),
        ({"jumps": [BOUNCE | {"reset": {"w": "1"}}]}, {}, "not a state"),
        ({"jumps": [{"when": "h"}]}, {}, '"direction" is missing'),
        ({"jumps": [BOUNCE | {"when": "2"}]}, {}, "never reaches 0"),
        ({"jumps": [BOUNCE] * 33}, {}, "the limit is 32"),
        ({}, {"claims": ["mode(a)"]}, "unknown mode"),
        ({}, {"until": -1}, "backward in time"),
        ({}, {"derivatives": 2}, "second derivatives"),
    ],
)
def test_refusals_name_the_cause(system, more, cause):
    with pytest.raises(flowcert.InvalidJob, match=cause):
        Kernel({"system": BALL | system, "boxes": [{"h": 1, "v": 0}], "until": 1} | more)
