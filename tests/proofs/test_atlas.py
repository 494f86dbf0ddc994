"""Atlases and connections, on systems whose manifolds are known in closed form."""

import dataclasses
import math

import numpy as np
import pytest

from flowcert_proofs import HypothesisFailed, Interval, Proof, Runner, VectorField
from flowcert_proofs.atlas import Atlas, overlaps
from flowcert_proofs.atlas._boundary import Boundary
from flowcert_proofs.connections import (
    guess_connections,
    meetings,
    prove_connection,
    prove_no_connection,
)
from flowcert_proofs.equilibria import prove_equilibrium
from flowcert_proofs.parameterization import parameterize

# In x, Y and Z the equations are uncoupled. The manifolds Z = 0 and Y = 0 cross along x = tanh(t).
BENT = {
    "equations": {"x": "dx", "y": "1.3*Y - 1.5*Z*x + Z*dx", "z": "-1.5*Z + x*dx/2"},
    "define": {"dx": "1 - x^2", "Z": "z - x^2/4", "Y": "y - Z*x"},
}
REGION = "1.5 - x^2"  # Beyond it, x runs off to infinity.
CONNECTION = np.array([0, 0.75, math.log(math.sqrt(5) / 0.1)])


def local(system, guesses, radius="0.1", order=12):
    proof, f = Proof("test"), VectorField(Runner(threads=1), system, list(system["equations"]))
    points = [prove_equilibrium(proof, f, guess) for guess in guesses]
    return (
        parameterize(proof, points[0], radius, order=order),
        parameterize(proof, points[-1], radius, order=order, stable=True),
    )


def bent_orbit(angle, time):
    w = 0.1 / math.sqrt(5) * np.cos(2 * np.pi * angle) * np.exp(2 * time)
    x = (w - 1) / (w + 1)
    return np.stack([x, 0.1 * np.sin(2 * np.pi * angle) * np.exp(1.3 * time), x**2 / 4], axis=-1)


@pytest.fixture(scope="module")
def bent():
    return local(BENT, [[-1, 0, 0], [1, 0, 0]])


def grown(manifolds, *times):
    atlases = [Atlas(manifold, 0.4, region=REGION) for manifold in manifolds]
    assert all(atlas.grow(time) for atlas, time in zip(atlases, times, strict=True))
    return atlases


def test_the_boundary_and_its_derivatives_hold_the_truth_even_with_a_large_tail():
    unstable, _ = local(BENT, [[-1, 0, 0]], order=5)
    angles, step = np.arange(16) / 16, 1e-20j
    image = Boundary(unstable).flow(angles, 0.5, 1)
    truth = bent_orbit(angles, 0.5)
    assert image.value.contains(truth).all() and image.value.width.max() < 0.01
    assert abs(image.value.mid - truth).max() > 1e-8
    assert image.d1[..., 0].contains(bent_orbit(angles + step, 0.5).imag / 1e-20).all()
    assert image.d1[..., 1].contains(bent_orbit(angles, 0.5 + step).imag / 1e-20).all()


def test_an_atlas_covers_each_orbit_while_it_is_in_the_region(bent):
    (atlas,) = grown(bent[:1], 1)
    assert atlas.grow(2) and atlas.patches.sizes.max() <= 0.4
    finer = atlas.refine(atlas.patches, np.arange(len(atlas.patches)) % 3 > 0)
    angles, times = np.random.default_rng(1).random((2, 1500)) * [[1], [2]]
    for patches, at in ((atlas.patches, times), (finer, times), (atlas.rim, 0 * times + 2)):
        points = bent_orbit(angles, at)
        over = patches.angles.contains(angles[:, None]) & patches.times.contains(at[:, None])
        assert over[points[:, 0] ** 2 < 1.5].any(-1).all() and not over.any(-1).all()
        i, j = np.nonzero(over)
        assert patches.boxes[j].contains(points[i]).all()


def test_an_atlas_that_cannot_grow_says_why_and_stays_as_it_was(bent):
    atlas = Atlas(bent[0], 0.4, max_patches=200)
    assert not atlas.grow(3) and "200 patches" in atlas.reason
    assert atlas.time == 0 and not len(atlas.patches) and atlas.rim is atlas.start


def test_overlaps_finds_every_pair():
    rng = np.random.default_rng(2)
    a, b = (Interval.around(rng.random((n, 3)), 0.04) for n in (700, 300))
    a = a.replace(5, np.nan)
    pairs = np.argwhere(~a[:, None].disjoint(b).any(-1))
    assert sorted(zip(*overlaps(a, b), strict=True)) == list(map(tuple, pairs))
    assert not len(overlaps(a[:0], b)[0]) and not len(overlaps(a, b[:0])[0])


@pytest.mark.parametrize("times", [(1.6, 1.6), (3.125, 0)])
def test_the_connection_is_found_and_cannot_be_ruled_out(bent, times):
    atlases = grown(bent, *times)
    boxes = meetings(*atlases, 0.05)
    assert boxes.contains(CONNECTION).all(-1).any() and boxes[:, 2].hull().width < 0.5
    with pytest.raises(HypothesisFailed, match="disjoint"):
        prove_no_connection(Proof("test"), *atlases, finest=0.05)
    (guess,) = guess_connections(*atlases)
    assert abs((guess - CONNECTION + 0.5) % 1 - 0.5).max() < 1e-6


