import json
import subprocess
import sys
import tomllib
from pathlib import Path

import flint
import numpy as np
import pytest

from certificate_samples import LAYOUT, head_of, varied_results
from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.reasons import explanations
from flowcert_core.certificate.results import Limit, Reason, Results, Verdict
from flowcert_core.certificate.rows import CAUSES, LIMITS, join, kept
from flowcert_core.errors import FlowcertError


def with_verdicts(*names):
    results = Results.blank(np.arange(len(names)), len(LAYOUT.columns))
    results.verdict[:] = [Verdict[name.upper()] for name in names]
    bounded = results.verdict != Verdict.FAILED
    results.lo[bounded], results.hi[bounded] = 0, 1
    return results


@pytest.mark.parametrize(
    ("boxes", "verdict"),
    [
        ("enclosed enclosed", "enclosed"),
        ("proved proved", "proved"),
        ("proved undecided", "undecided"),
        ("enclosed failed", "failed"),
        ("undecided failed proved", "failed"),
        ("failed refuted undecided", "refuted"),
    ],
)
def test_the_verdict_of_a_job(boxes, verdict):
    assert head_of([with_verdicts(name) for name in boxes.split()]).verdict == verdict


@pytest.mark.parametrize("box", ["undecided", "failed"])
def test_a_counterexample_refutes_the_job(box):
    results = with_verdicts("proved", box)
    results.counterexamples[1] = [(1, 1), (0, 1)]
    assert head_of([results]).verdict == "refuted"


def test_the_hull_covers_all_spans():
    parts = [varied_results(n, n + 10, [1, 2, 3]) for n in (0, 10, 20)]
    whole = join(parts, len(LAYOUT.columns))
    np.testing.assert_equal(head_of(parts).summary.hull, (whole.lo.min(0), whole.hi.max(0)))


@pytest.mark.parametrize("boxes", ["failed proved", "proved failed"])
def test_there_is_no_hull_if_any_box_failed(boxes):
    head = head_of([with_verdicts(name) for name in boxes.split()])
    assert "hull" not in json.loads(head.to_json())["summary"]


def test_the_counts():
    results = with_verdicts("proved", "undecided", "undecided", "failed")
    results.limit[:] = [Limit.NONE, Limit.ARB_BUDGET, Limit.REFINE_BUDGET, Limit.ARB_BUDGET]
    results.by[0], results.audited = 1, 3
    assert json.loads(head_of([results, results]).to_json())["summary"] == {
        **{"boxes": 8, "enclosed": 0, "proved": 2, "refuted": 0, "undecided": 4, "failed": 2},
        **{"counterexamples": 0, "by_arb": 2, "audited": 6},
        **{"over_arb_budget": 4, "over_refine_budget": 2},
    }


@pytest.mark.parametrize("upper", [np.nan, np.inf, -1])
def test_a_verdict_without_true_bounds_gives_no_certificate(upper):
    results = with_verdicts("proved", "proved")
    results.hi[1, 2] = upper
    with pytest.raises(FlowcertError, match="no finite bounds"):
        head_of([results])


@pytest.mark.parametrize(
    ("keep", "indices"), [("all", [0, 1, 2, 3, 4]), ("unproved", [2, 3, 4]), ("summary", [])]
)
def test_keep(keep, indices):
    results = with_verdicts("enclosed", "proved", "refuted", "undecided", "failed")
    results.digits = {1: [], 3: []}
    assert kept(results, keep).index.tolist() == indices
    assert kept(results, keep).digits.keys() == {1, 3} & set(indices)


def reason_of(verdict, reason=Reason.NONE, limit=Limit.NONE):
    results = with_verdicts(verdict)
    results.reason[0], results.reason_time[0], results.limit[0] = reason, 1.25, limit
    [(_, why)] = explanations(results)
    return why.reason


@pytest.mark.parametrize("reason", list(Reason)[1:])
def test_a_reason_says_when_and_what_to_try(reason):
    words = reason_of("failed", reason)
    assert "t = 1.25" in words
    assert "try " in words.lower() or "Set " in words


def test_reasons_name_the_key_that_helps():
    assert "until.from_section" in reason_of("failed", Reason.START_AMBIGUOUS)
    assert "until.max_time" in reason_of("failed", Reason.NO_CROSSING)
    assert "options.refine" in reason_of("undecided", limit=Limit.REFINE_DEPTH)
    assert "options.work" in reason_of("failed", Reason.TOO_WIDE, Limit.WORK_BUDGET)
    assert "options.max_pieces" in reason_of("undecided", limit=Limit.REFINE_BUDGET)
    assert "options.arb_boxes" in reason_of("undecided", limit=Limit.ARB_BUDGET)


def test_the_manual_lists_every_cause_and_limit():
    manual = (Path(__file__).parents[3] / "docs/certificate.md").read_text()
    assert [name for name in (*CAUSES[1:], *LIMITS[1:]) if f"`{name}`" not in manual] == []


def test_the_engine_names_the_true_versions():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    expected = {"version": project["version"], "backend": "cpu", "flint": flint.__FLINT_VERSION__}
    assert engine("cpu") == expected


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the import may be needed")
def test_naming_flint_does_not_import_it():
    code = (
        "import sys; from flowcert_core.certificate.engine import flint_version;"
        "print(flint_version(), 'flint' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert said.split() == [flint.__FLINT_VERSION__, "False"]
