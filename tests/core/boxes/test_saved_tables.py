"""Tables as pandas, polars, R, NumPy, MATLAB, Mathematica, Julia and Excel save them."""

import io
import subprocess
import sys
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from core_support import rows_of
from flowcert_core.boxes.files import boxes_from_arrays, read_boxes
from flowcert_core.boxes.files.stored import read_batches, write_batches
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import load_job


def load(table, *parameters):
    """x' = k, with k = 1 unless the table gives it."""
    names = ("k", *parameters)
    system = {"equations": {"x": " + ".join(names)}, "parameters": dict.fromkeys(names, 1)}
    table = table.encode() if isinstance(table, str) else table
    read = read_boxes if isinstance(table, bytes) else boxes_from_arrays
    return load_job({"system": system, "until": {"time": 1}}, lambda names: read(table, names))


def values(table, *parameters):
    return rows_of(load(table, *parameters).boxes)


def saved(save, **keywords):
    save(file := io.BytesIO(), **keywords)
    return file.getvalue()


def parquet(table):
    return saved(lambda file: pq.write_table(pa.table(table), file))


def every_way(cell, copies):
    yield "x,k\n" + f'"{cell}",7\n' * copies
    yield "x\tk\n" + f"{cell}\t7\n" * copies
    yield "x\n" + f"{cell}\n" * copies
    yield parquet({"x": [cell] * copies})
    yield saved(lambda file: np.savez(file, x=[cell] * copies))
    yield {"x": [cell] * copies}
    if copies == 1:
        yield saved(pd.DataFrame({"x": [cell]}).to_excel, index=False)


CELLS = {
    ("1", "2"): [
        *("[1, 2]", "[1,2]", "(1, 2)", "(1,2]", "]1; 2[", "{1, 2}", "[1 2]", "[1. 2.]", "c(1, 2)"),
        *("1..2", "1 .. 2", "[1..2]", "1 to 2", "Interval[{1, 2}]", "interval(1, 2)"),
        *("[1.0, 2.0]_com", "[3 - 2, sqrt(4)]", "3/2 +- 1/2", "3//2 ± 1//2"),
    ],
    ("0.1", "0.2"): ["(0.1, 0.2]", "(0.1,0.2)", "0.1..0.2", "[0,1; 0,2]", "[1e-1, 2*^-1]"],
    ("1.4", "1.6"): [
        *("1.5 +- 0.1", "1.5+-0.1", "1.5 +-0.1", "1.5 ± 0.1", "1.5±.1", "1.5 +/- 0.1"),
        *("1.5 +− 0.1", "1.5 -+ 0.1", "[1.5 +/- 0.1]", "(1.5 ± 0.1)", "(15+/-1)e-01", "1,5 ± 0,1"),
    ],
    ("-1.6", "-1.4"): ["-1.5 +- 1e-1", "[-1.6 -1.4]", "−1.6..−1.4"],
    ("1.5e-6", "1.5e-6"): ["1.5*^-6", "1.5`20.*^-6", "1.5×10^-6", "1.5*10^(-6)", "1.5D-6"],
    ("1/3", "1/3"): ["1//3", "1/3", "1 + (-2/3)", "(2 - 1)/3"],
    ("-1/8", "-1/8"): ["-0x1p-3", "-1.25e-1"],
}


@pytest.mark.parametrize("copies", [1, 300])
@pytest.mark.parametrize(("cell", "ends"), [(c, ends) for ends in CELLS for c in CELLS[ends]])
def test_cells(cell, ends, copies):
    for table in every_way(cell, copies):
        boxes = load(table).boxes
        assert (boxes.count, boxes.exact(copies - 1)[0]) == (copies, tuple(map(F, ends))), table


