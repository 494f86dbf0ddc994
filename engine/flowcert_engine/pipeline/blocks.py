"""Carries a block of a grid's cells as one Taylor model, and bounds that on each cell.

Two pilots, the block's first and last cell by Lohner's method, tell how large a block can be and
how wide a remainder may be without costing width. Blocks that miss that are halved. What they
leave over, such as the cells near a collision or a tangency, is carried cell by cell.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_engine.pipeline.grid_blocks import Blocks, Numbers
from flowcert_engine.pipeline.methods import enclose_singly
from flowcert_engine.pipeline.verdicts import Flags, is_open, verdicts
from flowcert_gpu.enclosures import Boxes, Enclosures, Table
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll, counting_from, holding_at
from flowcert_gpu.method import Method, grades, has_width, model_degree

_MODEL_COST, _HIGHEST_DEGREE = 220, 5
_FEWEST_BLOCKS = 8  # Fills the lanes.
_MOST_BEND = 3.0  # A cell's nonlinear share of its width, times the block's length in cells.
_WIDTH_SHARE = 0.01  # What a remainder may always add to a cell's width.


@dataclass
class _Piloted(Table):
    blocks: Blocks
    widths: Floats  # [block, pilot, column]
    weights: Floats  # What a cell's width along each input does to the set.
    bend: Floats  # A cell's nonlinear share of its width; NaN if a pilot failed.
    noisy: Floats  # The kernel's own share of the pilots' errors.
    steps: Floats

    def halves(self) -> Blocks:
        return self.blocks.halves(self.weights)

    @property
    def straight(self) -> Flags:
        length = (self.weights * self.blocks.extents).sum(axis=1) / self.weights.sum(axis=1)
        flags: Flags = self.bend * length <= _MOST_BEND
        return flags


class _Sharing:
    def __init__(self, integrator: Integrator, method: Method, cells: Boxes, poll: Poll) -> None:
        self._integrator, self._method, self._cells, self._poll = integrator, method, cells, poll
        self.enclosures: Enclosures | None = None
        self.done = np.zeros(len(cells), bool)
        self._hopeful = np.ones(len(cells), bool)  # A smaller block might still serve these.
        self._waiting = holding_at(0, poll)

    def run(self, blocks: Blocks) -> None:
        fewest = _fewest_cells(self._integrator, self._method)
        while len(blocks) < _FEWEST_BLOCKS and blocks.sizes.max() >= 2 * fewest:
            large = blocks.sizes >= 2 * fewest
            halves = blocks[large].halves(np.ones(blocks.extents[large].shape))
            blocks = Blocks.joined([blocks[~large], halves])
        ready: list[_Piloted] = []
        while len(blocks := blocks[blocks.sizes >= fewest]) or ready:
            if len(blocks):
                piloted = self._pilot(blocks)
                ready.append(piloted[piloted.straight])
                blocks = piloted[~piloted.straight].halves()
            else:
                piloted, ready = _Piloted.joined(ready), []
                if len(piloted):
                    blocks = piloted[self._carry(piloted, fewest)].halves()

    def _pilot(self, blocks: Blocks) -> _Piloted:
        rows = np.column_stack([blocks.first, blocks.last])
        pilots = self._integrator.enclose(self._cells[rows.ravel()], self._waiting)

        def paired(values: Floats) -> Floats:
            return values.reshape(len(blocks), 2, *values.shape[1:])

        starts = self._cells.from_section[rows]
        usable = ~pilots.failed.reshape(-1, 2).any(axis=1) & (starts[:, 0] == starts[:, 1])
        bend = paired(np.maximum(pilots.error_share - pilots.noise_share, 0.0)).max(axis=1)
        noisy = np.minimum(pilots.noise_share / np.maximum(pilots.error_share, 1e-300), 1.0)
        return _Piloted(
            blocks,
            paired(pilots.hi - pilots.lo),
            paired(np.nan_to_num(pilots.influence, posinf=0.0)).max(axis=1) + 1e-300,
            np.where(usable, bend, np.nan),
            paired(noisy).min(axis=1),
            paired(pilots.steps).max(axis=1),
        )

    def _carry(self, piloted: _Piloted, fewest: int) -> Flags:
        """Takes the cells that the blocks' models serve; returns the blocks worth halving."""
        integrator, cells, blocks = self._integrator, self._cells, piloted.blocks
        boxes = replace(cells[blocks.first], hi=cells.hi[blocks.last])
        # A block that takes far more steps than its pilots is breaking up.
        most_steps = 2 ** int(4 * piloted.steps.max() + 16).bit_length()
        method = replace(self._method, max_steps=min(most_steps, self._method.max_steps))
        shared = integrator.share(method, boxes, self._waiting)

        pilots = np.column_stack([blocks.first, blocks.last]).ravel()
        at_pilots = shared.on_cells(cells[pilots], np.repeat(np.arange(len(blocks)), 2))
        widths = (at_pilots.hi - at_pilots.lo).reshape(piloted.widths.shape)
        remainders = shared.remainder_widths
        # Lohner's method overestimates too. A model may take half of that, or a little more than
        # all where it is rounding, which a model suffers just as much.
        overestimate = np.maximum(piloted.widths - widths + remainders[:, None], 0.0).min(axis=1)
        rounding = 4 * np.spacing(np.abs(at_pilots.hi[::2])) + 1e-100
        excess = remainders - overestimate * (0.5 + 0.75 * piloted.noisy[:, None]) - rounding
        needed = excess / _WIDTH_SHARE

        promising = np.flatnonzero((widths >= needed[:, None]).all(axis=2).any(axis=1))
        if len(promising):
            rows, owner = blocks[promising].cells()
            owner = promising[owner]
            wanted = self._hopeful[rows] & (cells.from_section[rows] == boxes.from_section[owner])
            rows, owner = rows[wanted], owner[wanted]
            self._take(rows, shared.on_cells(cells[rows], owner), needed[owner])
        left = np.ones(len(blocks), bool)
        if len(promising):
            rows, owner = blocks[promising].cells()
            left[promising] = np.bincount(owner, self._hopeful[rows], len(promising)) >= fewest
        return left

    def _take(self, rows: Numbers, enclosures: Enclosures, needed_widths: Floats) -> None:
        problem = self._integrator.problem
        tight = (enclosures.hi - enclosures.lo >= needed_widths).all(axis=1)
        settled = tight & ~is_open(verdicts(problem, enclosures))
        # A claim at the end is bounded on the cell itself, but `always` on the whole block.
        self._hopeful[rows[settled if problem.always else tight]] = False
        self.done[rows[settled]] = True
        if self.enclosures is None:
            self.enclosures = enclosures.resized(len(self._cells))
        self.enclosures[rows] = enclosures
        self._waiting = holding_at(int(self.done.sum()), self._poll)


