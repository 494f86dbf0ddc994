"""A flowcert job, handed to CAPD through its Python bindings as a careful user would write it."""

import ctypes
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from statistics import median
from typing import Any, NamedTuple

import capdpy as capd

from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.job.job import Job
from flowcert_core.job.problem import Problem
from flowcert_core.numbers.exact import constant_bounds

ORDERS_AND_TOLERANCES = ((6, 1e-7), (8, 1e-9), (10, 1e-12), (14, 1e-15), (20, 1e-18))
SETS = {
    0: ("C0Rect2Set", "C0HOTripletonSet"),
    1: ("C1Rect2Set", "C1HORect2Set"),
    2: ("C2Rect2Set",),
}
WIDTHS = ("width", "d1_width", "d2_width")  # By the order of the derivative.
WIDTH_ALLOWANCE = 1.05

_VARIABLES = (Op.STATE, Op.INPUT, Op.TIME)
_INFIX = (Op.ADD, Op.SUB, Op.MUL, Op.DIV)


class Unsupported(Exception):
    """The job asks for something that this comparison cannot give to CAPD."""


class Setting(NamedTuple):
    set: str
    order: int
    tolerance: float


@dataclass(frozen=True)
class Measurement:
    setting: Setting
    wall: float  # Seconds a box.
    cpu: float
    widths: dict[str, float]
    bounds: list[dict[str, tuple[float, float]]]  # For each box of the sample.


@contextmanager
def _rounding_restored() -> Iterator[None]:
    """CAPD leaves the processor rounding upward."""
    library = ctypes.CDLL(None)
    mode = library.fegetround()
    try:
        yield
    finally:
        library.fesetround(mode)


def _constant(graph: Graph, node: int) -> Any:
    return capd.Interval(*constant_bounds(graph, node))


class _Formulas:
    """Expressions as CAPD's text.

    Its parser has no definitions, so a shared node is spelt the same way wherever it occurs.
    Each constant subexpression is one parameter, which costs CAPD nothing at run time.
    """

    def __init__(self, problem: Problem, roots: Sequence[int]) -> None:
        graph = problem.graph
        self._graph = graph
        self._constants: dict[str, Any] = {}
        self._texts: dict[int, str] = {}
        for number in graph.needed_for(roots):
            node = graph.nodes[number]
            if node.op in _VARIABLES or any(a in self._texts for a in node.args):
                self._texts[number] = self._spell(number)
        self.texts = [self._text(root) for root in roots]

    def build(self, kind: Any, variables: Sequence[str], texts: Sequence[str], *more: int) -> Any:
        parameters = f"par:{','.join(self._constants)};" if self._constants else ""
        clock = "time:t;" if kind is capd.IMap and "t" not in variables else ""
        built = kind(f"{parameters}{clock}var:{','.join(variables)};fun:{','.join(texts)};", *more)
        for name, value in self._constants.items():
            built.setParameter(name, value)
        return built

    def _text(self, number: int) -> str:
        if number in self._texts:
            return self._texts[number]
        self._constants[f"c{number}"] = _constant(self._graph, number)
        return f"c{number}"

    def _spell(self, number: int) -> str:
        op, args, value = self._graph.nodes[number]
        if op in _VARIABLES:
            return {Op.STATE: f"x{value}", Op.INPUT: f"u{value}", Op.TIME: "t"}[op]
        a = self._text(args[0])
        if op in _INFIX:
            return f"({a}{op.value}{self._text(args[1])})"
        if op is Op.NEG:
            return f"(-{a})"
        if op is Op.POWI and value == 3:
            # CAPD's own cube gives far wider derivatives on Duffing's equation, even for a point.
            return f"({a}*{a}^2)"
        if op is Op.POWI:
            return f"({a}^{value})" if value >= 0 else f"({a}^({value}))"
        if op is Op.POW:
            exponent = self._graph.nodes[args[1]]
            if exponent.op is Op.CONST and float(exponent.value) == exponent.value:
                return f"({a}^({float(exponent.value)}))"
            return f"exp({self._text(args[1])}*log({a}))"
        if op is Op.TAN:
            return f"(sin({a})/cos({a}))"
        if op is Op.TANH:
            return f"(1-2/(exp(2*{a})+1))"
        return f"{op.value}({a})"


