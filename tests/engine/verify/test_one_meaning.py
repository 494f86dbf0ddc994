"""Files that two tools would read in two ways."""

import base64
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flowcert
from certificate_samples import LAYOUT, head_of, varied_results
from flowcert import Certificate, InvalidJob
from flowcert_core.certificate import json_format
from flowcert_core.certificate.head import ENGINE_KEYS, HEAD_KEYS
from forging import BY_ARB, at, honest, job

both_readers = pytest.mark.parametrize("read", [flowcert.verify, Certificate.load])


@pytest.fixture(scope="module")
def by_arb():
    return flowcert.run(BY_ARB, threads=1)


@pytest.fixture
def path(tmp_path, by_arb):
    by_arb.save(path := tmp_path / "c.parquet")
    return path


def head_in(path):
    return pq.read_metadata(path).metadata[b"flowcert"]


def rewrite(path, change=lambda table: table, **metadata):
    table = pq.read_table(path)
    metadata = {"flowcert": head_in(path)} | metadata
    with pq.ParquetWriter(path, change(table).schema, store_schema=False) as writer:
        writer.write_table(change(table))
        writer.add_key_value_metadata(metadata)


def stored(schema):
    return {"ARROW:schema": base64.b64encode(schema.serialize())}


def change_footer(path, change):
    data = path.read_bytes()
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = change(data[start:-8])
    path.write_bytes(data[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1")


@both_readers
def test_a_footer_key_twice(path, read):
    rewrite(path, flowcerX=head_in(path).replace(b'"enclosed"', b'"refuted"', 1))
    change_footer(path, lambda footer: footer.replace(b"flowcerX", b"flowcert"))
    assert list(pq.read_metadata(path).metadata) == [b"flowcert"]
    with pytest.raises(InvalidJob, match='same key twice: "flowcert"'):
        read(path)


@both_readers
def test_a_second_list_of_footer_keys(path, read):
    # Field 5 by its number, as a list of one struct with the key "a"; then the footer's end.
    change_footer(path, lambda footer: footer[:-1] + b"\x09\x0a\x1c\x18\x01a\x00\x00")
    assert pq.read_table(path).num_rows == 1
    with pytest.raises(InvalidJob, match="same field twice"):
        read(path)


@both_readers
def test_a_key_twice_in_the_stored_schema(path, read):
    keys = pa.KeyValueMetadata([(b"flowcert", head_in(path)), (b"flowcerX", b"{}")])
    text = pq.read_schema(path).with_metadata(keys).serialize().to_pybytes()
    rewrite(path, **{"ARROW:schema": base64.b64encode(text.replace(b"flowcerX", b"flowcert"))})
    with pytest.raises(InvalidJob, match="same key twice"):
        read(path)


@both_readers
@pytest.mark.parametrize("name", ["verdict", "remark"])
def test_a_column_twice(path, read, name):
    rewrite(path, lambda t: t.append_column("remark", [["a"]]).append_column(name, [["failed"]]))
    with pytest.raises(InvalidJob, match=f'same column twice: "{name}"'):
        read(path)


@both_readers
def test_a_key_twice_in_the_head_or_the_digits(path, by_arb, read):
    rewrite(path, flowcert=b'{"verdict": "proved", ' + head_in(path)[1:])
    with pytest.raises(InvalidJob, match='same key twice: "verdict"'):
        read(path)
    by_arb.save(path)
    digits = '{"time": ["5", "6"], ' + pq.read_table(path)["digits"][0].as_py()[1:]
    rewrite(path, lambda t: t.drop_columns("digits").append_column("digits", [[digits]]))
    with pytest.raises(InvalidJob, match='same key twice: "time"'):
        read(path)


@both_readers
@pytest.mark.parametrize("key", ["flowcert.head_at", "flowcert.boxes_at"])
def test_a_value_in_two_places(path, read, key):
    rewrite(path, **{"flowcert.boxes": "", key: "4"})
    with pytest.raises(InvalidJob, match=f"has both .* and {key}"):
        read(path)


def test_no_damage_to_a_footer_gives_another_error(path):
    whole, refused = path.read_bytes(), 0
    length = int.from_bytes(whole[-8:-4], "little")
    for place in range(len(whole) - 8 - length, len(whole), 7):
        path.write_bytes(whole[:place] + b"\xf9" + whole[place + 1 :])
        try:
            Certificate.load(path)
        except InvalidJob:
            refused += 1
    assert refused > length // 14


@pytest.mark.parametrize(
    "name", ["VERDICT", "Index", "ındex", "values.X.lo", "Values.y.lo", "D1.x.x.lo", "Digits"]
)
def test_a_column_that_is_ours_but_for_case(path, name):
    rewrite(path, lambda table: table.add_column(0, name, [["refuted"]]))
    with pytest.raises(InvalidJob, match=f"(ignores case takes|column) .?{name}"):
        flowcert.verify(path)


@pytest.mark.parametrize("key", ["FLOWCERT", "flowcert.Boxes"])
def test_a_footer_key_that_is_ours_but_for_case(path, key):
    rewrite(path, **{key: "{}"})
    with pytest.raises(InvalidJob, match="ignores case"):
        flowcert.verify(path)


@pytest.mark.parametrize("key", ["Verdict", "BOXES"])
def test_a_key_of_the_parquet_head_that_is_ours_but_for_case(path, key):
    rewrite(path, flowcert=json.dumps(json.loads(head_in(path)) | {key: []}))
    with pytest.raises(InvalidJob, match="ignores case"):
        flowcert.verify(path)


def test_a_stored_schema_with_other_names_or_another_table(path):
    schema = pq.read_schema(path)
    rewrite(path, **stored(schema.set(1, schema.field(1).with_name("other"))))
    with pytest.raises(InvalidJob, match="other columns"):
        flowcert.verify(path)
    rewrite(path, **stored(schema.with_metadata({"flowcert.boxes": ""})))
    with pytest.raises(InvalidJob, match="different head or table"):
        flowcert.verify(path)


def test_notes_for_pandas_may_not_rename_our_columns(path):
    def with_remark(name):
        columns = [{"name": name, "field_name": "remark"}, {"name": "by", "field_name": "by"}]
        notes = {"columns": columns, "index_columns": [{"kind": "range", "name": None}]}
        rewrite(path, lambda table: table, pandas=json.dumps(notes))
        return flowcert.verify(path, threads=1)

    assert with_remark(None).ok
    with pytest.raises(InvalidJob, match="pandas rename"):
        with_remark("verdict")


@pytest.mark.parametrize(
    "place",
    [
        *("VERDICT", "Boxes", "ſummary", "engine.Version", "summary.Failed", "summary.HULL"),
        *("summary.hull.Values", "box.Verdict", "box.VALUES", "box.Counterexample", "box.D1"),
        *("box.digits.Time", "box.values.X"),
    ],
)
def test_a_json_key_that_is_ours_but_for_case(verify, place):
    certificate = honest(BY_ARB)
    parent, _, key = f"whole.{place}".rpartition(".")
    at({"whole": certificate | {"box": certificate["boxes"][0]}}, parent)[key] = {}
    if parent == "whole":
        certificate[key] = {}
    with pytest.raises(InvalidJob, match=rf'ignores case takes "{key}"|{key} is not among'):
        verify(certificate)


def test_a_job_as_a_list_of_pairs(verify):
    certificate = honest(BY_ARB)
    certificate["job"] = [["until", {"time": "2"}], *certificate["job"].items()]
    with pytest.raises(InvalidJob, match="not an object"):
        verify(certificate)


def test_remarks_and_the_jobs_own_names_may_differ_by_case_alone(verify, path):
    twins = job({"x": "-x", "X": "x"}, boxes=[{"x": 1, "X": 2}], derivatives=1)
    assert verify(honest(twins) | {"note": 1, "Note": 2}).ok
    flowcert.run(twins, threads=1).save(path)
    assert flowcert.verify(path, threads=1).ok


def test_each_key_that_is_written_counts_as_ours():
    results = varied_results(0, 120)
    head = json.loads(head_of([results]).to_json())
    assert {*head} <= {*HEAD_KEYS} and {*head["engine"]} <= {*ENGINE_KEYS}
    boxes = json.loads(json_format.box_array(LAYOUT, results))
    assert {key for box in boxes for key in box} <= {*json_format.BOX_KEYS}
