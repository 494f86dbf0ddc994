"""Gives atoms their slots and instructions. kernels/plan.h says what the fields mean."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.numbers.exact import outward
from flowcert_core.tape.algebra import UNIT, Algebra, Kind
from flowcert_core.tape.calculus import slope

ZERO_SLOT = -1


class Opcode(IntEnum):
    SUM = 0
    INTEGER_POWER = 1
    HALF_POWER = 2
    SQRT = 3
    EXP = 4
    LOG = 5
    SIN = 6  # Computes the cosine too.
    TAN = 7
    ATAN = 8
    TANH = 9
    SINH = 10
    COSH = 11
    ASIN = 12
    ASINH = 13
    ACOSH = 14
    ATANH = 15
    ERF = 16
    GATE = 17
    SELECT = 18


class TermKind(IntEnum):
    SQUARE = 0
    PRODUCT = 1
    STEADY = 2
    SCALED = 3
    PLAIN = 4
    CONSTANT = 5


class Term(NamedTuple):
    kind: TermKind
    a: int
    b: int
    negative: bool


class Instruction(NamedTuple):
    op: Opcode
    target: int
    argument: int = 0
    partner: int = 0
    exponent: int = 0
    terms: tuple[Term, ...] = ()
    squares: int = 0
    varying: int = 0


class Formulas(NamedTuple):
    steady: tuple[Instruction, ...] = ()
    varying: tuple[Instruction, ...] = ()
    results: tuple[int, ...] = ()


class _Summand(NamedTuple):
    coefficient: Fraction
    factors: tuple[int, ...]  # No atom, one, or two with a coefficient of 1 or -1.


_CHAINED = {Kind[op.name] for op in Opcode if Opcode.EXP <= op < Opcode.GATE} - {Kind.SIN}


class Assembler:
    def __init__(self, algebra: Algebra, variable_slots: int, roots: Iterable[int]) -> None:
        """`roots` are all atoms that will be asked for; one that is read once can be fused."""
        self.slots = variable_slots
        self.constants: dict[tuple[float, float], int] = {}
        self._algebra = algebra
        self._slots: dict[int | tuple[str, int], int] = {}
        self._summands: dict[int, list[_Summand]] = {}
        self._instructions: dict[int, Instruction] = {}
        self._uses = Counter(roots)
        pending = list(self._uses)
        while pending:
            for operand in self._unfused_operands(pending.pop()):
                self._uses[operand] += 1
                if self._uses[operand] == 1:
                    pending.append(operand)

    def formulas(
        self, results: Sequence[int | None], series: bool = False, known: Collection[int] = ()
    ) -> tuple[Formulas, set[int]]:
        """Instructions for atoms (None is zero) but for the `known` ones, and what is known then.

        Formulas with `series` must be asked for first, since their slots come first.
        """
        order: list[int] = []
        done = set(known)
        roots = [atom for atom in results if atom is not None]
        for root in roots:  # Slopes join the roots on the way: a tangent's slope reads the tangent.
            for atom in self._postorder(root, done):
                order.append(atom)
                if series and self._is_chained(atom):
                    roots.append(self._slope(atom))
        kept = [a for a in order if self._algebra.atoms[a].kind not in (Kind.VARIABLE, Kind.COS)]
        steady, varying = (
            tuple(self._instruction(a, series) for a in kept if self._algebra.varies[a] == varies)
            for varies in (False, True)
        )
        slots = tuple(ZERO_SLOT if atom is None else self._slot(atom) for atom in results)
        return Formulas(steady, varying, slots), done

    def _postorder(self, root: int, done: set[int]) -> Iterator[int]:
        pending = [(root, False)]
        while pending:
            atom, ready = pending.pop()
            if ready:
                yield atom
            elif atom not in done:
                done.add(atom)
                pending.append((atom, True))
                pending.extend((operand, False) for operand in self._operands(atom))

    def _is_chained(self, atom: int) -> bool:
        return self._algebra.atoms[atom].kind in _CHAINED and self._algebra.varies[atom]

    def _slope(self, atom: int) -> int:
        return self._algebra.atom_of(slope(self._algebra, atom))

    def _halves(self, number: int) -> tuple[int, int]:
        """Two atoms with this product; a steady one comes second."""
        algebra = self._algebra
        factors = algebra.factors(number)
        if len(factors) == 1:
            ((base, power),) = factors.items()
            return algebra.product_of({base: power - power // 2}), algebra.product_of(
                {base: power // 2}
            )
        steady = {atom: power for atom, power in factors.items() if not algebra.varies[atom]}
        # The simplest factor goes last, so that products share their compound part.
        last = steady if 0 < len(steady) < len(factors) else {min(factors): factors[min(factors)]}
        rest = {atom: power for atom, power in factors.items() if atom not in last}
        return algebra.product_of(rest), algebra.product_of(last)

    def _is_high_power(self, number: int) -> bool:
        kind, children, powers = self._algebra.atoms[number]
        return kind is Kind.PRODUCT and len(children) == 1 and powers[0] > 2

    def _unfused_operands(self, number: int) -> tuple[int, ...]:
        kind, children, _ = self._algebra.atoms[number]
        if kind is Kind.PRODUCT:
            # A power reads its base, and a square reads it twice: neither may fuse it away.
            return self._halves(number) + (children if self._is_high_power(number) else ())
        if kind is Kind.COS:
            return (self._algebra.function(Kind.SIN, children[0]).atom,)
        return children

    def _operands(self, number: int) -> tuple[int, ...]:
        if self._algebra.atoms[number].kind is not Kind.SUM:
            return self._unfused_operands(number)
        return tuple(atom for summand in self._fused(number) for atom in summand.factors)

    def _fused(self, number: int) -> list[_Summand]:
        """A sum's terms, with the sums and products that nothing else reads written out."""
        if number in self._summands:
            return self._summands[number]
        atoms = self._algebra.atoms
        summands = self._summands[number] = []
        pending = list(zip(atoms[number].data, atoms[number].children, strict=True))
        while pending:
            coefficient, atom = pending.pop()
            kind, children, data = atoms[atom]
            fusable = abs(coefficient) == 1 and self._uses[atom] == 1
            if fusable and kind is Kind.SUM:
                pending.extend((coefficient * c, a) for c, a in zip(data, children, strict=True))
            elif fusable and kind is Kind.PRODUCT and not self._is_high_power(atom):
                summands.append(_Summand(coefficient, self._halves(atom)))
            else:
                summands.append(_Summand(coefficient, () if atom == UNIT else (atom,)))
        return summands

    def _slot(self, key: int | tuple[str, int]) -> int:
        if isinstance(key, int) and self._algebra.atoms[key].kind is Kind.VARIABLE:
            return int(self._algebra.atoms[key].data)
        if key not in self._slots:
            self._slots[key] = self.slots
            self.slots += 1
        return self._slots[key]

    def constant(self, bounds: tuple[float, float]) -> int:
        return self.constants.setdefault(bounds, len(self.constants))

    def _term(self, summand: _Summand) -> Term:
        coefficient, factors = summand
        slots = [self._slot(atom) for atom in factors]
        if not factors:
            return Term(TermKind.CONSTANT, 0, self.constant(outward(coefficient)), False)
        if len(factors) == 2:
            kind = TermKind.PRODUCT if self._algebra.varies[factors[1]] else TermKind.STEADY
            kind = TermKind.SQUARE if factors[0] == factors[1] else kind
            return Term(kind, slots[0], slots[1], coefficient < 0)
        if abs(coefficient) == 1:
            return Term(TermKind.PLAIN, slots[0], 0, coefficient < 0)
        return Term(TermKind.SCALED, slots[0], self.constant(outward(coefficient)), False)

    def _sum(self, number: int, summands: list[_Summand]) -> Instruction:
        varies = self._algebra.varies
        terms = sorted(
            (not any(varies[atom] for atom in summand.factors), self._term(summand))
            for summand in summands
        )
        varying = [term for steady, term in terms if not steady]
        return Instruction(
            Opcode.SUM,
            self._slot(number),
            terms=tuple(term for _, term in terms),
            squares=sum(term.kind is TermKind.SQUARE for term in varying),
            varying=len(varying),
        )

    def _instruction(self, number: int, series: bool) -> Instruction:
        if number not in self._instructions:
            self._instructions[number] = self._build(number, series)
        return self._instructions[number]

    def _build(self, number: int, series: bool) -> Instruction:
        kind, children, data = self._algebra.atoms[number]
        if kind is Kind.CONSTANT:
            term = Term(TermKind.CONSTANT, 0, self.constant(data[:2]), False)
            return Instruction(Opcode.SUM, self._slot(number), terms=(term,))
        if kind is Kind.SUM:
            return self._sum(number, self._fused(number))
        if kind is Kind.SERIES:
            return self._sum(number, [_Summand(Fraction(1), children)])
        argument = self._slot(children[0])
        if kind is Kind.PRODUCT:
            product = self._sum(number, [_Summand(Fraction(1), self._halves(number))])
            if not self._is_high_power(number):
                return product
            return product._replace(op=Opcode.INTEGER_POWER, argument=argument, exponent=data[0])
        if kind is Kind.SELECT:
            above, below = map(self._slot, children[1:])
            terms = (Term(TermKind.PLAIN, below, 0, False),)
            return Instruction(Opcode.SELECT, self._slot(number), argument, above, data[0], terms)
        partner = exponent = 0
        if kind is Kind.GATE:
            partner = self._slot(children[1])
        elif kind in (Kind.HALF_POWER, Kind.SQRT):
            partner, exponent = self._slot(("inverse", children[0])), data or 1
        elif kind is Kind.SIN:
            partner = self._slot(self._algebra.function(Kind.COS, children[0]).atom)
        elif series and self._is_chained(number):
            partner = self._slot(self._slope(number))
        return Instruction(Opcode[kind.name], self._slot(number), argument, partner, exponent)
