"""True certificates are confirmed, however they were saved."""

import json
import re
import shutil
import subprocess

import numpy as np
import pyarrow.parquet as pq
import pytest

import flowcert
from flowcert._cli import main
from flowcert_gpu.integrator import Integrator
from forging import BY_ARB, CIRCLE, DECAY, MIXED, honest, honest_text, job, keeping, recount, rehash

# The shortest decimal of 2^-30 lies below it, so another tool makes the upper bound false as text.
EXACT = job({"x": "0"}, time="2^-30", boxes=[{"x": "2^-30"}])
JOBS = {
    "decay": DECAY,
    "mixed": MIXED,
    "unproved": keeping("unproved", MIXED),
    "summary": keeping("summary", MIXED),
    "circle": CIRCLE,
    "exact": EXACT,
    "no inputs": job({"x": "-x"}, boxes=[{}], initial={"x": "1"}),
}


def through(*command):
    def save(text):
        if not shutil.which(command[0]):
            pytest.skip(f"needs {command[0]}")
        return subprocess.run(command, input=text, capture_output=True, text=True).stdout

    return save


TOOLS = {
    "python": lambda text: json.dumps(json.loads(text), sort_keys=True, indent=1),
    "printf": lambda text: re.sub(
        r"(?<=[\[ ])-?\d+\.\d[\de+-]*(?=[,\]])", lambda m: f"{float(m[0]):.17g}", text
    ),
    "jq": through("jq", "-S", "."),
    "node": through("node", "-p", "JSON.stringify(JSON.parse(fs.readFileSync(0)))"),
}


@pytest.mark.parametrize("name", JOBS)
def test_as_json_as_parquet_and_in_memory(name, verify, tmp_path):
    certificate = flowcert.run(JOBS[name], threads=1)
    certificate.save(tmp_path / "c.parquet")
    results = (
        verify(certificate.to_json()),
        *map(flowcert.verify, (tmp_path / "c.parquet", certificate)),
    )
    for result in results:
        assert result.outcome == "confirmed" and result.checked == certificate.summary["boxes"]
        assert len(result.notes) == 1


@pytest.mark.parametrize("tool", TOOLS)
def test_after_another_tool_has_saved_it(tool, verify):
    for base in (MIXED, EXACT):
        assert verify(TOOLS[tool](honest_text(base))).ok


def test_a_note_says_that_the_decimals_are_no_longer_bounds(verify):
    assert "as doubles" in str(verify(honest(EXACT)))


def test_one_that_says_less_than_it_could(verify):
    certificate = honest(DECAY)
    certificate["boxes"][1]["verdict"] = "undecided"
    certificate["boxes"][2]["values"]["x"] = [-5, 5]
    result = verify(recount(certificate))
    assert result.ok and "says more than the certificate's: 1 box" in str(result)


@pytest.mark.parametrize("base", [DECAY, MIXED, keeping("summary", MIXED), BY_ARB])
def test_by_arb_with_no_kernel(base, verify, monkeypatch):
    text = honest_text(base)
    monkeypatch.delattr(Integrator, "carry")
    result = verify(text, arb=True)
    assert result.ok and "Arb alone" in str(result), result


@pytest.mark.parametrize(("section", "level"), [("x", 0), ("x + 0.5", -0.5), ("0.5 - x", 0.5)])
def test_by_arb_where_the_section_fixes_a_state(section, level, verify):
    until = {"section": section, "max_time": 3}
    certificate = honest(job({"x": "1 + x^2"}, boxes=[{"x": -1}], until=until, derivatives=2))
    box = certificate["boxes"][0]
    box["values"]["x"], box["d1"]["x"]["x"], box["d2"]["x"]["x"]["x"] = [level] * 2, [0, 0], [0, 0]
    assert verify(certificate, arb=True).ok
    box["d1"]["t"]["x"] = [0, 0]
    assert verify(certificate, arb=True).place == "box 0, d1.t.x"


def test_a_sample_says_so_and_confirms_no_other_box(verify):
    certificate = honest(keeping("summary", DECAY))
    certificate["job"]["grid"]["x"]["cells"] = str(10**12)
    certificate["summary"] |= {"boxes": 10**12, "proved": 10**12}
    result = verify(rehash(certificate), arb=True, sample=3)
    assert (result.outcome, result.place, result.checked) == ("unconfirmed", None, 3)
    assert "a random sample of 3 of the 1,000,000,000,000 boxes" in str(result)
    assert result.sample_confirmed and not result.ok
    assert str(result).startswith("sample confirmed: every box that was tried is true (3)")