class Peer:
    """CAPD's solver for one job at one setting."""

    def __init__(self, problem: Problem, setting: Setting) -> None:
        self._problem = problem
        if problem.always or problem.ranges or problem.time_sign != 1:
            raise Unsupported("only forward flows and sections, with nothing along the path")
        self._set_type = getattr(capd, setting.set)
        self._start = _constant(problem.graph, problem.start)
        self._end = _constant(problem.graph, problem.end)

        # An input that the orbit reads is carried as a state, so that it causes no wrapping.
        roots = [*problem.field, *([problem.section.expression] if problem.section else [])]
        graph = problem.graph
        carried = [n for n in graph.needed_for(roots) if graph.nodes[n].op is Op.INPUT]
        self._variables = [f"x{i}" for i in range(len(problem.states))]
        self._variables += [f"u{graph.nodes[n].value}" for n in carried]
        field = _Formulas(problem, problem.field)
        texts = field.texts + ["0"] * len(carried)
        degree = max(1, problem.derivatives)
        if degree == 2 and any(graph.nodes[n].op is Op.TIME for n in graph.needed_for(roots)):
            # The C2 solver loses even a point of Duffing's equation if the time is not a state.
            self._variables.append("t")
            texts.append("1")
            carried.append(problem.start)
        self._field = field.build(capd.IMap, self._variables, texts, degree)
        first = _Formulas(problem, [*problem.initial, *carried])
        inputs = [f"u{i}" for i in range(len(problem.inputs))]
        self._initial = first.build(capd.IMap, inputs, first.texts, degree)
        if len(inputs) > len(self._variables):
            raise Unsupported("a doubleton has no room for more inputs than states")

        solver, time_map, poincare_map = (
            (capd.IC2OdeSolver, capd.IC2TimeMap, capd.IC2PoincareMap)
            if degree == 2
            else (capd.IOdeSolver, capd.ITimeMap, capd.IPoincareMap)
        )
        self._solver = solver(self._field, setting.order)
        self._solver.setAbsoluteTolerance(setting.tolerance)
        self._solver.setRelativeTolerance(setting.tolerance)
        self._map = self._poincare_map(poincare_map) if problem.section else time_map(self._solver)

    def _poincare_map(self, kind: Any) -> Any:
        section, graph = self._problem.section, self._problem.graph
        assert section is not None
        if any(graph.nodes[n].op is Op.TIME for n in graph.needed_for([section.expression])):
            raise Unsupported("CAPD's sections do not read the time")
        node = graph.nodes[section.expression]
        level = capd.Interval(0.0)
        if node.op is Op.SUB and graph.nodes[node.args[1]].op is Op.CONST:
            level = _constant(graph, node.args[1])
            node = graph.nodes[node.args[0]]
        if node.op is Op.STATE:
            self._section = capd.ICoordinateSection(len(self._variables), int(node.value), level)
        else:
            formulas = _Formulas(self._problem, [section.expression])
            self._section = formulas.build(capd.INonlinearSection, self._variables, formulas.texts)
        directions = capd.CrossingDirection
        direction = {"up": directions.MinusPlus, "down": directions.PlusMinus}
        result = kind(
            self._solver, self._section, direction.get(section.direction, directions.Both)
        )
        result.setMaxReturnTime(self._end.rightBound())
        return result

    def first_set(self, lo: list[float], hi: list[float]) -> Any:
        """The box's first values in mean-value form."""
        size = len(self._variables)
        box = _vector(lo, hi)
        centre = capd.midVector(box)
        slopes = self._initial.derivative(box)
        offsets = box - centre
        linear = capd.midMatrix(slopes)
        value = self._initial(centre)
        middle = capd.midVector(value)
        rest = (value - middle) + (slopes - linear) @ offsets
        zero = capd.Interval(0.0)
        square = capd.IMatrix(
            [[linear[i, j] if j < len(lo) else zero for j in range(size)] for i in range(size)]
        )
        padded = capd.IVector([offsets[j] if j < len(lo) else zero for j in range(size)])
        return self._set_type(middle, square, padded, rest, self._start)

    def carry(self, first: Any) -> tuple[Any, ...]:
        """The end state, and the derivatives by the first state that the job wants."""
        section, size = self._problem.section, len(self._variables)
        order = self._problem.derivatives
        if not order:
            return (self._map(first, section.crossing) if section else self._map(self._end, first),)
        if not section and order == 1:
            return self._map(self._end, first), capd.IMatrix(first)
        flow, when = capd.IMatrix(size, size), capd.Interval(0.0)
        if not section:
            return self._map(self._end, first, flow), flow, capd.IHessian(first)
        if order == 1:
            end = self._map(first, flow, when, section.crossing)
            return end, self._map.computeDP(end, flow, when)
        flow_hessian, hessian = capd.IHessian(size, size), capd.IHessian(size, size)
        derivative = capd.IMatrix(size, size)
        end = self._map(first, flow, flow_hessian, when, section.crossing)
        self._map.computeDP(end, flow, flow_hessian, derivative, hessian, when)
        return end, derivative, hessian

    def bounds(self, lo: list[float], hi: list[float]) -> list[dict[str, tuple[float, float]]]:
        """The states, then each order of their derivatives by the inputs, by flowcert's names."""
        end, *derivatives = self.carry(self.first_set(lo, hi))
        states = list(enumerate(self._problem.states))
        inputs = list(enumerate(self._problem.inputs))
        found = [{f"values.{x}": end[i] for i, x in states}]
        if derivatives:
            slopes = self._initial.derivative(_vector(lo, hi))
            first = derivatives[0] @ slopes
            found.append({f"d1.{x}.{u}": first[i, a] for i, x in states for a, u in inputs})
        if len(derivatives) == 2:
            jacobian, hessian = derivatives
            size = len(self._variables)
            bends = capd.IHessian(size, len(inputs))
            self._initial(_vector(lo, hi), capd.IMatrix(size, len(inputs)), bends)
            found.append({})
            for (i, x), (a, u), (b, v) in product(states, inputs, inputs):
                total = capd.Interval(0.0)
                for j in range(size):
                    total = total + jacobian[i, j] * _second(bends, j, a, b)
                    for k in range(size):
                        total = total + _second(hessian, i, j, k) * (slopes[j, a] * slopes[k, b])
                found[2][f"d2.{x}.{u}.{v}"] = total
        return [
            {name: (x.leftBound(), x.rightBound()) for name, x in order.items()} for order in found
        ]


