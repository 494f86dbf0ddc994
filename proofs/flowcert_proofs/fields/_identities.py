"""Identities between expressions in a field's states: Lemma 6 of docs/parameterization.md.

An expression becomes a quotient of polynomials with rational coefficients, in the states and in one
more variable for each value of a function. True is a proof. False may only mean that the identity
needs a rule that is not here, such as exp(2x) = exp(x)^2, or that the polynomials grew too large.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

import flowcert
from flowcert_proofs.fields import VectorField, require_series

_MOST_VARIABLES = 96
_MOST_PRODUCTS = 10**6  # Of one term by another, in one multiplication.
_HIGHEST_POWER = 200


def is_conserved(field: VectorField, expression: str) -> bool:
    """Whether its derivative along the field is 0 wherever both are analytic."""
    try:
        algebra = _Algebra(field)
        return algebra.vanishes(algebra.rate(algebra.read(expression)))
    except ArithmeticError:
        return False


def is_hamiltonian(field: VectorField, energy: str, momenta: Mapping[str, str]) -> bool:
    """Whether d`energy` is the sum of q' dp - p' dq, for each position q and its momentum p.

    Those are Hamilton's equations, if the positions and momenta are coordinates.
    """
    try:
        algebra = _Algebra(field)
        rest = algebra.gradient(algebra.read(energy))
        for q, p in (map(algebra.read, pair) for pair in momenta.items()):
            speed, force = algebra.rate(q), algebra.rate(p)
            parts = zip(rest, algebra.gradient(q), algebra.gradient(p), strict=True)
            rest = [dh - speed * dp + force * dq for dh, dq, dp in parts]
        return all(map(algebra.vanishes, rest))
    except ArithmeticError:
        return False


def as_function(field: VectorField, expression: str, **arithmetic: Any) -> Callable[..., Any]:
    """Refuses an expression that is not a function of the states alone, such as one with t."""
    system = {**field.job["system"], "equations": dict.fromkeys(field.inputs, expression)}
    require_series(system)
    try:
        function = flowcert.field_function(system, field.inputs, **arithmetic)
    except flowcert.InvalidJob as error:
        raise ValueError(f"{expression!r} is not an expression in the states: {error}") from None
    return lambda states: function(states)[0]


class _Quotient:
    """In lowest terms, with a monic denominator, so equal quotients have equal parts."""

    def __init__(self, above: Any, below: Any) -> None:
        if below.is_zero():
            raise ZeroDivisionError
        common = above.gcd(below) * below.leading_coefficient()
        self.above, self.below = above / common, below / common

    def __add__(self, other: "_Quotient") -> "_Quotient":
        common = self.below.gcd(other.below)
        mine, theirs = self.below / common, other.below / common
        above = _product(self.above, theirs) + _product(other.above, mine)
        return _Quotient(above, _product(self.below, theirs))

    def __neg__(self) -> "_Quotient":
        return _Quotient(-self.above, self.below)

    def __sub__(self, other: "_Quotient") -> "_Quotient":
        return self + -other

    def __mul__(self, other: "_Quotient") -> "_Quotient":
        return _Quotient(_product(self.above, other.above), _product(self.below, other.below))

    def __truediv__(self, other: "_Quotient") -> "_Quotient":
        return self * _Quotient(other.below, other.above)

    def __pow__(self, power: int) -> "_Quotient":
        if power < 0:
            return _Quotient(self.below, self.above) ** -power
        if power * max(1, self.above.total_degree(), self.below.total_degree()) > _HIGHEST_POWER:
            raise OverflowError
        return math.prod([self] * power, start=_Quotient(self.below, self.below))

    def partial(self, variable: int) -> "_Quotient":
        above, below = (_Quotient(p.derivative(variable), self.below) for p in self.parts)
        return above - self * below

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.above, self.below


def _product(a: Any, b: Any) -> Any:
    if len(a) * len(b) > _MOST_PRODUCTS:
        raise OverflowError
    return a * b


@dataclass(frozen=True)
class _Variable:
    """A state, or a function's value. `square`, if it is known, is in the earlier variables."""

    meaning: object
    value: _Quotient
    gradient: list[_Quotient]
    square: _Quotient | None = None


