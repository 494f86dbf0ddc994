"""Expressions in the normal form from which derivatives and the tape are made.

Equal subexpressions are one atom, like terms are collected and equal factors become powers. No rule
here changes where an expression is defined: `x - x` stays `0 x`, and `x / x` stays `x x^-1`.
"""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, IntEnum, auto
from fractions import Fraction
from typing import Any, NamedTuple

from flowcert_core.errors import InvalidJob

MAX_ATOMS = 400_000
MAX_EXPONENT = 10**9  # Twice this fits the kernels' ints.
_MAX_FLAT_FACTORS, _MAX_FLAT_TERMS = 4, 256
_MAX_COEFFICIENT_BITS = 900


class Kind(Enum):
    ONE = auto()
    VARIABLE = auto()  # data: its slot
    CONSTANT = auto()  # data: the doubles around it, and what tells it from others between them
    SUM = auto()  # data: a coefficient for each child
    SERIES = auto()  # a steady child, given a series so that it can be a rate
    PRODUCT = auto()  # data: a positive power for each child
    HALF_POWER = auto()  # data: the exponent in halves, odd (of a positive base) or negative
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ATAN = auto()
    TANH = auto()
    SINH = auto()
    COSH = auto()
    ASIN = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    ERF = auto()
    GATE = auto()  # children: a value, and a variable that is 1 to let it through
    SELECT = auto()  # children: a level and two branches. data: the Seam, and an identity


class Seam(IntEnum):
    """As in kernels/plan.h."""

    UNDEFINED = 0
    EITHER = 1
    GREATER = 2
    ABSOLUTE = 3
    EDGE = 4
    CLAMPED = 5


class Atom(NamedTuple):
    kind: Kind
    children: tuple[int, ...] = ()
    data: Any = None


class Value(NamedTuple):
    """A rational multiple of an atom."""

    coefficient: Fraction
    atom: int

    def __neg__(self) -> "Value":
        return Value(-self.coefficient, self.atom)


UNIT = 0
_ONE = Fraction(1)


def rational(number: Fraction | int) -> Value:
    return Value(Fraction(number), UNIT)


ZERO, ONE = rational(0), rational(1)