@pytest.mark.parametrize("copies", [1, 1500])
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *((c, "range or a difference.*lo, hi") for c in ("1e-3 - 2e-3", "0-pi", "1/4 - 1/2")),
        *((c, "range or a difference") for c in ("1-2", "1–2", "(1-2)", "-2--1", "(1)-(2)")),
        *((c, "range or a difference") for c in ("sqrt(2)-sqrt(3)", "2^-3 - 2^-2", "0x1p-2-1")),
        *((c, "one centre and one radius") for c in ("2*(1 +- 0.1)", "1 +- 2 +- 3", "1 +- 2 + 3")),
        *((c, "negative") for c in ("(1,5)", "(1e-3)", "1 +- -1")),
        *((c, "not a number") for c in ("1...2", "1:2", "1 ± 5%", "[1, 2, 3]", "2~3")),
        *((c, "range or a difference") for c in ("1.5 + - 0.1", "1.5 +0.1/-0.2", "1.5 +0.1 -0.2")),
        ("1.5(1)", "operator"),
        ("(1,234.5)", "negative"),
        ("[2, 1]", "above"),
    ],
)
def test_cells_that_could_mean_several_things(cell, cause, copies):
    for table in every_way(cell, copies):
        with pytest.raises(InvalidJob, match=cause):
            load(table)


def test_points_and_intervals_in_one_column():
    cells = ["0.5", '"[1, 2]"', "8/3"] * 1000
    rows = values("\n".join(["x,k", *(f"{cell},1" for cell in cells)]))
    assert [row["x"] for row in rows] == [(0.5, 0.5), (1, 2), (F(8, 3), F(8, 3))] * 1000


CLEAN = [{"x": (F(1, 2), F(3, 2)), "k": (2, 2)}, {"x": (F(5, 2), F(7, 2)), "k": (3, 3)}]
BODY = "0.5,1.5,2\n2.5,3.5,3\n"
HEADERS = [
    *("x_min,x_max,k", "x_lower,x_upper,k", "x_low,x_high,k", "xlo,xhi,k", "x_lb,x_ub,k"),
    *("x lower,x upper,k", "xMin,xMax,K", "min_x,max_x,k", "x (min),x (max),k", "x.inf,x.sup,k"),
    *("x lower bound,x upper bound,k value", "x_lo [m],x_hi [m],k (m/s)", "x_lo,x_hi,k range"),
    *("x_lo,x_hi,k\nm,m,m/s", "x_lo,x_hi,k\n[m],[m],[-]", "x_lo,x_hi,k\n,,1/s", "# x_lo x_hi k"),
    *("x_lo x_hi k", "x,x,k\nlo,hi,", "x,,k\nmin,max,\nm,m,s^-1", "Boxes\n\nx_lo,x_hi,k\nm,m,s"),
    *("x_lo,x_hi,k\n-,-,-", "# x_lo, in metres\n# x_lo,x_hi,k", "```csv\nx_lo,x_hi,k"),
    "x_lo (min),x_hi (min),k (rad)",
]
TEXTS = [
    *(f"{header}\n{BODY}" for header in HEADERS),
    "# k is the rate\n# x_lo x_hi k\n" + BODY.replace(",", " "),
    "| x | k |\n|---|--:|\n| [0.5, 1.5] | 2 |\n| 3 ± 0.5 | 3 |\n",
    "x_mid,x_rad,k\n1,0.5,2\n3,0.5,3\n",
    "x,k\n[0.5, 1.5],2\n(2.5,3.5],3\n",
    "x k\n[0.5, 1.5] 2\n[2.5 3.5] 3\n",
    "x k\n1 ± 0.5 2\n3 +/- 0.5 3\n",
    "x;k\n[0,5; 1,5];2\n3 ± 0,5;3\n",
    "# x_lo,x_hi,k\n" + BODY.replace(",", " "),
    "x_lo [m] x_hi [m] k [s]\n" + BODY.replace(",", " "),
]
LABELLED = [
    *(
        (f"{heading},x_lo,x_hi,k\n{a},0.5,1.5,2\n{b},2.5,3.5,3\n", heading)
        for heading in ("Unnamed: 0", "index", "id", "ID", "Row", "case", "box_id", "...1", "")
        for a, b in ((0, 1), ("first", "second"), ('"7"', '"8"'))
    ),
    ('"x_lo" "x_hi" "k"\n"1" 0.5 1.5 2\n"2" 2.5 3.5 3\n', ""),
    ('"x_lo","x_hi","k"\n"1",0.5,1.5,2\n"2",2.5,3.5,3\n', ""),
    ('"x_lo";"x_hi";"k"\n"1";0,5;1,5;2\n"2";2,5;3,5;3\n', ""),
    ('"x" "k"\n"run a" "[0.5, 1.5]" 2\n"run b" "[2.5, 3.5]" 3\n', ""),
    ("x_lo\tx_hi\tk\na\t0.5\t1.5\t2\nb\t2.5\t3.5\t3\n", ""),
    ("who x_lo x_hi k\na 0.5 1.5 2\nb 2.5 3.5 3\n", "who"),
]