class _Algebra:
    """The numbers and functions of `flowcert.field_function`, as quotients."""

    def __init__(self, field: VectorField) -> None:
        self._field, self._ring = field, fmpq_mpoly_ctx.get(("v", _MOST_VARIABLES))
        self._zero, self._one = self._number(Fraction(0)), self._number(Fraction(1))
        self._variables: list[_Variable] = []
        for state in field.inputs:
            gradient = [self._one if other == state else self._zero for other in field.inputs]
            self._variables.append(_Variable(state, self._next_variable(), gradient))
        self._states = [variable.value for variable in self._variables]
        self._rates = [self.read(field.job["system"]["equations"][name]) for name in field.inputs]

    def read(self, expression: str) -> _Quotient:
        function = as_function(self._field, expression, number=self._number, functions=self)
        found: _Quotient = function(self._states)
        return found

    def gradient(self, x: _Quotient) -> list[_Quotient]:
        total = [self._zero] * len(self._states)
        for place, variable in enumerate(self._variables):
            slope = x.partial(place)
            total = [a + slope * b for a, b in zip(total, variable.gradient, strict=True)]
        return total

    def rate(self, x: _Quotient) -> _Quotient:
        terms = zip(self.gradient(x), self._rates, strict=True)
        return sum((slope * rate for slope, rate in terms), self._zero)

    def vanishes(self, x: _Quotient) -> bool:
        for variable in reversed(self._variables):
            if variable.square is None:
                continue
            rest, x, power = x.above, self._zero, self._one
            while not rest.is_zero():
                rest, lowest = divmod(rest, variable.value.above**2)
                x, power = x + self._polynomial(lowest) * power, power * variable.square
        return bool(x.above.is_zero())

    @property
    def pi(self) -> _Quotient:
        return self._value("pi", self._zero, lambda _: self._zero)

    def pow(self, base: _Quotient, exponent: _Quotient) -> _Quotient:
        if not (exponent.above.is_constant() and exponent.below.is_constant()):
            return self.exp(exponent * self.log(base))
        whole, part = divmod(Fraction(str(exponent.above)), 1)
        if part == Fraction(1, 2):
            return base**whole * self.sqrt(base)
        return base**whole * self._value(part, base, lambda y: self._number(part) * y / base)

    def sqrt(self, x: _Quotient) -> _Quotient:
        return self._value("sqrt", x, lambda y: self._one / (y + y), square=x)

    def exp(self, x: _Quotient) -> _Quotient:
        return self._value("exp", x, lambda y: y)

    def log(self, x: _Quotient) -> _Quotient:
        return self._value("log", x, lambda _: self._one / x)

    def atan(self, x: _Quotient) -> _Quotient:
        return self._value("atan", x, lambda _: self._one / (self._one + x * x))

    def sinh(self, x: _Quotient) -> _Quotient:
        return (self.exp(x) - self._one / self.exp(x)) / self._number(Fraction(2))

    def cosh(self, x: _Quotient) -> _Quotient:
        return (self.exp(x) + self._one / self.exp(x)) / self._number(Fraction(2))

    def tanh(self, x: _Quotient) -> _Quotient:
        return self._value("tanh", x, lambda y: self._one - y * y)

    def sin(self, x: _Quotient) -> _Quotient:
        # The cosine is its slope, so is made with it, as the variable after.
        count = len(self._variables)
        sine = self._value("sin", x, lambda _: self._next_variable(1))
        if len(self._variables) > count:
            self._value("cos", x, lambda _: -sine, square=self._one - sine * sine)
        return sine

    def cos(self, x: _Quotient) -> _Quotient:
        sine = self.sin(x)
        return self._value("cos", x, lambda _: -sine)

    def tan(self, x: _Quotient) -> _Quotient:
        return self.sin(x) / self.cos(x)

    def _value(
        self,
        function: object,
        x: _Quotient,
        slope: Callable[[_Quotient], _Quotient],
        square: _Quotient | None = None,
    ) -> _Quotient:
        """The variable for the function at x. `slope` gives its derivative from its value."""
        meaning = function, x.parts
        for variable in self._variables:
            if variable.meaning == meaning:
                return variable.value
        value = self._next_variable()
        gradient = [slope(value) * inner for inner in self.gradient(x)]
        self._variables.append(_Variable(meaning, value, gradient, square))
        return value

    def _next_variable(self, skip: int = 0) -> _Quotient:
        if len(self._variables) + skip >= _MOST_VARIABLES:
            raise OverflowError
        return self._polynomial(self._ring.gen(len(self._variables) + skip))

    def _number(self, value: Fraction) -> _Quotient:
        return self._polynomial(self._ring.constant(fmpq(value.numerator, value.denominator)))

    def _polynomial(self, polynomial: Any) -> _Quotient:
        return _Quotient(polynomial, self._ring.constant(1))
