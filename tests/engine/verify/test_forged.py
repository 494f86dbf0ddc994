"""False certificates. The truth comes from closed forms."""

import json
import math
import random
from decimal import Context, Decimal

import pyarrow.parquet as pq
import pytest

import flowcert
from forging import (
    BY_ARB,
    CIRCLE,
    DECAY,
    MIXED,
    at,
    honest,
    honest_text,
    job,
    keeping,
    recount,
    rehash,
    rejudge,
)

INVERSE_E = Decimal(-1).exp()


def with_end(base, path, side, value):
    certificate = honest(base)
    bound = at(certificate["boxes"][0], path)
    bound[side] = value
    if isinstance(value, float) and bound[0] > bound[1]:
        bound[1 - side] = value
    return certificate


def still(output, **sides):
    """An output of inputs that do not move."""
    return job({"x": "0"}, boxes=[{"x": [0, 1], **sides}], outputs={"q": output})


SIX = dict.fromkeys("abcde", (0, 1))

# Each is a job, a bound, its side, and the value that is really reached there.
EXTREMES = {
    "corner": (DECAY, "values.x", 1, 1.25 / math.e),
    "inside": (still("cos(x - 0.3)"), "values.q", 1, 1),
    "on a face": (still("cos(x - 0.3) + a", a=[0, 1]), "values.q", 1, 2),
    "one of 64 corners": (still("exp(x - a + b - c - d + e)", **SIX), "values.q", 0, math.exp(-3)),
    "time": (CIRCLE, "time", 0, 2 * math.pi),
    "derivative": (CIRCLE, "d1.y.y", 1, 1),
    "range above": (CIRCLE, "range.x", 1, 1.001),
    "range below": (CIRCLE, "range.x", 0, -1.001),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_a_bound_just_inside_the_truth(name, wrong_place):
    base, path, side, truth = EXTREMES[name]
    forged = with_end(base, path, side, truth + (1e-9, -1e-9)[side])
    assert wrong_place(forged) == f"box 0, {path}"


@pytest.mark.parametrize("name", ["corner", "inside", "derivative", "range above"])
def test_the_same_by_arb(name, wrong_place):
    base, path, side, truth = EXTREMES[name]
    assert wrong_place(with_end(base, path, side, truth - 1e-7), arb=True) == f"box 0, {path}"


@pytest.mark.parametrize("name", ["inside", "on a face", "one of 64 corners"])
def test_a_bound_just_outside_the_truth_is_confirmed_by_cutting(name, verify):
    base, path, side, truth = EXTREMES[name]
    result = verify(with_end(base, path, side, truth + (-1e-7, 1e-7)[side]))
    assert result.ok, result


@pytest.mark.parametrize("seed", range(12))
def test_a_random_bound_is_confirmed_just_if_it_is_true(seed, verify):
    """q is greatest at the point of the box that is nearest to (u, v), inside or on its edge."""
    draw = random.Random(seed)
    u, v = (round(draw.uniform(-0.5, 1.5), 3) for _ in "uv")
    base = still(f"exp(-(x - {u})^2 - (a - {v})^2)", a=[0, 1])
    truth = math.exp(-sum(max(-c, c - 1, 0) ** 2 for c in (u, v)))
    margin = 10 ** draw.uniform(-11, -3)
    for end, outcome in ((truth + margin, "confirmed"), (truth - margin, "wrong")):
        assert verify(with_end(base, "values.q", 1, end)).outcome == outcome


def test_a_tighter_range_that_is_still_true(verify):
    assert verify(with_end(CIRCLE, "range.x", 1, 1.0014)).ok


def test_the_two_doubles_beside_the_truth(verify):
    below = float(INVERSE_E) if float(INVERSE_E) < INVERSE_E else math.nextafter(INVERSE_E, 0)
    for end, outcome in ((below, "confirmed"), (math.nextafter(below, 1), "wrong")):
        assert verify(with_end(DECAY, "values.x", 0, end)).outcome == outcome


def test_overlap_confirms_nothing(verify):
    """The bound is true, but no enclosure is that tight."""
    base = job({"x": "-x"}, boxes=[{"x": 1}], outputs={"q": "x*exp(t)"})
    result = verify(with_end(base, "values.q", 1, 1))
    assert (result.outcome, result.place) == ("unconfirmed", "box 0, values.q")


@pytest.mark.parametrize(("count", "place"), [(1, "summary.hull.time"), (2, "time")])
def test_a_decimal_that_is_false_though_its_double_is_true(count, place, wrong_place):
    parts = honest_text(DECAY).split("[1.0, 1.0]")
    head, tail = "[1.0, 1.0]".join(parts[:count]), "[1.0, 1.0]".join(parts[count:])
    assert wrong_place(f"{head}[1.0, 0.99999999999999999999]{tail}") == f"box 0, {place}"


def test_a_double_that_is_false_though_its_decimal_is_true(wrong_place):
    base = job({"x": "0"}, time="0.1", boxes=[{"x": 1}])
    assert wrong_place(with_end(base, "time", 0, 0.1)) == "box 0, time"


def test_digits(verify, wrong_place):
    assert verify(with_end(BY_ARB, "digits.values.x", 1, str(INVERSE_E + Decimal("1e-20")))).ok
    for end in (INVERSE_E - Decimal("1e-20"), "-1e999999999"):
        forged = with_end(BY_ARB, "digits.values.x", 1, str(end))
        assert wrong_place(forged) == "box 0, digits.values.x"


@pytest.mark.parametrize("arb", [False, True])
def test_digits_far_beyond_the_first_precision(arb, verify):
    context = Context(prec=60)
    truth, margin = context.exp(-1), Decimal("1e-55")
    for move, outcome in ((context.add, "confirmed"), (context.subtract, "wrong")):
        forged = with_end(BY_ARB, "digits.values.x", 1, str(move(truth, margin)))
        assert verify(forged, arb=arb).outcome == outcome


@pytest.mark.parametrize("bound", [[math.nan, 1], [0, math.inf], [1, 0]])
def test_a_bound_that_is_no_finite_interval(bound, wrong_place):
    certificate = honest(DECAY)
    certificate["boxes"][2]["values"]["x"] = bound
    assert wrong_place(certificate) == "box 2, values.x"
    certificate["summary"]["hull"]["values"]["x"] = bound
    assert wrong_place(certificate) == "summary.hull.values.x"


@pytest.mark.parametrize(
    ("index", "verdict"), [(0, "refuted"), (1, "proved"), (1, "refuted"), (2, "proved")]
)
def test_a_changed_verdict(index, verdict, wrong_place):
    certificate = honest(MIXED)
    certificate["boxes"][index]["verdict"] = verdict
    assert wrong_place(certificate) == f"box {index}"
    certificate["boxes"][index].pop("counterexample", None)
    assert wrong_place(recount(certificate)) == f"box {index}"


def test_a_claim_that_is_false_only_on_a_sliver(wrong_place):
    certificate = honest(still("cos(x - 0.3)") | {"claims": ["q < 1 - 1e-12"]})
    certificate["boxes"][0]["verdict"] = "proved"
    assert wrong_place(recount(certificate)) == "box 0"


def test_verdicts_that_do_not_fit_the_job(wrong_place):
    certificate = honest(DECAY)
    certificate["boxes"][3]["verdict"] = "enclosed"
    assert wrong_place(certificate) == "box 3"
    assert wrong_place(honest(MIXED) | {"verdict": "proved"}) == "verdict"
    certificate = honest(CIRCLE)
    certificate["summary"] |= {"enclosed": 0, "proved": 1}
    assert wrong_place(rejudge(certificate)) == "summary.proved"


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ('"-x"', '"-1.000001*x"', "box 0, values.x"),
        ('"x < 1"', '"x < 0.6"', "box 2"),
        ('["1", "2"]', '["1", "2.000001"]', "box 0, values.x"),
        ('"cells": "4"', '"cells": "5"', "summary.boxes"),
        ('"cells": "4"', '"cells": 4', "job"),
        ('"claims"', '"derivatives": "1", "claims"', "columns"),
    ],
)
def test_a_changed_job(old, new, place, wrong_place):
    certificate = json.loads(honest_text(DECAY).replace(old, new))
    assert wrong_place(certificate) == "job_sha256"
    assert wrong_place(rehash(certificate)) == place