def _fewest_cells(integrator: Integrator, method: Method) -> int:
    """About four times what a model costs, in boxes by Lohner's method."""
    products = comb(2 * len(method.variables) + method.degree, method.degree)
    return (12 + products // 6) * (3 if integrator.problem.derivatives else 1)


def _block_method(integrator: Integrator, cells: Boxes) -> Method | None:
    # A range along the path would be the block's, and so too wide for a cell.
    if integrator.options.method == "lohner" or integrator.problem.ranges:
        return None
    lo, hi = cells.lo.min(axis=0), cells.hi.max(axis=0)
    variables = tuple(np.flatnonzero(has_width(lo, hi)).tolist())
    degree = min(model_degree(len(variables), _MODEL_COST), _HIGHEST_DEGREE)
    return integrator.model_method(variables, int(grades(cells.lo[:1], cells.hi[:1])[0]), degree)


def enclose_cells(integrator: Integrator, cells: Boxes, blocks: Blocks, poll: Poll) -> Enclosures:
    """The cells of a span of a grid, which `blocks` cover."""
    method = _block_method(integrator, cells)
    if method is None:
        return enclose_singly(integrator, cells, poll)
    sharing = _Sharing(integrator, method, cells, poll)
    with np.errstate(over="ignore", invalid="ignore"):  # Widths may pass the largest double.
        sharing.run(blocks)
    if sharing.enclosures is None:
        return enclose_singly(integrator, cells, poll)
    if len(rest := np.flatnonzero(~sharing.done)):
        counted = counting_from(len(cells) - len(rest), poll)
        sharing.enclosures[rest] = enclose_singly(integrator, cells[rest], counted)
    return sharing.enclosures
