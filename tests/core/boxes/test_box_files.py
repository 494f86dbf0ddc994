import datetime
import io
import random
import re
import struct
import zipfile
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from core_support import MULTIPLIER, job, rows_of
from flowcert_core.boxes.files import delimited, read_boxes
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import load_job

EXPECTED = [
    {"x": (F(-1, 10), F(1, 4)), "θ": (F(2469, 2), F(2469, 2))},
    {"x": (F(1, 1000), F(9, 8)), "θ": (3, 3)},
]
HEADER, BODY = "x_lo,x_hi,θ\n", "-0.1,0.25,1234.5\n1e-3,1.125,3\n"
CSV_FORMS = {
    "clean": (HEADER, BODY),
    "semicolons": ("x_lo;x_hi;θ\n", "-0,1;0,25;1234,5\n1E-03;1,125;3\n"),
    "declared": ("sep=;\nx_lo;x_hi;θ\n", "-0,1;0,25;1.234,5\n0,001;1,125;3\n"),
    "quoted commas": ('"x_lo","x_hi","θ"\n', '"-0,1","0,25","1234,5"\n"0,001","1,125","3"\n'),
    "thousands": (HEADER, '-0.1,0.25,"1,234.50"\n.001,1.125,+3.\n'),
    "tabs": ("x_lo\tx_hi\tθ\n", BODY.replace(",", "\t")),
    "savetxt": ("# x_lo x_hi θ\n", " -0.1   0.25 1234.5\n1.0D-3 1.125 3.000000000000000000e+00 \n"),
    "titles": ("Boxes\nmu,0.3\nMy run, 1 May,,\n,,\n\n" + HEADER, BODY),
    "empty rows": (HEADER + "\n", '-0.1,0.25,1234.5\n,,\n \n# a "note\n1e-3,1.125,3\n\n'),
    "spaces": (" x_LO , X hi,θ\u00a0\n", ' −0.1 , "0.25",\u00a01234.5\n1e−3,1.125\u200b,3\n'),
    "trailing commas": (HEADER, BODY.replace("\n", ",\n")),
    "row numbers": ("," + HEADER, "0,-0.1,0.25,1234.5\n1,1e-3,1.125,3\n"),
    "remarks": ("Boxes\nx_lo,x_hi,My notes,θ\n", "-0.1,0.25,run 3,1234.5\n1e-3,1.125,,3\n"),
    "other order": ("x_hi,θ,x_lo\n", "0.25,1234.5,-0.1\n1.125,3,1e-3\n"),
}


@pytest.mark.parametrize("form", CSV_FORMS)
@pytest.mark.parametrize("copies", [1, 400])
def test_csv_as_people_save_it(form, copies):
    header, body = CSV_FORMS[form]
    table = read_boxes((header + body * copies).encode())
    assert table.count == 2 * copies
    assert dict(zip(table.names, table.exact(table.count - 2), strict=True)) == EXPECTED[0]
    assert table.sha256 == read_boxes((HEADER + BODY * copies).encode()).sha256


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline, tmp_path):
    path = tmp_path / "boxes.txt"
    path.write_bytes((HEADER + BODY).rstrip().replace("\n", newline).encode(encoding))
    assert rows_of(read_boxes(path)) == EXPECTED


def test_a_code_page_matters_only_in_names_and_numbers():
    assert read_boxes("Rössler\nx\n0,5\n".encode("cp1252")).exact(0) == ((0.5, 0.5),)
    with pytest.raises(InvalidJob, match="UTF-8"):
        read_boxes("µ\n1\n".encode("cp1252"))


def test_a_column_of_words_is_skipped_only_if_the_job_has_no_use_for_it():
    source = job(system={"equations": {"x": "k"}, "parameters": {"k": 1}}, boxes=None)
    assert load_job(source, read_boxes(b"x,note\n1,high\n")).problem.inputs == ("x",)
    with pytest.raises(InvalidJob, match='"K" have no number'):
        load_job(source, read_boxes(b"x,K\n1,high\n"))


def test_random_decimals_are_exact_across_chunks(monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK", 20_000)
    rng = random.Random(1)

    def number():
        whole, fraction = ("".join(rng.choices("00019", k=rng.randint(1, 12))) for _ in "ab")
        digits = rng.choice([whole, f"{whole}.", f".{fraction}", f"{whole}.{fraction}"])
        power = rng.choice(["", f"e{rng.randint(-330, 280)}", f"E+{rng.randint(0, 9):02}"])
        return rng.choice(["", "-", "+"]) + digits + power

    texts = [number() for _ in range(3000 * MULTIPLIER)] + ["8/3"]
    table = read_boxes("\n".join(["x", *texts]).encode())
    assert [row["x"][0] for row in rows_of(table)] == [F(text) for text in texts]


@pytest.mark.parametrize("padding", [0, 3000])
@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("x,y", '"1,234",2', "ambiguous"),
        ("x;y", "1,234;2", "ambiguous"),
        ("x;y", "1.234;2", "ambiguous"),
        ("x;y", "1.234;2,5", "ambiguous"),
        ("x,y", "1,", "empty"),
        ("x,y", "1", "empty"),
        ("x,y", "0,5,2", "no heading"),
        ("x,y", "1,nan", "finite"),
        ("x,y", "1,1e400", "range"),
        ("x,y", "#N/A,1", "#"),
        ("x,y", "1,2024-01-02", "date"),
        ("x,y", "1,1/2/24", "date"),
        ("x,y", "1,1-2", "range or a difference"),
        ("x,y", "1,(2.5)", "negative"),
        ("x,y", "1,5%", "%"),
        ("x,y", "x,y", "not a number"),
        ("x_lo,x_hi", "0.1000000000000000001,0.1", "above"),
    ],
)
def test_a_bad_row_is_named(header, row, cause, padding):
    good = re.sub(r"\w+", "7", header) + "\n"
    text = f"Title\n\n{header}\n{good * padding}\n{row}\n{good}"
    with pytest.raises(InvalidJob, match=rf"row {padding + 5}\b.*{cause}"):
        read_boxes(text.encode())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"x,y\n", "no boxes"),
        (b"1,2\n3,4\n", "no header"),
        (b"x,x\n1,2\n", "both give"),
        (b"x,x_lo,x_hi\n1,2,3\n", "both give"),
        (b"x_lo,y\n1,2\n", 'no "x_hi"'),
        (b"x\n" + b"1" * 2**19, "row 2 is longer"),
        (b"\xd0\xcf\x11\xe0....", "Excel"),
        (b"PK\x03\x04....", "damaged"),
        (b"PAR1\x15...", "damaged"),
        (b"\x93NUMPY..", "damaged"),
        (b"ARROW1..", "Feather.*Parquet"),
        (b"MATLAB 5.0 MAT-file", "writetable"),
    ],
    ids=range(13),
)
def test_bad_files(data, cause):
    with pytest.raises(InvalidJob, match=cause):
        read_boxes(data)


