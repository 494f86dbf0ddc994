"""Intervals are right in every rounding mode, and refuse to work with flush-to-zero."""

import json
from fractions import Fraction

import numpy as np
import pytest

from engine.pipeline.test_environment import MODES, in_mode, pytestmark  # noqa: F401
from flowcert_proofs import Interval, Proof, linalg, theorems
from proofs.test_intervals import OPERATIONS, assert_encloses, ends, holds, intervals

DIRECTED = ["downward", "upward", "toward zero"]


@pytest.mark.parametrize("mode", DIRECTED)
def test_arithmetic_in_a_directed_mode(mode):
    a, b = intervals(7), intervals(8)
    texts = ["0.1", "-1/3", "1e-320", "-1e400", "123456789012345678901"]
    with in_mode(mode):
        results = [operation(a, b) for operation in OPERATIONS]
        roots, read = abs(a).sqrt(), Interval(texts)
        inverse = linalg.inverse([[3, 1], [1, 4]])
        printed = [x.decimals() for x in a]
    for operation, result in zip(OPERATIONS, results, strict=True):
        assert_encloses(operation, a, b, result)
    for x, root in zip(abs(a), roots, strict=True):
        assert ends(root)[0] ** 2 <= ends(x)[0] and ends(x)[1] <= ends(root)[1] ** 2
    for x, (lo, hi) in zip(a, printed, strict=True):
        assert Fraction(lo) <= ends(x)[0] and ends(x)[1] <= Fraction(hi)
    assert all(map(holds, read, map(Fraction, texts)))
    assert all(map(holds, inverse.reshape(4), (Fraction(k, 11) for k in (4, -1, -1, 3))))


@pytest.mark.parametrize("mode", DIRECTED)
def test_a_theorem_in_a_directed_mode(mode):
    with in_mode(mode):
        proof = theorems.prove("lyapunov-hyperbolic", radius="1e-13")
        text = proof.to_json()
    assert proof.ok
    for name, (lo, hi) in json.loads(text, parse_float=Fraction)["bounds"].items():
        assert lo <= ends(proof.bounds[name])[0] and ends(proof.bounds[name])[1] <= hi
    assert proof.bounds["py"].contains("-0.8368041796469644")


@pytest.mark.parametrize("bits", [0x8000, 0x0040, 0x8040], ids=["results", "operands", "both"])
def test_flush_to_zero_is_refused(bits, monkeypatch):
    monkeypatch.setitem(MODES, "flush to zero", bits)
    tiny, zero, single = Interval(5e-324), Interval(0), np.float32(1e-45)
    proof = Proof("tiny")
    proof.bound("tiny", tiny)
    uses = [
        *(lambda: Interval("1e-320"), lambda: Interval(single), lambda: Interval(0)),
        *(lambda: tiny + tiny, lambda: tiny * tiny, lambda: -tiny, tiny.sqrt, tiny.hull),
        *(lambda: tiny <= zero, lambda: tiny.inside(zero), lambda: tiny | zero),
        *(lambda: tiny.mag, lambda: tiny.mig, lambda: tiny.mid, lambda: tiny.width),
        *(tiny.decimals, proof.to_json, lambda: theorems.prove("l1-homoclinic")),
    ]
    for use in uses:
        with pytest.raises(FloatingPointError, match="flush-to-zero"), in_mode("flush to zero"):
            use()
    assert tiny > 0