def _bits(number: Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


class Algebra:
    """Atoms by number; children come before their parents."""

    def __init__(self, classical: bool = False) -> None:
        """Unless derivatives must be `classical`, one at a kink is the hull of both sides'."""
        self.classical = classical
        self.atoms: list[Atom] = []
        self.reads: list[int] = []  # For each atom, a bit for each slot of a variable in it.
        self.varies: list[bool] = []  # Whether it can change along an orbit.
        self._numbers: dict[Atom, int] = {}
        self._intern(Atom(Kind.ONE))

    def _intern(self, atom: Atom, reads: int = 0, varies: bool = False) -> int:
        number = self._numbers.setdefault(atom, len(self.atoms))
        if number == len(self.atoms):
            if number == MAX_ATOMS:
                raise InvalidJob(
                    f"the job's expressions and their derivatives take more than {MAX_ATOMS:,} "
                    "operations; use fewer inputs, outputs or orders of derivatives"
                )
            for child in atom.children:
                reads |= self.reads[child]
                varies |= self.varies[child]
            self.atoms.append(atom)
            self.reads.append(reads)
            self.varies.append(varies)
        return number

    def variable(self, slot: int, varies: bool) -> Value:
        return Value(_ONE, self._intern(Atom(Kind.VARIABLE, (), slot), 1 << slot, varies))

    def constant(self, bounds: tuple[float, float], identity: int) -> Value:
        return Value(_ONE, self._intern(Atom(Kind.CONSTANT, (), (*bounds, identity))))

    def atom_of(self, value: Value) -> int:
        if value.coefficient == 1 and value.atom != UNIT:
            return value.atom
        return self._intern(Atom(Kind.SUM, (value.atom,), (value.coefficient,)))

    def series_of(self, value: Value) -> int:
        atom = self.atom_of(value)
        return atom if self.varies[atom] else self._intern(Atom(Kind.SERIES, (atom,)), 0, True)

    def add(self, values: Iterable[Value]) -> Value:
        collected: dict[int, Fraction] = {}
        for value in values:
            known = collected.get(value.atom)
            total = value.coefficient if known is None else known + value.coefficient
            if known is not None and _bits(total) > _MAX_COEFFICIENT_BITS:
                apart = self._intern(Atom(Kind.SUM, (value.atom,), (value.coefficient,)))
                collected[apart] = collected.get(apart, 0) + _ONE
            else:
                collected[value.atom] = total
        if collected.get(UNIT) == 0:
            del collected[UNIT]
        if len(collected) < 2:
            return next((Value(c, atom) for atom, c in collected.items()), ZERO)
        children = tuple(sorted(collected))
        coefficients = tuple(collected[child] for child in children)
        return Value(_ONE, self._intern(Atom(Kind.SUM, children, coefficients)))

    def flattened(self, value: Value) -> Value:
        """With the sums inside a sum written out, so that their like terms are collected."""
        pending, terms = [value], list[Value]()
        while pending and len(terms) <= _MAX_FLAT_TERMS:
            coefficient, number = term = pending.pop()
            kind, children, data = self.atoms[number]
            if kind is Kind.SUM and all(
                _bits(coefficient) + _bits(c) <= _MAX_COEFFICIENT_BITS for c in data
            ):
                pending += map(Value, (coefficient * c for c in data), children)
            else:
                terms.append(term)
        return value if pending else self.add(terms)

    def product_of(self, factors: dict[int, int]) -> int:
        """The atom for atoms with positive powers."""
        if not factors:
            return UNIT
        if list(factors.values()) == [1]:
            return next(iter(factors))
        if max(factors.values()) > MAX_EXPONENT:
            raise InvalidJob(f"a whole exponent must be at most {MAX_EXPONENT:,} in size")
        children = tuple(sorted(factors))
        return self._intern(Atom(Kind.PRODUCT, children, tuple(factors[c] for c in children)))

    def factors(self, number: int) -> Counter[int]:
        atom = self.atoms[number]
        if atom.kind is Kind.PRODUCT:
            return Counter(dict(zip(atom.children, atom.data, strict=True)))
        return Counter() if number == UNIT else Counter({number: 1})

    def multiply(self, a: Value, b: Value) -> Value:
        if _bits(a.coefficient) + _bits(b.coefficient) > _MAX_COEFFICIENT_BITS:
            a, b = Value(_ONE, self.atom_of(a)), Value(_ONE, self.atom_of(b))
        coefficient = a.coefficient * b.coefficient
        if UNIT in (a.atom, b.atom):
            return Value(coefficient, a.atom + b.atom)
        factors = self.factors(a.atom) + self.factors(b.atom)
        if len(factors) > _MAX_FLAT_FACTORS or max(factors.values()) > MAX_EXPONENT:
            factors = Counter((a.atom, b.atom))
        return Value(coefficient, self.product_of(factors))

    def integer_power(self, base: Value, exponent: int) -> Value:
        if exponent == 0:
            return self.add([ONE, Value(Fraction(0), base.atom)])
        if abs(exponent) > MAX_EXPONENT:
            raise InvalidJob(f"a whole exponent must be at most {MAX_EXPONENT:,} in size")
        if base.coefficient == 0 or _bits(base.coefficient) * abs(exponent) > _MAX_COEFFICIENT_BITS:
            base = Value(_ONE, self.atom_of(base))
        coefficient = base.coefficient**exponent
        if base.atom == UNIT or exponent == 1:
            return Value(coefficient, base.atom)
        return Value(coefficient, self._power_of_atom(base.atom, exponent))

    def _power_of_atom(self, number: int, exponent: int) -> int:
        atom = self.atoms[number]
        if atom.kind is Kind.PRODUCT and len(atom.children) == 1:
            if atom.data[0] * abs(exponent) <= MAX_EXPONENT:
                return self._power_of_atom(atom.children[0], atom.data[0] * exponent)
        elif atom.kind is Kind.SQRT and exponent < 0 and exponent % 2:
            return self.half_power(atom.children[0], exponent).atom
        elif atom.kind is Kind.HALF_POWER and abs(atom.data * exponent) <= MAX_EXPONENT:
            keeps_domain = exponent % 2 if atom.data % 2 else exponent > 0
            if keeps_domain:
                return self.half_power(atom.children[0], atom.data * exponent).atom
        if exponent < 0:
            return self.half_power(number, 2 * exponent).atom
        return self.product_of({number: exponent})

    def half_power(self, base: int, halves: int) -> Value:
        return Value(_ONE, self._intern(Atom(Kind.HALF_POWER, (base,), halves)))

    def function(self, kind: Kind, argument: int) -> Value:
        return Value(_ONE, self._intern(Atom(kind, (argument,))))

    def gate(self, value: Value, is_open: Value) -> Value:
        """`value` where `is_open` is 1, and 0 where it is 0, even if `value` is undefined."""
        if ZERO in (value, is_open) or is_open == ONE:
            return value if is_open == ONE else ZERO
        children = self.atom_of(value), self.atom_of(is_open)
        return Value(_ONE, self._intern(Atom(Kind.GATE, children)))

    def select(
        self, level: Value, above: Value, below: Value, seam: Seam, identity: int | None = None
    ) -> Value:
        children = tuple(map(self.atom_of, (level, above, below)))
        return Value(_ONE, self._intern(Atom(Kind.SELECT, children, (seam, identity))))
