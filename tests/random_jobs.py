"""Seeded random jobs, each with one point of inputs whose orbit is tame."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import load_job

# Each is smooth for all real a and b.
FORMS = (
    "sin({a})",
    "exp({a}/2)",
    "log(3/2 + {a}^2)",
    "({a} + 1)*{b}",
    "tanh({a})",
    "sqrt(1 + {a}^2)",
    "atan(2*{a})",
    "{a}/(2 + {b}^2)",
    "tan(cos({a}))",
    "(2 + sin({a}))^(-3/2)",
    "({a} - {b})^3",
    "(1 + {a}^2)^({b}/3)",
    "({a}^2 - {b}^2)",
    "(2 + {a}^2)^(-2)",
    "cos(pi*{a}/2 - {b})",
    "(3 + {a}*{a})^(1/3)",
)
SKETCH_STEPS = 96
_NUMPY = {
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.NEG: np.negative,
    Op.POW: np.power,
    Op.ATAN: np.arctan,
}


@dataclass(frozen=True)
class RandomJob:
    source: dict  # It has no boxes.
    point: dict

    def on(self, boxes, **options):
        """The job for a list of boxes, or for a grid."""
        key = "grid" if isinstance(boxes, dict) else "boxes"
        return self.source | {key: boxes, "options": {"recheck": "none", **options}}

    def changed(self, **keys):
        return RandomJob(self.source | keys, self.point)

    def boxes_at_point(self, width):
        """Boxes that have the point in each of their corners, and one that has it inside."""
        shares = [*product((0, 1), repeat=len(self.point)), (3 / 8,) * len(self.point)]
        return [
            {
                name: [value - share * width, value + (1 - share) * width]
                for (name, value), share in zip(self.point.items(), row, strict=True)
            }
            for row in shares
        ]

    def sketch(self, expression):
        """Times, and an expression's rough values along the orbit. Only for choosing a test."""
        problem = load_job(self.changed(ranges={"r": expression}).on([self.point])).problem
        inputs = [self.point[name] for name in problem.inputs]

        def function(roots):
            return _evaluator(problem.graph, roots, inputs)

        field = function(problem.field)
        start, end = function([problem.start, problem.end])(None, None)
        times, h = np.linspace(start, end, SKETCH_STEPS + 1, retstep=True)
        states = [function(problem.initial)(None, None)]
        with np.errstate(all="ignore"):
            for t in times[:-1]:
                halfway = states[-1] + h / 2 * field(t, states[-1])
                states.append(states[-1] + h * field(t + h / 2, halfway))
            return times, function([problem.ranges["r"]])(times, np.transpose(states))[0]


def _evaluator(graph, roots, inputs):
    nodes = [(number, *graph.nodes[number]) for number in graph.needed_for(roots)]

    def evaluate(time, state):
        values = {}
        for number, op, args, value in nodes:
            if op in (Op.STATE, Op.INPUT):
                values[number] = (state if op is Op.STATE else inputs)[value]
            elif not args:
                values[number] = {Op.TIME: time, Op.PI: np.pi, Op.CONST: float(value)}[op]
            elif op is Op.POWI:
                values[number] = np.power(values[args[0]], float(value))
            else:
                function = _NUMPY.get(op) or getattr(np, op.value)
                values[number] = function(*(values[a] for a in args))
        return np.array([values[root] for root in roots])

    return evaluate


def _decimal(rng, least, most):
    return f"{rng.choice((-1, 1)) * rng.uniform(least, most):.2f}"


def expression(rng, names, form=None):
    """Its outermost form reads the first of the names."""
    a, b = rng.choice(names), rng.choice(names)
    inner = rng.choice([a, f"({a}*{b})", f"({rng.choice(FORMS).format(a=a, b=b)})"])
    argument = f"({names[0]} + {_decimal(rng, 0.2, 0.9)}*{inner})"
    return (form or rng.choice(FORMS)).format(a=argument, b=rng.choice(names))


def _draw(rng, seed, duration):
    """The seed's bits choose the features, so that a few seeds in a row cover all of them."""
    timed, parameter, backward, shaped = (bool(seed * 7 >> bit & 1) for bit in range(4))
    states = ["x", "y", "z"][: 3 if seed % 5 == 4 else 2]
    others = [*["t"] * timed, "k"]
    equations = {}
    for i, state in enumerate(states):
        turn = ("-2*y", "2*x", "x - z")[i]
        form = FORMS[(2 * seed + i) % len(FORMS)]
        force = expression(rng, [state, *states, *others], form)
        equations[state] = f"{turn} + {_decimal(rng, 0.2, 0.6)}*{force}"
    equations["y"] += " + w/4"
    system = {
        "equations": equations,
        "parameters": {"k": "2/3"},
        "define": {"w": "k*x*cos(t)" if timed else "k*x"},
    }
    inputs = ["u" if shaped else "x", "k" if parameter else "y"]
    initial = {state: _decimal(rng, 0.1, 0.9) for state in states if state not in inputs}
    if shaped:
        initial["x"] = expression(rng, inputs)
    start = _decimal(rng, 0.1, 1) if timed else "0"
    source = {
        "system": system,
        **({"initial": initial} if initial else {}),
        "start": start,
        "until": {"time": f"{start} {'-' if backward else '+'} {duration}"},
        "outputs": {"o": f"{expression(rng, [*states, *others])} - start(x)*y"},
    }
    return RandomJob(source, {name: rng.randrange(-900, 900) / 1024 for name in inputs})


def _tame_draws(seed, duration):
    rng = random.Random(f"{seed} {duration}")
    while True:
        job = _draw(rng, seed, duration)
        _, sizes = job.sketch(" + ".join(f"{x}^2" for x in job.source["system"]["equations"]))
        if np.all((sizes > 0.1) & (sizes < 3)):
            yield job, rng


@cache
def random_flow(seed):
    return next(_tame_draws(seed, "0.9"))[0]


@cache
def random_section(seed):
    """A first or later crossing of a bent, perhaps moving section; some orbits start on it."""
    direction = ("up", "any", "down")[seed % 3]
    for job, rng in _tame_draws(seed, "3.3"):
        names = [*job.source["system"]["equations"], *["t"] * (seed % 2), "k"]
        level = f"y - {_decimal(rng, 0.1, 0.5)}*{expression(rng, names)}"
        times, values = job.sketch(level)
        from_section = seed % 4 == 3
        height = values[0] if from_section else values[rng.randrange(SKETCH_STEPS)]
        values = values - round(height, 4)
        rates = np.gradient(values, times)
        if (np.hypot(values, rates / 2) < 0.25).any() or (abs(values[0]) < 0.2) != from_section:
            continue
        crossed = np.flatnonzero(values[1:-4] * values[2:-3] < 0) + 1
        sign = {"up": 1, "any": 0, "down": -1}[direction]
        if count := int((rates[crossed] * sign >= 0).sum()):
            until = {
                "section": f"{level} - {height:.4f}",
                "direction": direction,
                "crossing": count,
                "max_time": job.source["until"]["time"],
                "from_section": from_section,
            }
            return job.changed(until=until)