def repeated(text, copies):
    return text + "".join(text.splitlines(keepends=True)[-2:]) * (copies - 1)


@pytest.mark.parametrize("copies", [1, 500])
@pytest.mark.parametrize("text", TEXTS)
def test_headings(text, copies):
    job = load(repeated(text, copies))
    assert rows_of(job.boxes) == CLEAN * copies
    assert job.boxes.skipped == () and job.defaults == ()


@pytest.mark.parametrize("copies", [1, 500])
@pytest.mark.parametrize(("text", "heading"), LABELLED)
def test_row_labels_are_skipped_and_named(text, heading, copies):
    job = load(repeated(text, copies))
    assert rows_of(job.boxes) == CLEAN * copies
    shown = f'"{heading}"' if heading else "one with no heading"
    assert job.notes == (f"Columns skipped: {shown}.",)


def test_row_names_are_not_taken_for_thousands():
    assert values('"x"\n"1" 234\n"2" 345\n') == [{"x": (234, 234)}, {"x": (345, 345)}]


def test_the_notes():
    assert load("x [mm],who\n1,me\n", "g").notes == (
        'Columns skipped: "who".',
        "Units are not converted: x [mm].",
        "Parameters that kept their defaults: k = 1, g = 1.",
    )


@pytest.mark.parametrize(
    "names", [["id"], ["index"], ["x_min", "x_max"], ["k_max"], ["klo", "khi"], ["x_lo"], ["m"]]
)
def test_a_name_of_the_job_is_that_input(names):
    columns = {"x": [5], **{name: [n] for n, name in enumerate(names)}}
    text = pd.DataFrame(columns).to_csv(index=False)
    for table in (text, columns, parquet(columns)):
        job = load(table, *names)
        assert rows_of(job.boxes) == [{name: (v, v) for name, (v,) in columns.items()}]
        assert read_batches(write_batches(job.boxes)).sha256 == job.boxes.sha256


def test_units_that_are_also_names_of_the_job():
    assert values("x,k\nm,s\n2,3\n", "m", "s") == [{"x": (2, 2), "k": (3, 3)}]
    assert values("Boxes\nx,m\n2,3\n", "m") == [{"x": (2, 2), "m": (3, 3)}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((f"x,k [{u}]\n1,2\n", "nothing is converted") for u in ("deg", "%", "10^-3 m", "pi")),
        *((f"x,k ({u})\n1,2\n", "nothing is converted") for u in ("°", "log10", "x1000", "old")),
        ("x,k\nm,deg\n1,2\n", "nothing is converted"),
        ("x,k\nm,thousands\n1,2\n", "nothing is converted"),
        ("x_lo [m],x_hi [mm]\n1,2\n", "different units"),
        ('x,rate\n0,"[2, 3]"\n', 'nothing reads the input "rate".*remove'),
        ("x,rate\n0,2 ± 1\n", 'nothing reads the input "rate"'),
        ("x,my rate\n0,2..3\n", "not a name.*remove"),
        ("x,k span\n0,2~3\n", "not a name"),
        ("x,k guess\n0,about 2\n", 'seems to be about "k"'),
        ("x,k\n0,about 2\n", "not a number"),
        *((f"x,k\n{gap},{gap}\n1,2\n", "row 2.*not a number") for gap in ("NA", "None")),
        ("x,k_min\n0,2\n", 'no "k_hi"'),
        ("x,k_mid\n0,2\n", 'no "k_rad"'),
        ("x,x_rad\n0,2\n", "x_mid and x_rad"),
        ("x,x_err\n0,2\n", "nothing reads"),
        ("x_mid,x_rad\n0,-2\n", "negative"),
        (",x\n0.5,1\n", "no heading"),
        ("id,x\na,0,5\n", "no heading"),
        ('"id","x"\n"a",0,5\n', "no heading"),
        ("name x\na 0.5 0.7\n", "no heading|no header|not a name"),
        *(("id,x\n" + "1,2\n" * n + "Total,4\n", "no box") for n in (2, 3000)),
        ("x k\n1 0.5 2\n", "no heading"),
        ("x,who\n1,me\n\nx\n2\n", "not a number"),
        ("index,verdict,by,time.lo,time.hi\n0,failed,kernel,1,1\n", "is a result"),
    ],
    ids=lambda text: text[:40],
)
def test_tables_that_are_refused(text, cause):
    with pytest.raises(InvalidJob, match=cause):
        load(text)


