"""The kernels against Arb, on random nonlinear hybrid systems.

Arb's bounds for one orbit are far tighter than any for a box, so they stand in for the truth.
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


@pytest.mark.parametrize("seed", range(1, 2 * MULTIPLIER + 1))
def test_each_orbit_lies_in_the_bounds_of_both(seed):
    rng, seen = random.Random(seed), Counter()
    for width in [0, Fraction(1, 1000), Fraction(1, 20)] * 2:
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
