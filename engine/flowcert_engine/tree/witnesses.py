"""Looks for corners of undecided pieces at which the claims are false, or true."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.cutting import corners
from flowcert_engine.tree.verdicts import Flags, verdicts
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.monomials import exponents


def _rises_estimate(nodes: Nodes, node: Numbers, pieces: Boxes, quantity: Numbers) -> Flags:
    """Along which inputs a quantity's polynomial rises, at the centre of each piece."""
    variables, degree = list(nodes.method.variables), nodes.method.degree
    lo, hi = (nodes.rows[node, side:-1:2][:, variables] / 2 for side in (0, 1))
    place = ((pieces.lo / 2 + pieces.hi / 2)[:, variables] - (lo + hi)) / (hi - lo)
    place = np.where(np.abs(place) < 1e-9, 1e-9, place)
    powers = np.cumprod(np.stack([np.ones_like(place), *[place] * degree], axis=2), axis=2)
    table = exponents(len(variables), degree)
    terms = nodes.models[node, nodes.integrator.reader.upper_models[quantity], 2:]
    for v in range(len(variables)):
        terms = terms * powers[:, v, table[:, v].astype(np.intp)]
    rises = np.zeros(pieces.lo.shape, bool)
    for v, variable in enumerate(variables):
        rises[:, variable] = (terms * table[:, v]).sum(axis=1) * place[:, v] > 0
    return rises


def witnesses(
    nodes: Nodes, node: Numbers, pieces: Boxes, quantity: Numbers
) -> Iterator[tuple[Boxes, NDArray[np.uint8]]]:
    """The corners where a link's excess is likely greatest, then least, with their verdicts."""
    rises = _rises_estimate(nodes, node, pieces, quantity)
    bare = nodes.without_entries() if nodes.integrator.problem.traced else nodes
    for upper in (rises, ~rises):
        parts = corners(pieces, upper)
        yield parts, verdicts(nodes.integrator.problem, bare.on_cells(parts, node)[0])