def _vector(lo: list[float], hi: list[float]) -> Any:
    return capd.IVector([capd.Interval(*pair) for pair in zip(lo, hi, strict=True)])


def _second(hessian: Any, i: int, j: int, k: int) -> Any:
    """CAPD stores Taylor coefficients, so its diagonal is half of the derivative."""
    return hessian[i, min(j, k), max(j, k)] * capd.Interval(2.0 if j == k else 1.0)


def measure(job: Job, setting: Setting, sample: Sequence[int], seconds: float) -> Measurement:
    """Times whole rounds over the sample. Building the solver and the sets is not timed."""
    boxes = [[side[0].tolist() for side in job.boxes.bounds(i, i + 1)] for i in sample]
    wall = cpu = 0.0
    carried = 0
    with _rounding_restored():
        peer = Peer(job.problem, setting)
        bounds = [peer.bounds(*box) for box in boxes]
        while not carried or wall < seconds:
            sets = [peer.first_set(*box) for box in boxes]
            wall_before, cpu_before = time.perf_counter(), time.process_time()
            for first in sets:
                peer.carry(first)
            wall += time.perf_counter() - wall_before
            cpu += time.process_time() - cpu_before
            carried += len(sets)
    widths = {
        key: median(max(hi - lo for lo, hi in box[order].values()) for box in bounds)
        for order, key in enumerate(WIDTHS[: job.problem.derivatives + 1])
    }
    merged = [{name: pair for order in box for name, pair in order.items()} for box in bounds]
    return Measurement(setting, wall / carried, cpu / carried, widths, merged)


def _trials(job: Job, sample: Sequence[int]) -> Iterator[Measurement]:
    for name in SETS[job.problem.derivatives]:
        for order, tolerance in ORDERS_AND_TOLERANCES:
            try:
                yield measure(job, Setting(name, order, tolerance), sample, seconds=0)
            except (RuntimeError, capd.IntervalError):
                continue  # CAPD gives up on this setting.


def search(job: Job, sample: Sequence[int]) -> dict[str, Any]:
    """An entry for capd-figures.json: the tightest widths, and the fastest setting near them."""
    trials = list(_trials(job, sample))
    if not trials:
        raise Unsupported("CAPD encloses the sample with none of the settings")
    keys = list(trials[0].widths)
    tightest = {key: min(trial.widths[key] for trial in trials) for key in keys}

    def looseness(trial: Measurement) -> float:
        return float(max(WIDTH_ALLOWANCE, *(trial.widths[k] / tightest[k] for k in keys)))

    best = min(trials, key=lambda trial: (looseness(trial), trial.cpu))
    rounded = {key: float(f"{width:.4g}") for key, width in tightest.items()}
    return {**best.setting._asdict(), **rounded, "sample": list(sample)}
