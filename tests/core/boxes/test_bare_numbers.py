"""The quickest reader gives the table, or the refusal, that reading cell by cell gives."""

import random
from fractions import Fraction
from itertools import product

import pytest

from checking import MULTIPLIER
from flowcert_core.boxes import table
from flowcert_core.boxes.files import delimited, read_boxes, sheet
from flowcert_core.boxes.files.bare_numbers import bare_columns
from flowcert_core.boxes.files.cells import ends_of_cells
from flowcert_core.boxes.files.notation import Notation
from flowcert_core.errors import InvalidJob

ODD_CELLS = [
    *("", " ", "-", ".", "e", "1e", "e1", ".e1", "1e+", "--1", "+-1", "1-", "1-2", "1+2", "1e1.5"),
    *("1.2.3", "1..2", "1e1e1", "1e1-", "1 2", " 1", "1 ", "1,5", "1.5", "1,234", "1.234", "0.123"),
    *("1e400", "1e-400", "9e308", "1e0001", "0e999", "1d3", "1/3", "1:3", "nan", "0x10", "1\x00"),
    *("\N{MINUS SIGN}1", "\N{ARABIC-INDIC DIGIT ONE}", '"1"', '"1', "[1 2]", "# 1", "Total"),
    *("1\n", "\n1", "1\r2", "1;2", "1\t2", "2024-01-02", "9" * 19, "9" * 20, str(2**64 + 1)),
    *("0." + "0" * 30 + "1", "1." + "0" * 22, "1" + "0" * 24, "0.0" + "9" * 20),
]


def drawn_number(rng, style):
    if style == "whole":
        return str(rng.randint(-2000, 2000))
    if style == "thousands":
        return f"{rng.uniform(1, 999):.3f}"
    if style != "any":
        return format(rng.gauss(0, 1) * 10 ** rng.randint(-6, 6), style)
    whole, fraction = ("".join(rng.choices("000159", k=rng.randint(1, 9))) for _ in "ab")
    digits = rng.choice([whole, f"{whole}.", f".{fraction}", f"{whole}.{fraction}"])
    power = rng.choice(["", "", f"e{rng.randint(-250, 250)}", f"E+{rng.randint(0, 9):02}"])
    return rng.choice(["", "-", "+"]) + digits + power


def drawn_file(rng):
    delimiter = rng.choice([",", ", ", ";", "; ", "\t", "|", " ", "  "])
    mark = "." if "," in delimiter else rng.choice(".,")
    headings = rng.choice([["x"], ["x", "y"], ["id", "x", "y"], ["x_lo", "x_hi", "y"]])
    styles = rng.choices(["whole", "thousands", "any", "", ".18e", ".3f", "g"], k=len(headings))
    rows = [[drawn_number(rng, style) for style in styles] for _ in range(300)]
    if "x_lo" in headings:
        for row in rows:
            row[:2] = sorted(row[:2], key=Fraction)
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    for _ in range(rng.choice([0, 1, 1, 2])):
        row = rng.choice(rows)
        fault = rng.choice(["cell"] * 6 + ["order", "moved"])
        if fault == "order":
            row.reverse()
        elif row and fault == "moved":
            rng.choice(rows).append(row.pop())
        elif row:
            row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    newline = rng.choice(["\n", "\r\n"])
    return (
        newline.join(map(delimiter.join, [headings, *rows])) + rng.choice(["", newline])
    ).encode()


def outcome(data):
    try:
        found = read_boxes(data)
    except InvalidJob as error:
        return "refused", str(error)
    return "read", found.count, found.sha256, found.notes


@pytest.mark.parametrize("seed", range(4 * MULTIPLIER))
def test_drawn_files_are_read_as_they_are_cell_by_cell(monkeypatch, seed):
    rng, taken = random.Random(seed), []

    def watched(*arguments):
        taken.append(bare_columns(*arguments))
        return taken[-1]

    monkeypatch.setattr(delimited, "_CHUNK", 1000)
    monkeypatch.setattr(delimited, "_SMALL_CHUNK", 0)
    monkeypatch.setattr(sheet, "bare_columns", watched)
    files = [drawn_file(rng) for _ in range(40)]
    quick = list(map(outcome, files))
    assert {found[0] for found in quick} == {"read", "refused"}
    assert sum(map(bool, taken)) > len(taken) / 2

    monkeypatch.setattr(delimited, "_quickly", lambda *_: None)
    monkeypatch.setattr(sheet, "_FEW_ROWS", 10**9)
    monkeypatch.setattr(table, "_clearly_in_order", lambda *_: False)
    assert quick == list(map(outcome, files))


def test_a_cell_that_is_taken_has_its_value_and_tells_the_same_of_its_mark():
    short = ["".join(cell) for size in range(6) for cell in product("01.-e", repeat=size)]
    long = [f"{'9' * a}.{'0' * b}{'9' * c}" for a, b, c in product(range(22), (0, 5), range(22))]
    grouped = ["1.234", "-999,000", "0.123", "01.234", "1234.567", ".123", "1.234e0", "1.2345"]
    taken = set()
    for cell in short + long + grouped + ODD_CELLS:
        if "\n" in cell or not (columns := bare_columns(cell, "|", 1)):
            continue
        quick, careful = Notation(), Notation()
        found, _ = quick.bare_column(columns[0], [7])
        expected, _ = ends_of_cells(1, lambda _, c=cell, n=careful: n.ends(c, 7))
        assert found.records.tobytes() == expected.records.tobytes(), cell
        assert vars(quick) == vars(careful), cell
        taken.add(cell)
    assert taken >= {*grouped, "-1e-1", "1.", "9" * 19, "9." + "9" * 18, ".00000" + "9" * 19}


@pytest.mark.parametrize("power", [-300, -250, -19, 0, 250])
@pytest.mark.parametrize("sign", ["", "-"])
def test_ends_in_the_wrong_order_by_a_last_digit_are_refused(sign, power):
    rng = random.Random(power)
    for _ in range(20):
        digits = rng.randrange(10**17, 10**18)
        ends = f"{sign}{digits}e{power}", f"{sign}{digits}1e{power - 1}"
        low, high = sorted(ends, key=Fraction)
        assert outcome(f"x_lo,x_hi\n1,2\n{low},{high}".encode())[0] == "read"
        with pytest.raises(InvalidJob, match=r"row 3.*above"):
            read_boxes(f"x_lo,x_hi\n1,2\n{high},{low}".encode())
