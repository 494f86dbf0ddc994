"""What a higher degree, or a cut, would gain and cost. This only steers the work.

A model's terms of degree d are taken to fall like `decay`^d. A variable's weight is its share of
that decay, so halving a variable of weight w multiplies the remainder by (1 - w/2)^(degree + 1).
Gains and costs are in bits: powers of two.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_engine.tree.arrays import Numbers, rough_log2, shares
from flowcert_gpu.enclosures import Table
from flowcert_gpu.integrator import Integrator, Nodes
from flowcert_gpu.monomials import exponents, monomial_count

_HIGHEST_DEGREE = 12
_MOST_MODEL_DOUBLES = 2**20
_MOST_NODE_WORK = 0.25
_USUAL_COST, _HIGHEST_USUAL = 3.0, 6  # Of a first Taylor model; its cost is beside one of degree 2.
_SWAY_WEIGHT = 0.15


class Degrees:
    """The work of a step at each degree that can be used, for some variables."""

    def __init__(self, integrator: Integrator, variables: tuple[int, ...], grade: int) -> None:
        tape, work = integrator.tape, [np.nan]
        highest = _HIGHEST_DEGREE if variables and integrator.options.method != "lohner" else 1
        for degree in range(1, highest + 1):
            method = integrator.method(variables, grade, degree)
            models = tape.series_slots * method.order + tape.slots + len(tape.problem.columns)
            doubles = models * (monomial_count(len(variables), degree) + degree)
            if degree > 1 and doubles > _MOST_MODEL_DOUBLES:
                break
            work.append(integrator.step_work(method))
        self.work: Floats = np.array(work)
        self.highest = len(work) - 1
        self.usual = min(int(self.within(_USUAL_COST * work[min(2, self.highest)])), _HIGHEST_USUAL)

    def within(self, step_work: Floats | float) -> Numbers:
        """The highest degree whose step costs no more, or else 1."""
        return np.searchsorted(self.work[2:], step_work, "right") + 1

    def ceiling(self, steps: Floats) -> Numbers:
        """A node cannot be stored half way, so it must not take long."""
        return np.maximum(self.within(_MOST_NODE_WORK / steps), min(2, self.highest))


@dataclass
class Forecast(Table):
    weights: Floats  # By input.
    decay: Floats  # In bits for each degree.
    wrapping: Floats  # The bits by which the remainder exceeds the first terms left out.

    def cut_gain(self, weight: Floats, degree: Numbers) -> Floats:
        # Wrapping is exponential in the width.
        gain: Floats = -(degree + 1) * rough_log2(1 - weight / 2) + self.wrapping * weight / 2
        return gain

    def halve(self, rows: Numbers, axis: Numbers) -> None:
        weight = self.weights[rows, axis]
        self.decay[rows] -= rough_log2(1 - weight / 2)
        self.wrapping[rows] *= 1 - weight / 2
        self.weights[rows, axis] /= 2
        self.weights[rows] /= (1 - weight / 2)[:, None]


@lru_cache(maxsize=64)
def _degree_starts(variables: int, degree: int) -> list[int]:
    return [monomial_count(variables, d) for d in range(degree)]


def forecast(nodes: Nodes, node: Numbers, quantity: Numbers, sizes: Floats) -> Forecast:
    """For the error of one quantity of each of these nodes. `sizes` are the inputs' last resort."""
    method, estimates = nodes.method, nodes.estimates
    bend = np.nan_to_num(estimates.bend[node], posinf=0.0)
    decay, wrapping = np.zeros((2, len(node)))
    if method.degree == 1:
        weights = estimates.sway[node] + bend
    else:
        shape = len(method.variables), method.degree
        own = nodes.models[node, nodes.integrator.reader.upper_models[quantity]][:, None, 1:]
        states = nodes.models[node, 1 : 1 + len(nodes.integrator.problem.states), 1:]
        parts = np.abs(np.concatenate([own, states], axis=1))
        parts = np.nan_to_num(parts / parts.sum(axis=2, keepdims=True))
        mean = parts[:, 0] + parts[:, 1:].mean(axis=1)
        remainder, terms = mean[:, 0], mean[:, 1:]

        starts = _degree_starts(*shape)
        by_degree = rough_log2(np.add.reduceat(terms, starts, axis=1))
        # By symmetry, every other degree may vanish.
        last = range(max(method.degree - 2, 1), method.degree)
        decay = np.min([(by_degree[:, 0] - by_degree[:, d]) / d for d in last], axis=0)
        decay = np.clip(decay, 0.0, 20.0)
        wrapping = rough_log2(remainder) - by_degree[:, 0]
        failed = nodes.enclosures.failed[node]
        decay[failed], wrapping[failed] = np.clip(estimates.decay[node][failed], 0.0, 20.0), 2.0
        wrapping = np.clip(wrapping + decay * method.degree, 0.0, 40.0)

        high = slice(starts[last[0]], None)
        of_results = (terms[:, high, None] * exponents(*shape)[high]).sum(axis=1)
        told = of_results.any(axis=1)
        bend[np.ix_(told, method.variables)] = of_results[told]
        total = bend.sum(axis=1, keepdims=True)
        weights = bend + shares(estimates.sway[node]) * (_SWAY_WEIGHT * total + 1e-9)
    weights = shares(weights)
    return Forecast(np.where(weights.any(axis=1, keepdims=True), weights, sizes), decay, wrapping)


def improve(
    forecast: Forecast,
    degrees: Degrees,
    degree: Numbers,
    ceiling: Numbers,
    needed: Floats,
    free_cuts: Numbers,
    most_cuts: Numbers,
    most_cost: float,
) -> tuple[Numbers, Numbers]:
    """The cuts by input, and the degree, that gain the bits needed at the least cost.

    It takes the best move each time, and stops early at `most_cost`. `free_cuts` limits the cuts
    of each input, and `most_cuts` their sum.
    """
    cuts, degree, needed = np.zeros_like(free_cuts), degree.copy(), needed.copy()
    rows, cost = np.arange(len(degree)), np.zeros(len(degree))
    while (active := (needed > 0) & (cost < most_cost)).any():
        weights = np.where(cuts < free_cuts, forecast.weights, -1.0)
        axis = weights.argmax(axis=1)
        weight = weights[rows, axis]
        may_cut = active & (weight > 0) & (cuts.sum(axis=1) < most_cuts)
        may_rise = active & (degree < ceiling)
        by_cut = np.where(may_cut, forecast.cut_gain(np.fmax(weight, 0.0), degree), 0.0)
        higher = np.minimum(degree + 1, degrees.highest)
        price = np.fmax(rough_log2(degrees.work[higher] / degrees.work[degree]), 0.25)
        rise = may_rise & (forecast.decay >= by_cut * price)
        cut = np.flatnonzero(may_cut & ~rise)
        needed -= np.where(rise, forecast.decay, np.where(may_cut, by_cut, np.inf))
        cost += np.where(rise, price, 1.0)
        degree += rise
        cuts[cut, axis[cut]] += 1
        forecast.halve(cut, axis[cut])
    return cuts, degree
