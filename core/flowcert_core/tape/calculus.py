"""Symbolic derivatives.

A derivative is right wherever its expression is defined and it is finite itself. It may be finite
elsewhere too (1/x at a negative x), so the kernels always evaluate the expression beside it.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from flowcert_core.tape.algebra import ONE, ZERO, Algebra, Kind, Seam, Value, rational

_TWO_OVER_ROOT_PI = (float.fromhex("0x1.20dd750429b6dp+0"), float.fromhex("0x1.20dd750429b6ep+0"))


def slope(algebra: Algebra, number: int) -> Value:
    """The derivative of a function's atom with respect to its argument."""
    kind, (argument,), halves = algebra.atoms[number]
    itself = Value(Fraction(1), number)
    match kind:
        case Kind.HALF_POWER | Kind.SQRT:
            halves = halves or 1
            return Value(Fraction(halves, 2), algebra.half_power(argument, halves - 2).atom)
        case Kind.EXP:
            return itself
        case Kind.LOG:
            return algebra.half_power(argument, -2)
        case Kind.SIN:
            return algebra.function(Kind.COS, argument)
        case Kind.COS:
            return -algebra.function(Kind.SIN, argument)
        case Kind.TAN:
            return algebra.add([ONE, algebra.integer_power(itself, 2)])
        case Kind.TANH:
            return algebra.add([ONE, -algebra.integer_power(itself, 2)])
        case Kind.SINH:
            return algebra.function(Kind.COSH, argument)
        case Kind.COSH:
            return algebra.function(Kind.SINH, argument)
    square = algebra.integer_power(Value(Fraction(1), argument), 2)
    if kind is Kind.ERF:
        bell = algebra.function(Kind.EXP, algebra.atom_of(-square))
        return algebra.multiply(algebra.constant(_TWO_OVER_ROOT_PI, -1), bell)
    quadratic = algebra.add(
        [
            -ONE if kind is Kind.ACOSH else ONE,
            -square if kind in (Kind.ASIN, Kind.ATANH) else square,
        ]
    )
    return algebra.half_power(
        algebra.atom_of(quadratic), -2 if kind in (Kind.ATAN, Kind.ATANH) else -1
    )


def _partial(algebra: Algebra, number: int, position: int) -> Value:
    """The derivative of an atom with respect to one of its children."""
    kind, children, data = algebra.atoms[number]
    if kind is Kind.SUM:
        return rational(data[position])
    if kind is Kind.PRODUCT:
        factors = algebra.factors(number)
        factors[children[position]] -= 1
        return Value(Fraction(data[position]), algebra.product_of(+factors))
    return slope(algebra, number)


def dot(algebra: Algebra, pairs: Iterable[tuple[Value, Value]]) -> Value:
    """A sum of products for a derivative, from which zeros are dropped."""
    total = algebra.add(algebra.multiply(a, b) for a, b in pairs if a.coefficient and b.coefficient)
    return total if total.coefficient else ZERO


class Derivative:
    """Differentiates along a direction: the rate of each variable that moves."""

    def __init__(self, algebra: Algebra, direction: Mapping[Value, Value]) -> None:
        self._algebra = algebra
        self._rates = {variable.atom: rate for variable, rate in direction.items()}
        self._moving = sum(algebra.reads[atom] for atom in self._rates)

    def __call__(self, value: Value) -> Value:
        algebra, rates = self._algebra, self._rates
        if not algebra.reads[value.atom] & self._moving:
            return ZERO
        pending = [value.atom]
        while pending:
            number = pending[-1]
            if number in rates:
                pending.pop()
                continue
            moving = [
                (position, child)
                for position, child in enumerate(algebra.atoms[number].children)
                if algebra.reads[child] & self._moving
            ]
            if unknown := [child for _, child in moving if child not in rates]:
                pending.extend(unknown)
                continue
            if algebra.atoms[number].kind in (Kind.GATE, Kind.SELECT):
                rates[number] = self._of_branches(number)
                continue
            rates[number] = dot(
                algebra, ((_partial(algebra, number, at), rates[child]) for at, child in moving)
            )
        return dot(algebra, [(rational(value.coefficient), rates[value.atom])])

    def _of_branches(self, number: int) -> Value:
        algebra = self._algebra
        kind, children, data = algebra.atoms[number]
        values = [Value(Fraction(1), child) for child in children]
        rates = [self._rates.get(child, ZERO) for child in children]
        if kind is Kind.GATE:
            return algebra.gate(rates[0], values[1])
        seam, _ = data
        if seam in (Seam.GREATER, Seam.ABSOLUTE):
            seam = Seam.UNDEFINED if algebra.classical else Seam.EITHER
        elif seam is not Seam.EITHER or algebra.reads[children[0]] & self._moving:
            seam = Seam.UNDEFINED
        below = rates[1] if data[0] >= Seam.EDGE else rates[2]
        # An identity of its own: two unknown values between the branches need not cancel.
        return algebra.select(values[0], rates[1], below, seam, -1 - number)
