"""The record of a proof: its verdict, and its three forms."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest

from flowcert_proofs import HypothesisFailed, Interval, Proof


def sample(second_holds=True):
    with Proof("sample", "A third is small.") as proof:
        proof.parameters = {"mu": "1/3"}
        proof.require("It is positive", Interval("1/3") > 0, third="1/3")
        proof.require("It is small", [True, second_holds], "it is not", size=Interval(0, 2.5e-9))
        proof.bound("third", ["0.3", "0.4"])
        proof.cite("Archimedes")
        proof.cite("Archimedes")
        proof.assume("Three is not zero")
    return proof


def test_text():
    assert str(sample()).splitlines() == [
        "sample (mu = 1/3)",
        "",
        "A third is small.",
        "",
        "Hypotheses",
        "  1. verified  It is positive",
        "               third in [0.33333333333333331, 0.33333333333333338]",
        "  2. verified  It is small",
        "               size in [0, 2.5001e-9]",
        "",
        "Bounds",
        "  - third in [0.29999, 0.40001]",
        "",
        "Rests on",
        "  - Archimedes",
        "",
        "Assumes",
        "  - Three is not zero",
        "",
        "Proved.",
    ]


def test_the_argument_ends_at_the_first_failure_and_every_form_says_so():
    proof = sample(second_holds=False)
    assert (proof.ok, proof.bounds, proof.failed_step) == (False, {}, proof.steps[1])
    assert "2. FAILED    It is small" in str(proof)
    assert str(proof).endswith("Not proved: step 2 failed.")
    assert r"\textbf{Failed.}" in proof.to_latex() and "Not proved" in proof.to_latex()
    record = json.loads(proof.to_json())
    assert record["verdict"] == "failed"
    assert [step["verified"] for step in record["steps"]] == [True, False]
    assert record["steps"][1]["detail"] == "1 of 2 checks failed: it is not"


def test_only_a_whole_argument_is_proved():
    with Proof("empty") as empty:
        pass
    with Proof("open") as proof:
        proof.require("So far", True)
        assert not proof.ok
    with pytest.raises(ZeroDivisionError), Proof("crashed") as crashed:
        crashed.require("So far", True)
        raise ZeroDivisionError
    with Proof("ignored") as ignored:
        with pytest.raises(HypothesisFailed):
            ignored.require("False", False)
        ignored.require("True", True)
    with pytest.raises(HypothesisFailed), Proof("outer") as outer:
        outer.require("So far", True)
        Proof("lemma").require("False", False)
    with Proof("unknown") as unknown:
        unknown.require("So far", True)
        unknown.bound("x", [1, np.nan])
    assert proof.ok
    assert not any(p.ok for p in (empty, crashed, ignored, outer, unknown))


@pytest.mark.parametrize("holds", [[], np.zeros(0, dtype=bool), 1, "yes", None, np.nan])
def test_a_step_needs_booleans(holds):
    with pytest.raises(TypeError, match="booleans"):
        Proof("test").require("Something", holds)


def test_json_bounds_enclose_as_decimals_and_as_doubles():
    rng = np.random.default_rng(0)
    values = [0.1, 0.3, 5e-324, *(rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200))]
    proof = Proof("test")
    for number, value in enumerate(values):
        proof.bound(str(number), value)
    for read in (Fraction, float):
        printed = json.loads(proof.to_json(), parse_float=read)["bounds"].values()
        assert all(lo <= Fraction(x) <= hi for x, (lo, hi) in zip(values, printed, strict=True))
    proof.bound("open", Interval(1, np.inf))
    assert json.loads(proof.to_json())["bounds"]["open"] == [1, None]


def test_latex():
    lines = sample().to_latex().splitlines()
    assert lines[0] == r"\paragraph{sample (mu = 1/3)}"
    assert (
        r"\item{} It is small. \emph{Verified.} \texttt{size} $\in [0, 2.5001 \cdot 10^{-9}]$"
        in lines
    )
    assert lines[-1] == r"\noindent\textbf{Proved.}"


def test_a_users_text_stays_text():
    words = "\\input{x} 5% $a_b^c$ & #1 ~ }\n\n\x1b[2J end"
    with Proof(words, words) as proof:
        proof.parameters = {words: words}
        proof.cite(words)
        proof.assume(words)
        proof.bound(words, 1)
        proof.require(words, False, words, **{words: 1})
    escaped = (
        r"\textbackslash{}input\{x\} 5\% \$a\_b\textasciicircum{}c\$ \& \#1 \textasciitilde{} \} "
        r"\textbackslash{}x1b[2J end"
    )
    latex = proof.to_latex()
    assert latex.count(escaped) == 10
    assert not re.search("input|[%&#~\x1b]", latex.replace(escaped, ""))
    assert "\x1b" not in str(proof)
    assert json.loads(proof.to_json())["statement"] == words


def test_a_remark_is_shown_but_decides_nothing():
    with Proof("remarks") as proof:
        proof.remark("The paper is wrong", False, "it may be right", gap=Interval(0, 1))
    assert not proof.ok
    with proof:
        proof.require("All is well", True)
    assert proof.ok and len(proof.steps) == 1
    assert "unproved  The paper is wrong" in str(proof) and "Unproved" in proof.to_latex()
    (remark,) = json.loads(proof.to_json())["remarks"]
    assert (remark["verified"], remark["bounds"]) == (False, {"gap": [0, 1]})
