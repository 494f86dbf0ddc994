"""A stated slack is confirmed, shown to be false, or left in doubt."""

import pytest

import flowcert
from forging import DECAY, MIXED, honest, honest_text, job, keeping, rehash

# x(1) = x(0) / e, so each of the four boxes ends 1 / (4e) = 0.09197 wide.
LINEAR = DECAY | {"options": {"recheck": "none", "slack": 0.01}}
# The greatest x lies inside the box, where no corner shows it.
CURVED = job({"x": "0"}, boxes=[{"a": [0, 2]}], initial={"x": "sin(a)"}, options={"slack": 0.5})
STARVED = job(
    {"x": "x*(1 - x)"}, 3, {"slack": 1e-9, "max_pieces": 2}, boxes=[{"x": ["0.1", "0.5"]}]
)


def widened(slack, by=0.046):
    certificate = honest(LINEAR)
    certificate["boxes"][1]["values"]["x"][1] += by
    certificate["boxes"][1]["slack"] = certificate["summary"]["slack"] = slack
    return certificate


@pytest.mark.parametrize("keep", ["all", "unproved", "summary"])
@pytest.mark.parametrize(
    "base", [LINEAR, CURVED, STARVED, MIXED | {"options": MIXED["options"] | {"slack": 0.1}}]
)
def test_an_honest_one_is_confirmed(base, keep, verify):
    result = verify(honest_text(keeping(keep, base)))
    assert result.ok and len(result.notes) == 1


def test_a_bound_half_as_wide_again_needs_a_slack_of_a_half(verify, wrong_place):
    assert wrong_place(widened(0.49)) == "box 1, slack"
    assert verify(widened(0.51)).ok
    assert verify(widened(0.51), arb=True).ok
    assert verify(widened(0.49), arb=True).outcome == "unconfirmed"


def test_rounding_does_not_count(verify):
    certificate = honest(LINEAR)
    certificate["boxes"][1]["time"] = [1 - 1e-14, 1]
    assert verify(certificate).ok


def test_a_huge_slack_does_not_excuse_a_width_where_there_is_none(wrong_place):
    certificate = widened(1e6)
    certificate["boxes"][1]["time"] = [0, 2]
    assert wrong_place(certificate) == "box 1, slack"


def test_one_that_only_tighter_bounds_of_ours_show_to_be_false(wrong_place):
    certificate = honest(STARVED | {"options": STARVED["options"] | {"method": "lohner"}})
    assert certificate["boxes"][0].get("slack", 1) > 0.01
    certificate["boxes"][0]["slack"] = certificate["summary"]["slack"] = 1e-3
    assert wrong_place(certificate) == "box 0, slack"


def test_arb_alone_cannot_show_an_extreme_inside_the_box(verify):
    certificate = honest(CURVED)
    certificate["boxes"][0]["values"]["x"] = certificate["summary"]["hull"]["values"]["x"] = [
        -0.1,
        1.1,
    ]
    certificate["boxes"][0]["slack"] = certificate["summary"]["slack"] = 0.22
    assert verify(certificate).ok
    result = verify(certificate, arb=True)
    assert (result.outcome, result.place) == ("unconfirmed", "box 0, slack")


def test_the_summary_must_cover_the_list(verify, wrong_place):
    certificate = widened(0.6)
    certificate["summary"]["slack"] = 0.5
    assert wrong_place(certificate) == "summary.slack"
    certificate["summary"]["slack"] = 0.6
    del certificate["boxes"][1]["slack"]
    assert wrong_place(certificate) == "summary.slack"
    del certificate["summary"]["slack"]
    assert verify(certificate).ok


@pytest.mark.parametrize("slack", [-0.5, float("inf")])
def test_one_that_is_no_share(slack, wrong_place):
    certificate = honest(LINEAR)
    certificate["boxes"][2]["slack"] = slack
    assert wrong_place(certificate) == "box 2"
    certificate["summary"]["slack"] = slack
    assert wrong_place(certificate) == "summary.slack"


def test_a_failed_box_has_none(wrong_place):
    certificate = honest(MIXED | {"options": MIXED["options"] | {"slack": 0.1}})
    certificate["boxes"][3]["slack"] = 0
    assert wrong_place(certificate) == "box 3"


@pytest.mark.parametrize("slack", ["0.1", None, True, float("nan")])
def test_one_that_is_no_number_is_refused(slack, verify):
    with pytest.raises(flowcert.InvalidJob, match="is not a number"):
        verify(widened(slack))


def test_one_that_the_job_did_not_ask_for_is_refused(verify):
    certificate = honest(LINEAR)
    del certificate["job"]["options"]["slack"]
    with pytest.raises(flowcert.InvalidJob, match=r"no options\.slack"):
        verify(rehash(certificate))
