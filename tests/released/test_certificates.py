"""The release's certificates open whole and verify. No test asks for the same bits of a new run."""

import csv
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import flowcert
from flowcert import Certificate
from flowcert._cli import main
from flowcert_core.job.job import load_job
from released.jobs import JOBS

FOLDER = Path(__file__).parent / "certificates"
JSON, PARQUET = (
    sorted(path.name for path in FOLDER.glob(f"*.{suffix}")) for suffix in ("json", "parquet")
)


def within(old, new):
    """Later versions may add keys."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def unworded(boxes):
    """The wording of a reason may change."""
    return [{key: value for key, value in box.items() if key != "reason"} for box in boxes]


def csv_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return unworded(csv.DictReader(file))


@pytest.mark.parametrize("name", JSON + PARQUET)
def test_it_verifies(name, own_folder_and_signals, capsys):
    table = ["--boxes", str(FOLDER / "table.csv")] * (name == "by-hash.json")
    status = main(["verify", str(FOLDER / name), "--threads", "1", *table])
    assert status == 0, capsys.readouterr()


@pytest.mark.parametrize("name", JSON)
def test_json_loads_whole(name):
    stored = json.loads((FOLDER / name).read_bytes())
    stored["boxes"] = unworded(stored["boxes"])
    assert within(stored, json.loads(Certificate.load(FOLDER / name).to_json()))


@pytest.mark.parametrize("name", PARQUET)
def test_parquet_loads_whole(name, tmp_path):
    Certificate.load(FOLDER / name).save(tmp_path / name)
    old, new = (pq.read_table(folder / name) for folder in (FOLDER, tmp_path))
    assert within(unworded(old.to_pylist()), new.to_pylist())
    assert within(*(json.loads(table.schema.metadata[b"flowcert"]) for table in (old, new)))
    if name.startswith("by-hash"):
        assert flowcert.verify(tmp_path / name, threads=1).ok  # The table was carried over.


@pytest.mark.parametrize("name", ["list", "counterexample", "derivatives"])
def test_a_csv_table_keeps_its_columns_in_their_places(name, tmp_path):
    Certificate.load(FOLDER / f"{name}.json").save(tmp_path / "new.csv")
    old, new = csv_rows(FOLDER / f"{name}.csv"), csv_rows(tmp_path / "new.csv")
    assert within(old, new)
    assert list(new[0])[: len(old[0])] == list(old[0])


@pytest.mark.parametrize("name", JOBS)
def test_a_job_keeps_its_hash(name):
    stored = Certificate.load(FOLDER / f"{name}.parquet")
    assert load_job(stored.job).sha256 == stored.job_sha256
    # The release left `refine: 0` out of the canonical form, as the default of that time.
    job = JOBS[name] | {"options": None} if name == "refine-0" else JOBS[name]
    assert load_job(job).sha256 == stored.job_sha256


def test_refine_0_still_bisects_nothing():
    assert not any("pieces" in box for box in flowcert.run(JOBS["refine-0"], threads=1).boxes())


def test_the_files_cover_each_kind_of_box():
    boxes = [box for name in JSON for box in json.loads((FOLDER / name).read_bytes())["boxes"]]
    assert len({box["verdict"] for box in boxes}) == 5
    assert {key for box in boxes for key in box} >= {
        *("d1", "d2", "range", "from_section", "pieces", "counterexample", "digits"),
        *("cause", "cause_time", "limit"),
    }
