"""A pushed mass that sticks and slips, solved in exact rationals."""

from fractions import Fraction


def friction(v, pushes):
    """v' = push - sign(v), with a constant push for each unit of time. Returns x and v."""
    x = Fraction(0)
    for push in pushes:
        left = Fraction(1)
        while left:
            side = (v > 0) - (v < 0) or (push > 1) - (push < -1)
            rate = push - side if side else 0
            span = min(left, -v / rate) if v * rate < 0 else left
            x, v, left = x + v * span + rate * span**2 / 2, v + rate * span, left - span
    return x, v