def stream(frame):
    table, file = pa.Table.from_pandas(frame), io.BytesIO()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)
    return file.getvalue()


WAYS = {
    "in memory": lambda frame: frame,
    "csv": lambda frame: frame.to_csv(),
    "parquet": lambda frame: frame.to_parquet(),
    "xlsx": lambda frame: saved(frame.to_excel),
    "stream": stream,
    "arrow": pa.Table.from_pandas,
}
FRAME = pd.DataFrame({"x_lo": [0.5, 2.5], "x_hi": [1.5, 3.5], "k": [2, 3]})
INTERVALS = pd.IntervalIndex.from_arrays([0.5, 2.5], [1.5, 3.5], name="x")
LEVELS = pd.MultiIndex.from_tuples([("x", "lo"), ("x", "hi"), ("k", "")])
FRAMES = {
    "plain": FRAME,
    "an input as the index": FRAME.set_index("k"),
    "a named range": FRAME.drop(columns="k").set_axis(pd.RangeIndex(2, 4, name="k")),
    "two inputs as the index": FRAME.set_index(["k", "x_lo"]),
    "a named range of labels": FRAME.rename_axis("id"),
    "words as the index": FRAME.set_axis(["a", "b"]),
    "named words as the index": FRAME.set_axis(pd.Index(["a", "b"], name="scenario")),
    "two levels of labels": FRAME.set_axis(pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])),
    "filtered": FRAME.set_axis([4, 17]),
    "reset twice": FRAME.reset_index().reset_index(),
    "categorical": FRAME.astype({"k": "category"}).assign(kind=pd.Categorical(["a", "b"])),
    "nullable": FRAME.convert_dtypes(),
    "other types": FRAME.assign(ok=[True, False], date=pd.to_datetime(["2024-01-02"] * 2)),
    "gaps in remarks": FRAME.assign(who=["me", None]),
    "intervals": pd.DataFrame({"x": INTERVALS, "k": [2, 3]}),
    "intervals as the index": pd.DataFrame({"k": [2, 3]}, INTERVALS),
    "lists": pd.DataFrame({"x": [[0.5, 1.5], [2.5, 3.5]], "k": [2, 3]}),
    "arrays": pd.DataFrame({"x": list(np.array([[0.5, 1.5], [2.5, 3.5]])), "k": [2, 3]}),
    "two levels of headings": FRAME.set_axis(LEVELS, axis=1),
    "two levels and a named index": FRAME.set_axis(LEVELS, axis=1).rename_axis("id"),
    "two levels and an input": FRAME.set_index("k").set_axis(LEVELS[:2], axis=1),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("frame", FRAMES)
def test_pandas(frame, way):
    assert values(WAYS[way](FRAMES[frame])) == CLEAN


