"""A certificate as a data frame, and as a table in Jupyter."""

import sys
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import flowcert

# x(t) = x / (1 - x t), so the last box blows up.
JOB = {
    "system": {"equations": {"x": "x^2"}},
    "boxes": [{"x": ["0.1", "0.2"]}, {"x": "0.6"}, {"x": 2}],
    "until": 1,
    "times": ["0.25", "0.75"],
    "claims": ["x < 1"],
}
BARE = {"system": JOB["system"], "until": 1}


def test_the_inputs_stand_beside_the_results():
    certificate = flowcert.run(JOB)
    frame = certificate.to_pandas()
    assert list(frame.columns[:3]) == ["input.x.lo", "input.x.hi", "verdict"]
    assert list(frame["verdict"]) == ["proved", "refuted", "failed"]
    assert Fraction(frame["input.x.lo"][1]) < Fraction("0.6") < Fraction(frame["input.x.hi"][1])
    assert frame["values.x.lo"][1] <= 1.5 <= frame["values.x.hi"][1]
    assert np.isnan(frame["values.x.lo"][2]) and frame["reason"][2] == certificate.box(2)["reason"]
    assert np.array_equal(np.stack(frame["at.x.hi"]), certificate.at["x"].hi, equal_nan=True)


@pytest.mark.parametrize(("keep", "rows"), [("unproved", [1, 2]), ("summary", [])])
def test_rows_keep_their_boxes(keep, rows):
    frame = flowcert.run(JOB | {"options": {"keep": keep}}).to_pandas()
    assert list(frame.index) == rows
    assert np.allclose(frame["input.x.hi"], np.array([0.2, 0.6, 2])[rows])


def test_a_long_table_comes_back_from_parquet_alone(tmp_path):
    first = np.linspace(0, 0.5, 10_001)
    certificate = flowcert.run(BARE, pd.DataFrame({"x": first}))
    for kind in ("parquet", "json"):
        certificate.save(tmp_path / f"c.{kind}")
    frame = flowcert.Certificate.load(tmp_path / "c.parquet").to_pandas()
    assert np.array_equal(frame["input.x.lo"], first)
    with pytest.warns(RuntimeWarning, match="inputs are left out"):
        assert "input.x.lo" not in flowcert.Certificate.load(tmp_path / "c.json").to_pandas()


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    certificate = flowcert.run(JOB)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        certificate.to_pandas()


def cells(certificate):
    page = ElementTree.fromstring(certificate._repr_html_())
    rows = [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]
    return dict(row for row in rows if len(row) == 2), page


def test_jupyter_shows_the_verdict_the_counts_and_the_reasons():
    table, page = cells(flowcert.run(JOB))
    assert table["verdict"].endswith("refuted") and table["claimed at the end"] == "x < 1"
    assert table["boxes"].startswith("1 proved, 1 refuted, 1 failed")
    assert "Box 2, failed" in page.find("pre").text


def test_jupyter_shows_bounds_that_hold_and_text_as_text():
    with pytest.warns(RuntimeWarning, match="skipped"):
        certificate = flowcert.run(BARE, pd.DataFrame({"x": [0.25], "<i>a</i>": ["word"]}))
    table, page = cells(certificate)
    lo, hi = map(Fraction, table["x"].strip("[]").split(","))
    assert lo < Fraction(1, 3) < hi < lo + Fraction("1e-14")
    assert "<i>a</i>" in page.find("pre").text and page.find(".//i") is None
