"""Why the thesis's table of localization intervals cannot be stated on the section g = 0.

Its ends are the cube roots of n and n + 1, rounded outward to 240ths. That leaves no room for the
swing of L near the perihelion, which the section sees.
"""

from fractions import Fraction

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Bools, stack
from flowcert_proofs.theorems._comet import _elements as elements
from flowcert_proofs.theorems._comet import _minimal

# The lower ends in the thesis, in 240ths, from n = 14.
_FEET = (578, 591, 604, 617, 628, 640, 651, 662, 672, 682, 692, 701, 710, 719, 728, 737, 745)
FEET = {n: Fraction(foot, 240) for n, foot in enumerate(_FEET, 14)}
TOP_25 = "2.9625"

_L = 1
_RETURNS_FROM_PERIHELION = (1, -1)


def remark_feet_too_high(proof: Proof, runner: Runner, mu: str, periods: list[int]) -> None:
    """At a perihelion in line with Jupiter, l = g = 0, and L is well below its usual value."""
    cells = stack([0, Interval([FEET[n] for n in periods])], axis=-1)
    job = {
        "system": elements.system(mu),
        "initial": elements.ON_SURFACE,
        "until": {"time": "2*pi"},
        "outputs": {"turns": "(start(g) - g)/(2*pi)"},
    }
    starts = elements.on_surface(runner, mu, 0, cells, rounds=2)
    extra = Map(runner, job, ["g", "L", "d"], ["turns"])(starts).value[:, 0] - np.array(periods)
    proof.remark(
        "The thesis's intervals do not follow on the section g = 0. From l = 0 at the lower end of "
        "each, l makes less than one turn in n returns, against its inequality (5.4)",
        extra > 0,
        extra_returns=extra,
    )


def remark_top_too_low(
    proof: Proof, runner: Runner, mu: str, n: int, top: str, strip: Interval
) -> None:
    """`strip` must hold L at the aphelion of each revolution of just n + 1 turns."""

    def not_periodic(starts: Interval) -> Bools:
        def after_one(output: str) -> Interval:
            revolution = _minimal.from_aphelion(runner, mu, {"time": "3*pi"}, output)
            return revolution(starts).value[:, 0]

        # These are the turns if L comes back, and they vary far less than the turns themselves.
        turns = starts[:, _L] ** 3 + after_one("(start(g) - g)/(2*pi) - (start(L)^3 + L^3)/2")
        return turns.disjoint(n + 1) | after_one("L - start(L)").nonzero

    def too_high(starts: Interval) -> Bools:
        high = np.zeros(len(starts), bool)
        for k in _RETURNS_FROM_PERIHELION:
            section = f"g + 2*pi*{(n + 1) // 2 + k}"
            until = {"section": section, "from_section": False, "max_time": "3*pi"}
            at_return = _minimal.from_aphelion(runner, mu, until, "L")
            high[~high] = at_return(starts[~high]).value[:, 0] > top
        return high

    left = _minimal.sift(runner, mu, strip, [not_periodic, too_high])
    proof.remark(
        f"The thesis's interval for n = {n} is false on the section g = 0. Each orbit that closes "
        f"after one revolution and {n + 1} returns has L > {top} at one of them, and "
        f"by Aubry and Mather's theory the sets for n = {n} accumulate on such an orbit",
        not left,
        f"{left:,} cells are left",
        aphelion=strip,
    )
