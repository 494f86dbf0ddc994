"""Arrow arrays of decimal text to columns and back, with no Python work for a plain decimal."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowcert_core.boxes.files.cells import Ends, ReadCell, fill
from flowcert_core.numbers.columns import DOUBLE, MAX_DIGITS, NEGATIVE, SAFE_EXPONENT, Column

_PLAIN = r"^[+-]?([0-9]{1,40}(\.[0-9]{0,60})?|\.[0-9]{1,60})([eE][+-]?[0-9]{1,3})?$"


def to_numpy(array: pa.Array) -> NDArray[np.int64]:
    return np.asarray(array.to_numpy(zero_copy_only=False), np.int64)


def mask_of(array: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(array.to_numpy(zero_copy_only=False), np.bool_)


def _split_exponent(texts: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    texts = pc.ascii_lower(texts)
    exponents = np.zeros(len(texts), np.int64)
    if not len(marked := np.flatnonzero(to_numpy(pc.find_substring(texts, "e")) >= 0)):
        return texts, exponents
    parts = pc.split_pattern(texts, "e")
    written = pc.ascii_ltrim(pc.list_element(parts.take(marked), 1), "+")
    exponents[marked] = to_numpy(written.cast(pa.int64()))
    return pc.list_element(parts, 0), exponents


def ends_of_texts(texts: pa.Array, read: ReadCell) -> Ends:
    """`read` is asked for each row that is no plain decimal of a few digits."""
    plain = pc.match_substring_regex(texts, _PLAIN)
    texts, exponents = _split_exponent(pc.if_else(plain, texts, "0"))
    negative = mask_of(pc.starts_with(texts, "-"))
    point, length = to_numpy(pc.find_substring(texts, ".")), to_numpy(pc.binary_length(texts))
    exponents -= np.where(point < 0, 0, length - point - 1)
    padded = pc.ascii_ltrim(pc.replace_substring(texts, ".", ""), "+-0")
    digits = pc.ascii_rtrim(padded, "0")
    count = to_numpy(pc.binary_length(digits))
    exponents += to_numpy(pc.binary_length(padded)) - count
    quick = mask_of(plain) & (count <= MAX_DIGITS) & (np.abs(exponents) <= SAFE_EXPONENT)
    mantissas = pc.if_else(quick & (count > 0), digits, "0").cast(pa.uint64()).to_numpy()
    column = Column.of_decimals(negative, mantissas, exponents)
    return fill(column, np.flatnonzero(~quick).tolist(), read)


def texts_of_column(column: Column) -> pa.Array:
    digits, exponents, kinds = (
        np.ascontiguousarray(column.records[f]) for f in ("digits", "exponent", "kind")
    )
    texts = pc.binary_join_element_wise(
        pc.if_else(kinds == NEGATIVE, "-", ""),
        pa.array(digits).cast(pa.string()),
        pc.if_else(exponents != 0, "e", ""),
        pc.if_else(exponents != 0, pa.array(exponents).cast(pa.string()), ""),
        "",
    )
    others = kinds >= DOUBLE
    written = pa.array([column.text(row) for row in np.flatnonzero(others).tolist()], pa.string())
    return pc.replace_with_mask(texts, others, written)