@pytest.mark.parametrize(
    ("rows", "place"),
    [([0, 1, 3], 2), ([0, 1, 2], 3), ([], 0), ([0, 1, 1, 3], 1), ([0, 1, 2, 3, 0], 0), ([1, 0], 0)],
)
def test_boxes_dropped_or_repeated(rows, place, wrong_place):
    certificate = honest(DECAY)
    certificate["boxes"] = [certificate["boxes"][row] for row in rows]
    assert wrong_place(certificate) == f"box {place}"


def test_an_unproved_box_left_out(wrong_place):
    certificate = honest(keeping("unproved", MIXED))
    del certificate["boxes"][0]
    assert wrong_place(recount(certificate)) == "box 1, which is not listed"


@pytest.mark.parametrize("keep", ["all", "unproved", "summary"])
@pytest.mark.parametrize(
    "counts",
    [
        {"proved": 2},
        {"proved": 2, "undecided": 0},
        {"refuted": 2, "undecided": 0, "counterexamples": 0},
        {"proved": 2, "refuted": 0, "counterexamples": 0},
        {"counterexamples": 3},
    ],
)
def test_false_counts(keep, counts, wrong_place):
    certificate = honest(keeping(keep, MIXED | {"boxes": MIXED["boxes"][:3]}))
    certificate["summary"] |= counts
    assert wrong_place(rejudge(certificate)).startswith("summary")