@pytest.mark.parametrize("way", ["in memory", "parquet", "stream", "arrow"])
def test_an_index_that_gives_no_input_is_skipped_and_named(way):
    for frame, shown in [
        (FRAME.rename_axis("step"), "step"),
        (FRAME.set_axis(pd.Index([0.1, 0.7], name="step")), "step"),
        (FRAME.set_index("k", drop=False), "__index_level_0__"),
    ]:
        job = load(WAYS[way](frame))
        assert (rows_of(job.boxes), job.notes) == (CLEAN, (f'Columns skipped: "{shown}".',))


def test_a_hidden_index_runs_on_through_all_row_groups():
    frame = pd.DataFrame({"x": np.zeros(40_000)}, pd.RangeIndex(7, -119_993, -3, name="k"))
    boxes = load(frame.to_parquet(row_group_size=25_000)).boxes
    assert (boxes.bounds(0, 40_000)[0][:, boxes.names.index("k")] == frame.index).all()
    with pytest.raises(InvalidJob, match="does not fit the rows"):
        load(parquet(pa.Table.from_pandas(frame).slice(1, 2)))


@pytest.mark.parametrize(
    "x",
    [
        [{"lo": 0.5, "hi": 1.5}, {"lo": 2.5, "hi": 3.5}],
        [{"max": 1.5, "min": 0.5}, {"max": 3.5, "min": 2.5}],
        [{"mid": 1, "rad": 0.5}, {"mid": 3, "rad": 0.5}],
        [["1/2", "1.5"], ["2.5", "3.5"]],
        pa.array([[0.5, 1.5], [2.5, 3.5]], pa.list_(pa.float32(), 2)),
        pa.array([[0.5, 1.5], [2.5, 3.5]], pa.large_list(pa.float64())),
        pa.array(["(0.5, 1.5]", "(2.5, 3.5]"]).dictionary_encode(),
    ],
    ids=range(7),
)
def test_arrow_columns(x):
    table = pa.table({"index": pa.array([0, 1], pa.uint32()), "x": x, "k": [2, 3]})
    assert values(table) == values(parquet(table)) == CLEAN


@pytest.mark.parametrize(
    ("k", "cause"),
    [
        ([[1, 2], [1, 2, 3]], r"row 2.*\[lo, hi\]"),
        ([[1, 2], [1, None]], "row 2.*empty"),
        ([{"lo": 1, "hi": 2}, None], "row 2.*empty"),
        ([{"a": 1, "b": 2}] * 2, "not a name"),
        ([True, False], "bool"),
    ],
)
def test_arrow_columns_that_are_refused(k, cause):
    with pytest.raises(InvalidJob, match=cause):
        load(parquet({"x": [0, 0], "k": k}))


def test_the_ends_of_a_pair_may_be_differences():
    assert values({"x": [["6.8 - 0.01", "6.8 + 0.01"]]}) == [{"x": (F("6.79"), F("6.81"))}]


def test_centres_and_radii_of_doubles_are_not_rounded():
    (row,) = values({"x_mid": [0.1], "x_rad": [1e-300]})
    assert row["x"] == (F(0.1) - F(1e-300), F(0.1) + F(1e-300))


def test_savetxt():
    data = saved(np.savetxt, X=FRAME.to_numpy(), header="x_lo x_hi k", delimiter=",")
    assert values(data) == CLEAN


@pytest.mark.parametrize("kind", ["i1", "i2", "i4", "i8", "u1", "u4", "u8", "f2", "f4", "f8"])
def test_a_slice_of_any_kind_of_number_keeps_its_values(kind):
    values = np.array([7, 3, -2, 100]).astype(kind)
    table = boxes_from_arrays(pa.table({"x": values}).slice(1), ["x"])
    assert [table.exact(row)[0][0] for row in range(3)] == values[1:].tolist()


def test_a_parquet_file_of_doubles_is_read_and_stored_without_pandas(tmp_path):
    pq.write_table(pa.table({"x": [0.1, 0.2]}), tmp_path / "boxes.parquet")
    code = """if True:
        import sys, pathlib
        from flowcert_core.boxes.files import read_boxes, stored
        assert list(stored.write_batches(read_boxes(pathlib.Path("boxes.parquet"), ["x"])))
        assert "pandas" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
