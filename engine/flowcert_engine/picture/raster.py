"""Paints many rectangles at once. Where they overlap, the greatest key stays."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Spans = tuple[Integers, Integers]  # The first and the last pixel of each rectangle.


def paint(image: Integers, rows: Spans, columns: Spans, keys: Integers) -> None:
    """The work does not grow with the rectangles' areas.

    A rectangle is the union of four blocks whose sides are powers of two. Each block is noted at
    its first pixel, and all blocks of one size are halved together until they are pixels.
    """
    if not len(keys):
        return
    levels = _levels(rows)
    painted = np.zeros_like(image)
    for level in range(int(levels.max()), -1, -1):
        _halve(painted, level)
        if (chosen := levels == level).any():
            starts = _block_starts(rows, chosen, level)
            sides = columns[0][chosen], columns[1][chosen]
            np.maximum(painted, _strips(image, starts, sides, keys[chosen]), out=painted)
    np.maximum(image, painted, out=image)


def _strips(like: Integers, rows: list[Integers], columns: Spans, keys: Integers) -> Integers:
    levels = _levels(columns)
    strips = np.zeros_like(like)
    for level in range(int(levels.max()), -1, -1):
        _halve(strips.T, level)
        chosen = levels == level
        for column in _block_starts(columns, chosen, level):
            for row in rows:
                places = row[chosen] * like.shape[1] + column
                np.maximum.at(strips.reshape(-1), places, keys[chosen])
    return strips


def _levels(spans: Spans) -> Integers:
    return np.frexp(spans[1] - spans[0] + 1)[1].astype(np.int64) - 1


def _block_starts(spans: Spans, chosen: NDArray[np.bool_], level: int) -> list[Integers]:
    first = spans[0][chosen]
    return [first, spans[1][chosen] - (2**level - 1)] if level else [first]


def _halve(blocks: Integers, level: int) -> None:
    """Turns blocks of length 2^(level + 1) along the first axis into two of length 2^level."""
    length = 2**level
    np.maximum(blocks[length:], blocks[:-length], out=blocks[length:])