def test_no_connection_is_shorter(bent):
    assert prove_no_connection(Proof("test"), *grown(bent, 1.5, 1.5625)) == 3.0625


def test_local_manifolds_that_already_meet_bound_no_time():
    saddle = {"equations": {"x": "x", "y": "1.3*y", "z": "-z", "w": "-1.3*w"}}
    unstable, stable = local(saddle, [[0, 0, 0, 0]], order=2)
    twin = dataclasses.replace(unstable, stable=True)  # Real ones this large have no tail bound.
    atlas = Atlas(unstable, 1)
    assert atlas.grow(0.125)
    assert prove_no_connection(Proof("test"), atlas, Atlas(stable, 1)) == 0.125
    with pytest.raises(HypothesisFailed, match="outside the local stable"):
        prove_no_connection(Proof("test"), atlas, Atlas(twin, 1))


def test_a_transverse_heteroclinic_orbit(bent):
    orbit = prove_connection(Proof("test"), *bent, [0.01, 0.74, 3], region=REGION)
    assert orbit.angles.contains(CONNECTION[:2]).all() and orbit.time.contains(CONNECTION[2])
    assert orbit.middle.contains(0).all() and orbit.time.width < 1e-6
    with pytest.raises(HypothesisFailed, match="Between the local manifolds"):
        prove_connection(Proof("test"), *bent, CONNECTION, region="(x + 0.5)^2 - 0.01")


@pytest.mark.parametrize("region", ["1.1 - t", "1 + start(x)", "x < 2"])
def test_a_region_is_an_expression_in_the_states_alone(bent, region):
    """In the jobs t runs from 0 to 1, so the connection, which takes 3.1, would pass the first."""
    with pytest.raises(ValueError, match="expression in the states"):
        prove_connection(Proof("test"), *bent, CONNECTION, region=region)
    with pytest.raises(ValueError, match="expression in the states"):
        Atlas(bent[0], 0.4, region=region)


def coupled(c, friction="0"):
    """x = sech(t), y = 0 is homoclinic. With c = 15/4, y = sech(t)^(3/2) is a common tangent."""
    equations = {"x": "p", "p": f"x - 2*x^3 - {c}*x*y^2", "y": "q", "q": f"(9/4 - {c}*x^2)*y"}
    equations["p"] += f" - {friction}"
    energy = f"(p^2 + q^2 - x^2 + x^4 - 9/4*y^2 + {c}*x^2*y^2)/2"
    return local({"equations": equations, "define": {"H": energy}}, [[0, 0, 0, 0]])


def test_a_homoclinic_orbit_that_is_transverse_in_its_energy_level():
    manifolds, proof = coupled("1"), Proof("test")
    orbit = prove_connection(proof, *manifolds, [0.25, 0, 6.6], conserved="H")
    assert orbit.time.contains(2 * math.log(math.sqrt(8) / 0.1)) and orbit.time.width < 1e-6
    assert orbit.middle.contains([1, 0, 0, 0]).all() and not proof.assumptions
    with pytest.raises(ValueError, match="not conserved"):
        prove_connection(proof, *manifolds, [0.25, 0, 6.6], conserved="H + p")
    with pytest.raises(ValueError, match="conserved quantity"):
        prove_connection(proof, *manifolds, [0.25, 0, 6.6])


def test_friction_that_vanishes_at_the_middle_is_not_overlooked():
    """The energy falls along the orbit, so it cannot be homoclinic."""
    manifolds = coupled("1", friction="1e-6*p^9")
    with pytest.raises(HypothesisFailed, match="H is conserved"):
        prove_connection(Proof("test"), *manifolds, [0.25, 0, 6.6846], conserved="H")


@pytest.mark.parametrize("place", ["0.5", "0.01"])
def test_a_conserved_quantity_may_not_jump(place):
    """Its derivative is 0, but it jumps by pi between the local manifolds, or inside them."""
    conserved = f"H + atan(x - {place}) + atan(1/(x - {place}))"
    with pytest.raises(HypothesisFailed, match="is smooth"):
        prove_connection(Proof("test"), *coupled("1"), [0.25, 0, 6.6846], conserved=conserved)


def test_a_kink_on_an_orbit_is_not_analytic(bent):
    boundary = Boundary(bent[0])
    assert boundary.flow(
        0, [0.1, 1.5], analytic="sqrt((x + 0.5)^2)", recheck="none"
    ).ok.tolist() == [True, False]


def test_a_tangent_homoclinic_orbit_is_not_proved_transverse():
    with pytest.raises(HypothesisFailed, match="invertible"):
        prove_connection(Proof("test"), *coupled("15/4"), [0.25, 0, 6.6846], conserved="H")


def test_bad_input_is_refused(bent):
    unstable, stable = bent
    other = local({**BENT, "define": {**BENT["define"], "Y": "y"}}, [[-1, 0, 0]])[1]
    for call, message in (
        (lambda: Atlas(other, 0.1), "dimension 2"),
        (lambda: Atlas(unstable, 0), "size"),
        (lambda: Atlas(unstable, 1).grow(-1), "cannot go"),
        (lambda: prove_connection(Proof(""), stable, unstable, CONNECTION), "must be unstable"),
        (lambda: prove_connection(Proof(""), unstable, other, CONNECTION), "one system"),
        (lambda: prove_connection(Proof(""), unstable, stable, [0, 1]), "two angles"),
        (lambda: prove_no_connection(Proof(""), Atlas(unstable, 1), Atlas(stable, 1)), "grown"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
