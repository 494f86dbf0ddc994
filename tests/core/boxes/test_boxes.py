import pickle
import random
from fractions import Fraction as F

import numpy as np
import pyarrow as pa
import pytest
from flint import arb

from core_support import MULTIPLIER, assert_tightest, job, load, precision, rows_of
from flowcert_core.boxes import table as box_table
from flowcert_core.boxes.files import boxes_from_arrays
from flowcert_core.boxes.files.stored import read_batches, write_batches
from flowcert_core.boxes.source import Axis
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.rational_intervals import Interval
from flowcert_core.job.job import load_job
from flowcert_core.numbers.columns import Column
from flowcert_core.numbers.rounding import round_decimals, round_progression
from flowcert_core.numbers.scope import plain_value

PLANE = {"equations": {"x": "y", "y": "x"}}


def test_the_last_axis_varies_fastest():
    grid = {"y": {"range": [0, 1], "cells": 3}, "x": {"range": [0, 2], "cells": 2}}
    boxes = load(system=PLANE, grid=grid).boxes
    assert (boxes.count, boxes.shape) == (6, (3, 2))
    assert boxes.exact(3) == ((F(1, 3), F(2, 3)), (1, 2))
    lo, hi = boxes.bounds(2, 5)
    assert lo[:, 1].tolist() == [0, 1, 0]
    assert hi[:, 0].tolist() == [0.6666666666666667, 0.6666666666666667, 1]
    with pytest.raises(IndexError):
        boxes.bounds(5, 7)


