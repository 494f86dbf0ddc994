"""The kernels against Arb, on random hybrid systems.

Where a system is nonlinear, Arb's tight bounds for one orbit stand in for the truth.
"""

import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from checking import MULTIPLIER
from flowcert_check import check_box
from flowcert_core.certificate.entries import lasts_until
from flowcert_core.verdicts import Course, Verdict
from kernel_runs import Kernel

TERMS = ["x*y", "sin(x)", "cos(2*y)", "tanh(x - y)", "sin(2*t)", "1/(1 + x^2)", "1"]
LEVELS = ["x", "y", "x + y", "x - y^2", "x^2 + y^2 - 1", "sin(2*t)", "x*y", "sin(2*x) - y"]


def random_job(rng, width):
    def number():
        return f"({rng.randrange(-9, 10)}/13)"

    def term():
        return f"{number()}*{rng.choice(TERMS)}"

    def jump(source):
        resets = {n: rng.choice([f"-{n}/2", f"{n} + {term()}", term()]) for n in "xy"}
        return {
            "when": f"{rng.choice(LEVELS)} + {number()}/2",
            "direction": rng.choice(["up", "down"]),
            "reset": {name: text for name, text in resets.items() if rng.random() < 0.5},
            "to": rng.choice("ab"),
        } | ({"from": source} if source else {})

    modes = {m: {"x": f"y + {term()}", "y": f"-2*x + {term()}"} for m in "ab"}
    system = {"equations": {"x": "0", "y": "0"}, "modes": modes}
    system["jumps"] = [jump(source) for source in ("a", "b", None)]
    corner = {name: Fraction(rng.randrange(-99, 100), 97) for name in "xy"}
    box = {name: [str(lo), str(lo + width)] for name, lo in corner.items()}
    section = {"section": "x - y/3 - 1/50", "crossing": 2, "from_section": False, "max_time": 6}
    more = rng.choice(
        [
            {},
            {"derivatives": 1},
            {"times": ["1/3", "2"], "slices": 3, "ranges": {"r": "x + y"}},
            {"until": section},
            {"until": section, "derivatives": 1},
        ]
    )
    return {"system": system, "mode": "a", "boxes": [box], "until": 4} | more


@pytest.mark.parametrize("seed", [1, 2])
def test_each_orbit_lies_in_the_bounds_of_both(seed):
    rng, seen = random.Random(seed), Counter()
    for width in [0, Fraction(1, 1000), Fraction(1, 20)] * 2 * MULTIPLIER:
        source = random_job(rng, width)
        kernel = Kernel(source)
        problem, box = kernel.job.problem, kernel.job.boxes.exact(0)
        effort = {"from_section": None, "max_bits": 64, "max_steps": 1500}
        results = {}
        for degree in 1, 3:
            found = kernel.enclose(degree, max_steps=2000)
            if not found.failed[0]:
                results[degree] = found.lo[0], found.hi[0], Course(*found.course[0].tolist())
        if width and (whole := check_box(problem, box, **effort)).verdict is not Verdict.FAILED:
            results["arb"] = np.array(whole.lo), np.array(whole.hi), whole.course
        for _ in range((3 if width else 1) * bool(results)):
            point = [lo + (hi - lo) * rng.choice([0, 1, 0, 1, Fraction(1, 3)]) for lo, hi in box]
            orbit = check_box(problem, [(x, x) for x in point], **effort)
            if orbit.verdict is Verdict.FAILED:
                continue
            # A range or a tube must hold all of the orbit's, which Arb's exceeds by very little.
            spans = np.array([c[0] in ("range", "tube") for c in problem.columns])
            spans &= not orbit.course.may_branch
            least = np.where(spans, np.array(orbit.lo) + 1e-6, orbit.hi)
            most = np.where(spans, np.array(orbit.hi) - 1e-6, orbit.lo)
            for engine, (lo, hi, course) in results.items():
                apart = (lo > least) | (hi < most)
                if problem.traced:
                    apart[len(problem.end_columns) :] &= lasts_until(
                        problem, orbit.lo[0], orbit.hi[0]
                    )
                assert not apart.any(), (engine, problem.columns[apart.argmax()], point, source)
                common = course & orbit.course
                assert common.modes and common.least_jumps <= common.most_jumps, (engine, source)
                seen[engine] += orbit.course.least_jumps > 0
    assert seen[1] and seen[3] and seen["arb"]


