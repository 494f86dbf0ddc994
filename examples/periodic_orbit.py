"""Proves by interval Newton that the van der Pol oscillator has a stable periodic orbit.

An orbit from (x, 0) comes back to the section y = 0 at (P(x), 0), and is periodic if
gap(x) = P(x) - x is 0. If N = c - gap(c) / gap'(X) lies inside an interval X that holds c, then gap
has exactly one zero in X, and that zero is in N. The arithmetic here is exact, in fractions.
"""

import math
from decimal import Decimal
from fractions import Fraction

import flowcert

Interval = tuple[Fraction, Fraction]

RETURN_MAP = {
    "system": "van-der-pol",
    "initial": {"y": 0},
    "until": {"section": "y", "direction": "down", "max_time": 10},
    "outputs": {"gap": "x - start(x)"},
    "derivatives": 1,
}


def enclose(lo: Fraction, hi: Fraction, *paths: str) -> list[Interval]:
    """Bounds that hold for every x from lo to hi."""
    certificate = flowcert.run(RETURN_MAP | {"boxes": [{"x": [lo, hi]}]})
    if not certificate.ok:
        raise SystemExit(f"not proved: {certificate.box(0)['reason']}")
    return [(Fraction(b.lo[0]), Fraction(b.hi[0])) for b in map(certificate.bounds, paths)]


def improve_guess(x: Fraction) -> Fraction:
    """Newton's method in floating point. Nothing depends on its being right."""
    for _ in range(3):
        (gap, _), (slope, _) = enclose(x, x, "values.gap", "d1.gap.x")
        x = Fraction(float(x - gap / slope))
    return x


def interval_newton(centre: Fraction, radius: Fraction) -> Interval:
    """An interval around the only zero of gap within `radius` of `centre`."""
    [gap] = enclose(centre, centre, "values.gap")
    [slope] = enclose(centre - radius, centre + radius, "d1.gap.x")
    if slope[0] <= 0 <= slope[1]:
        raise SystemExit("not proved: the derivative of gap may vanish")
    steps = [g / s for g in gap for s in slope]
    if not all(abs(step) < radius for step in steps):
        raise SystemExit("not proved: Newton's interval is not inside the first one")
    return centre - max(steps), centre - min(steps)


def outward(interval: Interval, digits: int = 9) -> str:
    lo, hi = math.floor(interval[0] * 10**digits), math.ceil(interval[1] * 10**digits)
    return f"[{Decimal(lo).scaleb(-digits)}, {Decimal(hi).scaleb(-digits)}]"


def main() -> None:
    zero = interval_newton(improve_guess(Fraction(2)), radius=Fraction(1, 10**4))
    period, multiplier = enclose(*zero, "time", "d1.x.x")
    if not all(abs(end) < 1 for end in multiplier):
        raise SystemExit("not proved: the orbit may be unstable")
    print(f"A periodic orbit passes through (x, 0) with x in {outward(zero)}.")
    print(f"Its period is in {outward(period)}.")
    print(f"It attracts: P'(x) is in {outward(multiplier)}.")


if __name__ == "__main__":
    main()
