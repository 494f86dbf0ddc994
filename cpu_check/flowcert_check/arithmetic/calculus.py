"""Symbolic derivatives, added to a private copy of the problem's graph.

A derivative may be defined where its function is not (log's, for one), so whoever evaluates one
must evaluate the function as well.
"""

from collections.abc import Sequence

from flowcert_check.effort import Budget, Failure
from flowcert_core.expressions.graph import Graph, Node, Op
from flowcert_core.job.problem import Problem
from flowcert_core.verdicts import Reason

Partials = dict[int, int]
"""A node for each variable, leaving out those on which the expression does not depend."""

TIME = -1
_MOST_NODES = 1_000_000  # Bounds the memory, whatever the budget.


class Calculus:
    """Variables are numbered: the states, then the inputs in `varying`; time is TIME."""

    def __init__(self, problem: Problem, varying: Sequence[int], budget: Budget) -> None:
        self.graph = Graph()
        for node in problem.graph.nodes:
            self.graph.add(node.op, *node.args, value=node.value)
        self._field = problem.field
        self._input_variable = {u: len(problem.states) + j for j, u in enumerate(varying)}
        self._budget = budget
        self._one = self.graph.constant(1)
        self._partials: dict[int, Partials] = {}

    def gradient(self, root: int) -> Partials:
        """Derivatives by the states and the varying inputs."""
        return {v: node for v, node in self._all_partials(root).items() if v != TIME}

    def hessian(self, root: int) -> dict[tuple[int, int], int]:
        """Second derivatives by the pairs (v, w) with v <= w."""
        return {
            (v, w): second
            for v, first in self.gradient(root).items()
            for w, second in self.gradient(first).items()
            if v <= w
        }

    def along_flow(self, root: int) -> int:
        """The derivative in time along a solution."""
        partials = self._all_partials(root)
        total = partials.get(TIME, self.graph.constant(0))
        for state, rate in enumerate(self._field):
            if state in partials:
                total = self.graph.add(Op.ADD, total, self._times(partials[state], rate))
        return total

    def _all_partials(self, root: int) -> Partials:
        known, nodes = self._partials, self.graph.nodes
        pending = [root]
        while pending:
            number = pending.pop()
            if number in known:
                continue
            if missing := [argument for argument in nodes[number].args if argument not in known]:
                pending += (number, *missing)
                continue
            before = len(nodes)
            known[number] = self._differentiate(number, nodes[number])
            self._budget.spend(10 + len(known[number]) + 10 * (len(nodes) - before))
            if len(nodes) > _MOST_NODES:
                raise Failure(Reason.STEP_BUDGET)
        return known[root]

    def _differentiate(self, number: int, node: Node) -> Partials:
        if node.op is Op.TIME:
            return {TIME: self._one}
        if node.op is Op.STATE:
            return {int(node.value): self._one}
        if node.op is Op.INPUT and int(node.value) in self._input_variable:
            return {self._input_variable[int(node.value)]: self._one}
        if node.op is Op.POWI and node.value == 0:
            return {}
        if node.op is Op.WHERE:
            return self._of_branches(*node.args)
        total: Partials = {}
        for position, argument in enumerate(node.args):
            if not (inner := self._partials[argument]):
                continue
            subtract = node.op is Op.NEG or (position == 1 and node.op in (Op.SUB, Op.DIV))
            factor = self._factor(number, node, position)
            for variable, partial in inner.items():
                term = self._times(factor, partial)
                if variable in total:
                    term = self.graph.add(Op.SUB if subtract else Op.ADD, total[variable], term)
                elif subtract:
                    term = self._negated(term)
                total[variable] = term
        return total

    def _of_branches(self, level: int, above: int, below: int) -> Partials:
        """Those of the branch that is taken, so the other need not be defined."""
        add, zero = self.graph.add, self.graph.constant(0)
        own, *branches = (self._partials[node] for node in (level, above, below))
        seam = add(Op.DIV, zero, level)
        return {
            v: add(Op.ADD, add(Op.WHERE, level, *(b.get(v, zero) for b in branches)), seam)
            for v in own | branches[0] | branches[1]
        }

    def _factor(self, number: int, node: Node, position: int) -> int:
        """The node's derivative by one argument, without the sign of a negation or divisor."""
        add, constant, one = self.graph.add, self.graph.constant, self._one
        a, b = node.args[0], node.args[-1]
        match node.op:
            case Op.MUL:
                return a if position else b
            case Op.DIV:
                return add(Op.DIV, number if position else one, b)
            case Op.POWI:
                lower = a if node.value == 2 else add(Op.POWI, a, value=node.value - 1)
                return self._times(constant(node.value), lower)
            case Op.POW if position:
                return add(Op.MUL, number, add(Op.LOG, a))
            case Op.POW:
                return add(Op.MUL, b, add(Op.DIV, number, a))
            case Op.SQRT:
                return add(Op.DIV, add(Op.DIV, one, constant(2)), number)
            case Op.EXP:
                return number
            case Op.LOG:
                return add(Op.DIV, one, a)
            case Op.SIN:
                return add(Op.COS, a)
            case Op.COS:
                return add(Op.NEG, add(Op.SIN, a))
            case Op.TAN:
                return add(Op.ADD, one, add(Op.POWI, number, value=2))
            case Op.ATAN:
                return add(Op.DIV, one, add(Op.ADD, one, add(Op.POWI, a, value=2)))
            case Op.TANH:
                return add(Op.SUB, one, add(Op.POWI, number, value=2))
            case Op.SINH | Op.COSH:
                return add(Op.COSH if node.op is Op.SINH else Op.SINH, a)
            case Op.ASIN | Op.ASINH | Op.ACOSH | Op.ATANH:
                square = add(Op.POWI, a, value=2)
                sides = (square, one) if node.op is Op.ACOSH else (one, square)
                quadratic = add(Op.ADD if node.op is Op.ASINH else Op.SUB, *sides)
                return add(
                    Op.DIV, one, quadratic if node.op is Op.ATANH else add(Op.SQRT, quadratic)
                )
            case Op.ERF:
                bell = add(Op.EXP, add(Op.NEG, add(Op.POWI, a, value=2)))
                return add(Op.MUL, add(Op.DIV, constant(2), add(Op.SQRT, add(Op.PI))), bell)
            case Op.SIGN:
                return self._off_seam(a, 0, 0)
            case Op.ABS:
                return self._off_seam(a, 1, -1)
            case Op.MAX:
                return self._off_seam(add(Op.SUB, a, b), 1 - position, position)
            case Op.ADD | Op.SUB | Op.NEG:
                return one
        raise AssertionError(f"no derivative of {node.op}")

    def _off_seam(self, level: int, above: int, below: int) -> int:
        """One number where the level is positive, another where negative, and undefined at 0."""
        add, constant = self.graph.add, self.graph.constant
        either = add(Op.WHERE, level, constant(above), constant(below))
        return add(Op.ADD, either, add(Op.DIV, constant(0), level))

    def _times(self, a: int, b: int) -> int:
        return b if a == self._one else a if b == self._one else self.graph.add(Op.MUL, a, b)

    def _negated(self, a: int) -> int:
        node = self.graph.nodes[a]
        if node.op is Op.CONST:
            return self.graph.constant(-node.value)
        return self.graph.add(Op.NEG, a)