class Lattice:
    """Small whole rates, levels and resets, so that jumps often come at once."""

    NORMALS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (-1, 0, 0), (2, 0, 0))  # In x, y and t.

    def __init__(self, rng):
        self.rates = [(rng.choice([1, 1, 2]), rng.choice([1, 1, -1]), 1) for _ in range(2)]
        self.jumps = [
            (
                rng.choice(self.NORMALS),
                rng.choice([1, 2]),
                {i: rng.choice([0, 0, -1, 1]) for i in range(2) if rng.random() < 0.4},
                rng.choice([0, 1, None, None]),
                rng.choice([0, 1, None]),
            )
            for _ in range(4)
        ]

    def system(self):
        jumps = [
            {"when": "({})*x + ({})*y + ({})*t - {}".format(*normal, offset), "direction": "up"}
            | {"reset": {"xy"[i]: str(c) for i, c in reset.items()} | {"n": f"n/2 + {k}"}}
            | {key: f"m{m}" for key, m in (("from", source), ("to", target)) if m is not None}
            for k, (normal, offset, reset, source, target) in enumerate(self.jumps)
        ]
        modes = {f"m{m}": {"x": str(a), "y": str(b)} for m, (a, b, _) in enumerate(self.rates)}
        return {"equations": {"x": "0", "y": "0", "n": "0"}, "modes": modes, "jumps": jumps}

    def ends(self, point, end, n=Fraction(0), mode=0, count=0, due=()):
        """Each outcome: x, y and n, the mode, and the number of jumps."""
        if not due:
            waits = {None: end - point[2]}
            for k, (normal, offset, _, source, _) in enumerate(self.jumps):
                level, rate = np.dot(normal, point) - offset, int(np.dot(normal, self.rates[mode]))
                if source in (None, mode) and level < 0 < rate:
                    waits[k] = -level / rate
            wait = min(waits.values())
            point = [
                value + rate * wait for value, rate in zip(point, self.rates[mode], strict=True)
            ]
            due = [k for k in waits if waits[k] == wait]
        for k in due:
            if k is None:
                yield (*point[:2], n), mode, count
                continue
            normal, _, reset, _, target = self.jumps[k]
            target = mode if target is None else target
            still_due = [
                j
                for j in due
                if j is not None
                and np.cross(normal, self.jumps[j][0]).any()
                and not any(self.jumps[j][0][i] for i in reset)
                and self.jumps[j][3] in (None, target)
            ]
            landed = [Fraction(reset.get(i, value)) for i, value in enumerate(point)]
            yield from self.ends(landed, end, n / 2 + k, target, count + 1, still_due)


def test_both_hold_every_order_of_jumps_that_come_at_once():
    rng, seen, end = random.Random(0), Counter(), Fraction(17, 7)
    for _ in range(100 * MULTIPLIER):
        lattice = Lattice(rng)
        source = {"system": lattice.system(), "boxes": [dict.fromkeys("xyn", 0)], "mode": "m0"}
        kernel = Kernel(source | {"until": str(end)})
        problem, box, found = kernel.job.problem, kernel.job.boxes.exact(0), kernel.enclose()
        own = check_box(problem, box, from_section=None, max_bits=64, max_steps=1500)
        results = {} if own.verdict is Verdict.FAILED else {"arb": (own.lo, own.hi, own.course)}
        if not found.failed[0]:
            results["kernel"] = (
                found.lo[0].tolist(),
                found.hi[0].tolist(),
                Course(*found.course[0].tolist()),
            )
        ends = set(lattice.ends([Fraction(0)] * 3, end) if results else ())
        for engine, (lo, hi, course) in results.items():
            for values, mode, count in ends:
                for name, value in zip("xyn", values, strict=True):
                    column = problem.columns.index(("values", name))
                    assert lo[column] <= value <= hi[column], (engine, name, value, source)
                assert course.modes >> mode & 1, (engine, source)
                assert course.least_jumps <= count <= course.most_jumps, (engine, source)
            assert course.may_branch or len(ends) == 1, (engine, source)
            seen[engine] += len(ends) > 1
    assert min(seen["arb"], seen["kernel"]) >= 5
