"""Covering relations, on maps whose images are known, and the Rössler example."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from flowcert_proofs import Map, Runner, Shooting
from flowcert_proofs.covering import HSet, covers
from flowcert_proofs.newton import find_zeros

EXAMPLE = Path(__file__).parents[2] / "examples/rossler_chaos.py"


def iterated(*formulas):
    names, outputs = "xyz"[: len(formulas)], {f"f{i}": text for i, text in enumerate(formulas)}
    job = {"system": {"equations": dict.fromkeys(names, "0")}, "outputs": outputs}
    return Map(Runner(), {**job, "options": {"recheck": "none"}}, names, list(outputs))


def cube(n, unstable):
    return HSet(np.zeros(n), np.eye(n), unstable)


@pytest.mark.parametrize(
    ("formulas", "unstable"),
    [
        (("2*x", "y/2"), 1),
        (("-1.01*x", "0.99*y"), 1),
        (("9*x^3 - 6*x", "0.9*sin(9*x*y)"), 1),  # It folds, and that is allowed.
        (("4*x", "y/4 + 4*x^2"), 1),  # It is too high only where it is beyond the target.
        (("2*x - 2*y", "2*x + 2*y", "z/2 + x*y/4"), 2),
        (("x/2", "x*y/2"), 0),
        (("2*y", "-2*x"), 2),
    ],
)
def test_relations_that_hold(formulas, unstable):
    n = cube(len(formulas), unstable)
    relation = covers(iterated(*formulas), n, n)
    assert relation.holds and not relation.reason
    assert (abs(relation.exits[:, :unstable]) > 1).any(-1).all()


@pytest.mark.parametrize(
    ("formulas", "unstable", "words"),
    [
        (("x/2", "y/2"), 1, "exit faces must land beyond the target: that is false"),
        (("x", "y/2"), 1, "exit faces"),
        (("x + 3", "y/2"), 1, "exit faces"),
        (("4*x^2 - 2", "y/2"), 1, "exit faces"),  # Both ends leave on one side.
        (("2*x + 1.5*y", "y/2"), 1, "exit faces"),
        (("2*x", "y"), 1, "entry faces"),
        (("2*x", "y/2 + 2 - 2*x^2"), 1, "entry faces: that is false"),  # It goes over the top.
        (("2/x", "y/2"), 1, "entry faces: that is undecided"),  # It jumps across.
        (("3*x^2 + 2", "3*y", "z/2"), 2, "exit faces"),
        (("x/2", "y/2 + 0.6"), 0, "entry faces"),
    ],
)
def test_relations_that_do_not(formulas, unstable, words):
    n = cube(len(formulas), unstable)
    relation = covers(iterated(*formulas), n, n, max_cells=64)
    assert not relation.holds and words in relation.reason


def test_slanted_sets():
    # The map doubles along (1, 1) and halves along (1, -1), and then shifts.
    f, axes = iterated("1.25*x + 0.75*y + 5", "0.75*x + 1.25*y"), np.array([[1, 1], [1, -1]])
    source = HSet([0, 0], axes, 1)
    assert covers(f, source, HSet([5, 0], axes * [1.99, 0.51], 1)).holds
    assert not covers(f, source, HSet([5, 0], axes * [2.01, 0.51], 1), max_cells=64).holds
    assert not covers(f, source, HSet([5, 0], axes * [1.99, 0.49], 1), max_cells=64).holds
    assert source.disjoint(HSet([2.1, 2.1], axes, 1))
    assert not source.disjoint(HSet([2, 2], axes, 1))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda f: HSet([0, 0], [[1, 2], [2, 4]], 1), "invertible"),
        (lambda f: cube(2, 3), "from 0 to 2"),
        (lambda f: covers(f, cube(2, 1), cube(2, 2)), "same number"),
        (lambda f: covers(f, cube(2, 1), cube(2, 1), cells=[10**6, 10**6]), "max_cells"),
    ],
)
def test_bad_input(use, words):
    with pytest.raises(ValueError, match=words):
        use(iterated("2*x", "y/2"))


def test_rossler_is_chaotic_and_newton_finds_an_orbit_that_this_promises():
    example = runpy.run_path(str(EXAMPLE))
    proof = example["prove"](Runner())
    assert proof.ok and len(proof.steps) == 5
    f = Map(Runner(), example["SECOND_RETURN"], "yz", "yz")
    guess = [-8.38, 0.03, -7.87, 0.03, -5.37, 0.03]
    zeros = find_zeros(Shooting([f] * 3, periodic=True), guess)
    assert zeros.unique
    for letter, point in zip("AAB", zeros.enclosure.reshape(3, 2), strict=True):
        assert (abs(example["RECTANGLES"][letter].to_local(point)) < 1).all()


def test_the_rossler_example_fails_with_a_rectangle_that_is_too_short():
    example = runpy.run_path(str(EXAMPLE))
    short = HSet([-5.3, 0.031], [[0.5, 0], [0, 0.003]], 1)
    proof = example["prove"](Runner(), {**example["RECTANGLES"], "B": short})
    assert proof.failed_step.hypothesis == "B covers A under F"