def test_grid_edges_are_the_tightest():
    rng = random.Random(1)
    ends = [0, 1, F(1, 10), F(-107, 10), F(0.3), F(1, 3), 10**7, 1 + F(1, 10**40), F(1, 10**320)]
    ends += [10**308, -(10**308), 2**53, F(-1, 10**240)]
    for _ in range(150 * MULTIPLIER):
        lo, hi = sorted(F(rng.choice(ends)) for _ in "ab")
        cells = rng.choice([1, 7, 500, 3 << 20, 10**8, 2**39, 10**12, rng.randrange(10**12) + 1])
        first = rng.choice([0, cells // 2, cells - 10, rng.randrange(cells)])
        near = np.arange(max(first - 10, 0), min(max(first, 0) + 10, cells))
        axis = Axis(lo, hi, cells)
        for chosen in (near, np.array([cells - 1, cells // 3, 0])):
            for cell, down, up in zip(chosen.tolist(), *axis.bounds(chosen), strict=True):
                left, right = (lo + (hi - lo) * F(k, cells) for k in (cell, cell + 1))
                assert F(down) <= left < F(np.nextafter(down, np.inf))
                assert F(np.nextafter(up, -np.inf)) < right <= F(up)


def test_a_grid_with_irrational_ends():
    boxes = load(grid={"x": {"range": ["-pi", "pi"], "cells": 10**12}}).boxes
    middle = 5 * 10**11
    lo, hi = boxes.bounds(middle - 1, middle + 50)
    assert hi[0, 0] == lo[1, 0] == boxes.exact(middle)[0][0] == 0
    with precision(200):
        for k in range(1, 50):
            assert lo[k + 1, 0].item() < arb.pi() * k / middle < hi[k, 0].item()
            assert np.nextafter(lo[k + 1, 0], 9) == hi[k, 0]


def test_usual_numbers_need_no_exact_arithmetic():
    for step in (F(1, 10), F(1, 3), F(1, 1024), F(0.1) / 1000):
        progression = Interval(F(1), F(1)), Interval(step, step)
        assert not round_progression(*progression, np.arange(20_000)).unsure.any()
    mantissas = np.arange(20_000, dtype=np.uint64)
    assert not round_decimals(mantissas, np.full(20_000, -3, np.int16)).unsure.any()


def test_decimals_are_rounded_to_their_neighbours():
    rng = random.Random(2)
    texts = ["0", "-0.0", "9007199254740993", "9999999999999999999", "1e23", "0.5", "4.9e-324"]
    texts += ["1.7976931348623157e308", "0.000000007450580596923828125", "-9007199254740992.5"]
    for _ in range(1500 * MULTIPLIER):
        digits = rng.randrange(10 ** rng.randint(1, 21))
        exponent = rng.choice([rng.randint(-25, 25), rng.randint(-340, 280)])
        texts += [
            f"{rng.choice('+-')}{digits}e{exponent}",
            repr(rng.random()),
            f"{rng.random():.18e}",
        ]
        texts.append(f"{rng.randrange(2**20) / 2**12:.12f}")
    for text, down, up in zip(texts, *Column.of_texts(texts, plain_value).rounded(), strict=True):
        assert_tightest(down, up, F(text))


def test_boxes_in_a_list_may_order_their_inputs_freely():
    boxes = load(system=PLANE, boxes=[{"y": 1, "x": 2}, {"x": [3, 4], "y": "8/3"}]).boxes
    assert boxes.exact(1) == ((F(8, 3), F(8, 3)), (3, 4))


def test_a_job_with_no_inputs_has_one_box():
    boxes = load(initial={"x": 1}, boxes=[{}]).boxes
    assert (boxes.count, boxes.exact(0), boxes.bounds(0, 1)[0].shape) == (1, (), (1, 0))


def test_arrays_keep_their_exact_values():
    table = boxes_from_arrays(
        {
            "a": np.array([[0.1, 0.2], [-0.0, 1]], np.float32),
            "b": np.array([2**63 - 1, -(2**63)]),
            "c": ["0.1", 0.1],
            "d": np.array([2**64 - 1, 0], np.uint64),
            "e": 7,
        }
    )
    first, second = rows_of(table)
    assert first["a"] == (F(13421773, 2**27), F(13421773, 2**26))
    assert [first[n][0] for n in "bcde"] == [2**63 - 1, F(1, 10), 2**64 - 1, 7]
    assert [second[n][0] for n in "abcde"] == [0, -(2**63), F(0.1), 0, 7]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": [1.0, np.nan]}, 'row 2, column "x"'),
        ({"x": [[1, 2], [4, 3]]}, "row 2.*above"),
        ({"x": [1, 2], "y": [1]}, "1 rows"),
        ({"x": np.zeros((2, 3))}, "shape"),
        ({"x": np.array([1j])}, "complex"),
        ({"x": np.array([True])}, "bool"),
        ({"x": np.ma.array([1.0, 2.0], mask=[0, 1])}, "row 2.*masked"),
        ({"x": []}, "no boxes"),
        ({}, "0 inputs"),
        (np.zeros((2, 2)), "named arrays"),
    ],
)
def test_bad_arrays(arrays, cause):
    with pytest.raises(InvalidJob, match=cause):
        boxes_from_arrays(arrays)


def test_a_table_survives_arrow_and_pickle():
    table = boxes_from_arrays(
        {
            "x": [["-0.10", "2*pi"], [0.1, "1e300"], ["0.1234567890123456789012", "1200"]],
            "X": [0.1, 0.2, 0.3],
            "a_lo_lo": [0.5, 1, 2],
            "a_lo_hi": [0.5, 1, 2],
        }
    )
    arrow = write_batches(table).read_all()
    assert arrow.schema.field("X").type == pa.float64()
    rechunked = pa.concat_tables([arrow.slice(0, 1), arrow.slice(1)])
    for copy in (read_batches(rechunked.to_reader()), pickle.loads(pickle.dumps(table))):
        assert (copy.sha256, rows_of(copy)) == (table.sha256, rows_of(table))


def test_the_hash_of_a_table_does_not_change():
    table = boxes_from_arrays({"x": [["-0.1", 0.5], ["8/3", "1e9"]]})
    assert table.sha256 == "f29b133413191fa1c174b409205702e994216c9e1777aca84d26859ca84aa5c5"


def test_a_small_table_is_written_into_the_job():
    table = boxes_from_arrays({"X": [[0.5, 0.7]], "y": ["0.10"]})
    loaded = load_job(job(system=PLANE, boxes=None), table)
    assert loaded.table is None
    assert loaded.sha256 == load(system=PLANE, boxes=[{"x": [0.5, 0.7], "y": "0.1"}]).sha256
    with pytest.raises(InvalidJob, match="keep one"):
        load_job(job(system=PLANE), table)


def test_a_large_table_is_named_by_its_hash(monkeypatch):
    monkeypatch.setattr(box_table, "_MAX_BYTES_IN_MEMORY", 400_000)
    x = np.random.default_rng(1).random(40_000)
    loaded = load_job(job(system=PLANE, boxes=None), boxes_from_arrays({"Y": -x, "x": x}))
    assert loaded.canonical["boxes"] == {"sha256": loaded.table.sha256, "count": "40000"}
    for table in (
        read_batches(write_batches(loaded.table)),
        boxes_from_arrays({"x": x, "y": -x}),
    ):
        again = pickle.loads(pickle.dumps(load_job(loaded.canonical, table)))
        assert again.sha256 == loaded.sha256
        assert (again.boxes.bounds(5, 39_000)[0] == np.c_[-x, x][5:39_000]).all()
        assert again.boxes.bounds_at(np.array([39_999, 0]))[1][:, 1].tolist() == [x[-1], x[0]]
    with pytest.raises(InvalidJob, match="give that table"):
        load_job(loaded.canonical)
    x[-1] = np.nextafter(x[-1], 2)
    with pytest.raises(InvalidJob, match="not the one"):
        load_job(loaded.canonical, boxes_from_arrays({"y": -x, "x": x}))


def test_letter_case_is_never_guessed():
    source = job(system={"equations": {"px": "Px", "Px": "px"}}, boxes=None)
    assert load_job(source, boxes_from_arrays({"Px": 1, "px": 2})).problem.inputs == ("Px", "px")
    with pytest.raises(InvalidJob, match='"PX" could be'):
        load_job(source, boxes_from_arrays({"PX": 1, "px": 2}))