def test_the_limit_on_size(tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(InvalidJob, match="2 GiB"):
        read_boxes(tmp_path / "sparse")


def saved(save, *args, **keywords):
    save(file := io.BytesIO(), *args, **keywords)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def edited(data, old, new):
    source = zipfile.ZipFile(io.BytesIO(data))

    def save(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
            for name in source.namelist():
                target.writestr(name, re.sub(old, new, source.read(name)))

    assert any(re.search(old, source.read(name)) for name in source.namelist())
    return saved(save)


CELLS = [["My boxes"], [], [None, "x_lo", "X_HI ", "θ"], [None, -0.1, "0,25", 1234.5], []]
CELLS += [[None, 0.001, 1.125, 3]]


def test_xlsx_gives_back_what_was_typed():
    data = workbook(notes=[["Made by hand"]], data=CELLS)
    assert rows_of(read_boxes(data)) == EXPECTED
    assert rows_of(read_boxes(edited(data, rb">-0\.1<", b">-0.10000000000000001<"))) == EXPECTED
    assert rows_of(read_boxes(edited(data, rb'ref="A1:D6"', b'ref="A1:D4"'))) == EXPECTED
    assert rows_of(read_boxes(workbook(old=[["x"], [1]], Boxes=CELLS))) == EXPECTED


def test_xlsx_formulas_need_a_saved_value():
    data = workbook(data=[["x"], [1], ["=A2/10"]])
    with pytest.raises(InvalidJob, match=r"row 3.*no saved value"):
        read_boxes(data)
    computed = edited(data, rb"</f><v ?/>|</f><v></v>", b"</f><v>0.1</v>")
    assert read_boxes(computed).exact(1)[0][0] == F(1, 10)


def test_bad_workbooks():
    plain = workbook(data=[["x"], [1]])
    for data, cause in [
        (workbook(a=[["x", "note"], [1, "new"]], b=CELLS), "both have a table"),
        (workbook(data=[["x"], [1], [datetime.date(2024, 5, 1)]]), "row 3.*date"),
        (workbook(data=[["x"], [1], [True]]), "row 3"),
        (workbook(), "empty"),
        (edited(plain, b"<sheetData>", b"<sheetData>" + b" " * 2**23), "unpacks"),
        (edited(plain, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "damaged"),
    ]:
        with pytest.raises(InvalidJob, match=cause):
            read_boxes(data)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(save):
    x = np.random.default_rng(1).random(20_000)
    arrays = {"a": np.c_[x, x + 1], "b": np.array([x, x + 2]).T, "c": x.astype(">f8"), "d": 5}
    lo, hi = read_boxes(saved(save, **arrays)).bounds(0, len(x))
    assert (lo == np.c_[x, x, x, 0 * x + 5]).all()
    assert (hi == np.c_[x + 1, x + 2, x, 0 * x + 5]).all()


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_structured_npy():
    records = np.array(
        [(("-0.1", "0.25"), 1234.5), (("1e-3", "1.125"), 3)], [("x", "U5", 2), ("θ", "f4")]
    )
    assert rows_of(read_boxes(saved(np.save, records))) == EXPECTED
    assert rows_of(read_boxes(saved(np.savez, records))) == EXPECTED


def test_bad_numpy_files():
    huge = bytearray(saved(np.savez, x=[1.0]))
    struct.pack_into("<I", huge, huge.index(b"PK\x01\x02") + 24, 2**32 - 2)
    for data, cause in [
        (saved(np.save, np.zeros((3, 2))), "no column names"),
        (saved(np.savez, x=np.array([F(1)])), "Python objects"),
        (saved(np.save, np.zeros(9, [("x", "f8")]))[:-8], "cut short"),
        (edited(saved(np.savez, x=[1.0]), rb"\(1,\), } {11}", b"(999999999999,), }"), "values"),
        (bytes(huge), "unpacks"),
    ]:
        with pytest.raises(InvalidJob, match=cause):
            read_boxes(data)


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file, row_group_size=1))


def test_parquet():
    data = parquet(
        x_lo=[Decimal("-0.100"), Decimal("0.001")],
        x_hi=pa.array([" 0.25", "9/8"], pa.large_string()),
        θ=[1234.5, 3],
        __index_level_0__=[4, 9],
    )
    assert rows_of(read_boxes(data)) == EXPECTED
    for column, cause in [([1, None], "row 2.*empty"), ([True], "bool"), (["1" * 9999], "longer")]:
        with pytest.raises(InvalidJob, match=cause):
            read_boxes(parquet(x=column))