def test_a_failure_that_a_summary_hides_is_never_confirmed(verify):
    certificate = honest(keeping("summary", MIXED))
    certificate["summary"] |= {"failed": 0, "undecided": 2}
    assert verify(certificate).outcome == "unconfirmed"


@pytest.mark.parametrize("keep", ["all", "unproved", "summary"])
def test_a_false_hull(keep, wrong_place):
    certificate = honest(keeping(keep, DECAY))
    certificate["summary"]["hull"]["values"]["x"][1] = 2 / math.e - 1e-9
    assert wrong_place(certificate) == "box 3, summary.hull.values.x"


@pytest.mark.parametrize(
    ("piece", "outcome"),
    [
        ([0.501, 0.6], "confirmed"),
        ([0.499, 0.51], "wrong"),  # The claim holds on a part of it.
        ([0.52, 0.53], "wrong"),  # It misses the box.
        ([0.51, 0.505], "wrong"),
        ([0.505, math.nan], "wrong"),
    ],
)
def test_counterexamples(piece, outcome, verify):
    certificate = honest(MIXED)
    certificate["boxes"][1]["counterexample"]["x"] = piece
    result = verify(certificate)
    assert (result.outcome, result.place or "box 1, counterexample") == (
        outcome,
        "box 1, counterexample",
    )


def test_from_section(wrong_place):
    certificate = honest(CIRCLE)
    certificate["boxes"][0]["from_section"] = False
    assert wrong_place(certificate) == "box 0, from_section"


def test_a_counterexample_that_ends_at_the_rounding_of_its_box(verify):
    """The claim fails from 1/10 on, and holds at the double below it."""
    base = job({"x": "0"}, boxes=[{"x": ["0.1", 1]}], claims=["(x - 0.1 + 1e-18)*(0.9 - x) < 0"])
    certificate, below = honest(base), math.nextafter(0.1, 0)
    for end, outcome in ((below, "confirmed"), (math.nextafter(below, 0), "wrong")):
        certificate["boxes"][0]["counterexample"] = {"x": [end, 0.125]}
        assert verify(recount(certificate)).outcome == outcome


def test_json_with_a_second_reading(verify):
    text = json.dumps(with_end(BY_ARB, "digits.time", 1, 12345))
    with pytest.raises(flowcert.InvalidJob, match="pairs of strings"):
        verify(text.replace("12345]", "0.99999999999999999999]"))
    certificate = honest(MIXED)
    certificate["boxes"][1]["counterexample"]["z"] = [0, 1]
    with pytest.raises(flowcert.InvalidJob, match="no input"):
        verify(certificate)


@pytest.mark.parametrize(
    ("members", "cells", "words"),
    [
        (
            # A true box in the head must not stand in for the false one in the rows.
            '"boxes": [{"index": 0, "verdict": "enclosed", "time": [0, 2], '
            '"values": {"x": [0, 0.99999999999999999999]}}],',
            {"values.x.lo": 0.1, "values.x.hi": 0.2},
            "lists boxes",
        ),
        ('"verdict": "proved",', {}, "twice"),
        ("", {"d1.x.x.lo": 5.0, "d1.x.x.hi": 6.0}, "not among"),
        ("", {"digits": '{"time": [0, 0.99999999999999999999], "values": {"x": [0, 1]}}'}, "pairs"),
        ("", {"digits": '{"time": ["0", "2"], "values": {"x": [], "x": ["0", "1"]}}'}, "twice"),
    ],
)
def test_parquet_with_a_second_reading(members, cells, words, tmp_path):
    path = tmp_path / "c.parquet"
    flowcert.run(BY_ARB, threads=1).save(path)
    table = pq.read_table(path).append_column("remark", [["mine"]])
    pq.write_table(table, path)
    assert flowcert.verify(path, threads=1).ok

    head = table.schema.metadata[b"flowcert"].decode()
    for name, value in cells.items():
        table = table.drop_columns({name} & {*table.column_names}).append_column(name, [[value]])
    pq.write_table(table.replace_schema_metadata({"flowcert": "{" + members + head[1:]}), path)
    with pytest.raises(flowcert.InvalidJob, match=words):
        flowcert.verify(path, threads=1)


def test_parquet_whose_schema_holds_another_head(tmp_path):
    path = tmp_path / "c.parquet"
    flowcert.run(DECAY, threads=1).save(path)
    table = pq.read_table(path)
    head = table.schema.metadata[b"flowcert"]
    table = table.replace_schema_metadata({"flowcert": head.replace(b"x < 1", b"x < 0")})
    with pq.ParquetWriter(path, table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"flowcert": head})
    assert b"x < 0" in pq.read_table(path).schema.metadata[b"flowcert"]
    with pytest.raises(flowcert.InvalidJob, match="second, different head"):
        flowcert.verify(path, threads=1)
