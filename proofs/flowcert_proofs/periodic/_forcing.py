"""The period of a forced system, read off its equations: Lemma 3 of docs/periodic-orbits.md."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flowcert

_HIGHEST_POWER = 64


class _NotPeriodic(Exception):
    pass


@dataclass(frozen=True)
class _Constant:
    """An exact number: `factor` times powers of expressions, which are told apart as text."""

    factor: Fraction
    powers: frozenset[tuple[str, int]] = frozenset()

    @staticmethod
    def named(text: str) -> "_Constant":
        return _Constant(Fraction(1), frozenset([(text, 1)]))

    def __str__(self) -> str:
        return "*".join([f"({self.factor})", *(f"({x})^({k})" for x, k in sorted(self.powers))])

    def __add__(self, other: "_Constant") -> "_Constant":
        if not (self.factor and other.factor):
            return self if self.factor else other
        if self.powers == other.powers:
            return _Constant(self.factor + other.factor, self.powers)
        return _Constant.named(" + ".join(sorted([str(self), str(other)])))

    def __mul__(self, other: "_Constant") -> "_Constant":
        powers = dict(self.powers)
        for text, power in other.powers:
            powers[text] = powers.get(text, 0) + power
        return _Constant(self.factor * other.factor, frozenset(p for p in powers.items() if p[1]))

    def __pow__(self, power: int) -> "_Constant":
        if abs(power) > _HIGHEST_POWER:
            return _Constant.named(f"({self})^({power})")
        return _Constant(self.factor**power, frozenset((x, k * power) for x, k in self.powers))


_ZERO, _ONE = _Constant(Fraction(0)), _Constant(Fraction(1))


@dataclass(frozen=True)
class _Term:
    """`rate` t plus a function with the forcing's period, which is `constant` if that is given."""

    rate: _Constant = _ZERO
    constant: _Constant | None = None

    def __add__(self, other: "_Term") -> "_Term":
        if self.constant and other.constant:
            return _Term(constant=self.constant + other.constant)
        return _Term(self.rate + other.rate)

    def __neg__(self) -> "_Term":
        return self * _Term(constant=_Constant(Fraction(-1)))

    def __abs__(self) -> "_Term":
        return _periodic(self)

    def __sub__(self, other: "_Term") -> "_Term":
        return self + -other

    def __mul__(self, other: "_Term") -> "_Term":
        if self.constant and other.constant:
            return _Term(constant=self.constant * other.constant)
        if self.constant:
            return _Term(self.constant * other.rate)
        return other * self if other.constant else _periodic(self, other)

    def __truediv__(self, other: "_Term") -> "_Term":
        return self * other**-1

    def __pow__(self, power: int) -> "_Term":
        if power == 1:
            return self
        return _Term(constant=self.constant**power) if self.constant else _periodic(self)


def _periodic(*arguments: _Term) -> _Term:
    if any(argument.rate.factor for argument in arguments):
        raise _NotPeriodic
    return _Term()


class _Functions:
    def __init__(self) -> None:
        self.pi = _Term(constant=_Constant.named("pi"))
        self.frequencies: list[_Constant] = []

    def __getattr__(self, name: str) -> Callable[..., _Term]:
        def function(*arguments: _Term) -> _Term:
            if all(argument.constant for argument in arguments):
                texts = [f"({argument.constant})" for argument in arguments]
                text = "^".join(texts) if name == "pow" else f"{name}({', '.join(texts)})"
                return _Term(constant=_Constant.named(text))
            if name in ("sin", "cos", "tan") and (rate := arguments[0].rate).factor:
                self.frequencies.append(rate)
                return _Term()
            return _periodic(*arguments)

        return function


def forcing_period(system: Mapping[str, Any], states: Sequence[str], clock: str) -> str | None:
    """An expression whose absolute value is a period of the field in `clock`, which stands for t.

    It is None if the equations do not depend on that.
    """
    functions = _Functions()
    field = flowcert.field_function(
        {**system, "equations": {**system["equations"], clock: "1"}},
        [*states, clock],
        number=lambda value: _Term(constant=_Constant(value)),
        functions=functions,
    )
    try:
        _periodic(*field([*[_Term()] * len(states), _Term(_ONE)]))
        if len({frequency.powers for frequency in functions.frequencies}) > 1:
            raise _NotPeriodic
    except _NotPeriodic:
        raise ValueError(
            "the system is not shown to be periodic in t, which may stand only in sin, cos and tan "
            "of w*t plus a phase, where the w's are written as rational multiples of one number"
        ) from None
    if not functions.frequencies:
        return None
    factors = [frequency.factor for frequency in functions.frequencies]
    above, below = (
        map(operator.attrgetter(part), factors) for part in ("numerator", "denominator")
    )
    common = Fraction(math.gcd(*above), math.lcm(*below))
    return f"2*pi/({_Constant(common, functions.frequencies[0].powers)})"