def test_a_table_that_is_named_by_its_hash(tmp_path):
    base, boxes = job({"x": "-x"}, time="1/64"), {"x": np.linspace(1, 2, 10_001)}
    certificate = flowcert.run(keeping("summary", base), boxes, threads=1)
    for name in ("c.json", "c.parquet"):
        certificate.save(tmp_path / name)
    assert flowcert.verify(tmp_path / "c.parquet", threads=1).ok
    assert flowcert.verify(tmp_path / "c.json", boxes, threads=1).ok
    with pytest.raises(flowcert.InvalidJob, match="give that table"):
        flowcert.verify(tmp_path / "c.json")
    other = {"x": boxes["x"][::-1]}
    with pytest.raises(flowcert.InvalidJob, match="not the one"):
        flowcert.verify(tmp_path / "c.json", other)

    flowcert.run(keeping("summary", base), other, threads=1).save(tmp_path / "other.parquet")
    table = pq.read_table(tmp_path / "c.parquet")
    swapped = {
        b"flowcert.boxes": pq.read_metadata(tmp_path / "other.parquet").metadata[b"flowcert.boxes"]
    }
    pq.write_table(
        table.replace_schema_metadata(table.schema.metadata | swapped), tmp_path / "c.parquet"
    )
    assert flowcert.verify(tmp_path / "c.parquet").place == "job.boxes"


def test_a_short_table_that_is_given_must_be_the_jobs():
    certificate = flowcert.run(job({"x": "-x"}), {"x": [1.0, 2.0]}, threads=1)
    assert flowcert.verify(certificate, {"x": [1.0, 2.0]}).ok
    with pytest.raises(flowcert.InvalidJob, match="not those"):
        flowcert.verify(certificate, {"x": [1.0, 3.0]})


@pytest.mark.parametrize("keep", ["all", "unproved"])
def test_row_groups_that_do_not_match_the_spans(keep, tmp_path):
    base = DECAY | {"grid": {"x": {"range": [2, 3], "cells": 9000}}}
    path = tmp_path / "c.parquet"
    flowcert.run(keeping(keep, base), threads=1).save(path)
    table = pq.read_table(path)
    pq.write_table(table, path, row_group_size=777)
    assert flowcert.verify(path, threads=2).ok

    ends = table["values.x.hi"].to_numpy().copy()
    ends[-500] -= 1e-9
    column = table.schema.get_field_index("values.x.hi")
    pq.write_table(table.set_column(column, "values.x.hi", [ends]), path, row_group_size=777)
    assert flowcert.verify(path, threads=2).place == "box 8500, values.x"


def test_the_command(tmp_path, capsys):
    path, certificate = tmp_path / "c.json", honest(MIXED)
    path.write_text(json.dumps(certificate))
    assert main(["verify", str(path)]) == 0
    assert capsys.readouterr().out.startswith("confirmed: ")
    assert main(["verify", str(path), "--sample", "1"]) == 2

    certificate["boxes"][3] = certificate["boxes"][2] | {"index": 3, "verdict": "undecided"}
    path.write_text(json.dumps(recount(certificate)))
    assert main(["verify", str(path), "--json"]) == 4
    assert json.loads(capsys.readouterr().out)["place"] == "box 3"

    certificate["boxes"][2]["values"]["x"] = [3.1, 3.2]
    path.write_text(json.dumps(certificate))
    assert main(["verify", str(path)]) == 1
    assert capsys.readouterr().out == (
        "wrong: box 2, values.x: its lower end is 3.1, but the value lies in "
        + re.search(r"\[.*\]", str(flowcert.verify(path)))[0]
        + " for x = 0.75\nMethod: the kernel and Arb, on all 4 boxes.\n"
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: "index,verdict\n0,proved\n",
        lambda text: "PAR1" + text,
        lambda text: "[" * 100_000,
        lambda text: text[:-20],
        lambda text: json.dumps(DECAY),
        lambda text: text.replace('"by": ', '"verdict": "failed", "by": '),
        lambda text: text.replace('"format": 1', '"format": 2'),
        lambda text: text.replace("[1.0, 1.0]", "[1e-9999999999999999999999, 1.0]"),
        lambda text: text.replace('"x < 1"', '"\\ud800"'),
    ],
)
def test_a_file_that_is_no_certificate(damage, tmp_path, capsys):
    (tmp_path / "c.json").write_text(damage(honest_text(DECAY)))
    assert main(["verify", str(tmp_path / "c.json")]) == 2
    assert "not readable" in capsys.readouterr().err
