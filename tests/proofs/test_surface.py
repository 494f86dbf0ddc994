"""What is pinned here stays for ever. Add to it; do not change it."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

import flowcert_proofs

RELEASED = json.loads(Path(__file__).with_name("public_names.json").read_text())

NAMES = {
    "": "Frame HypothesisFailed Image Interval Map Proof Runner Shooting VectorField "
    "PeriodicOrbit periodic_orbit periodic_orbits",
    ".periodic": "PeriodicOrbit periodic_orbit periodic_orbits",
    ".intervals": "Bools Floats Interval IntervalLike concatenate stack subdivide where",
    ".linalg": "Eigenvalues apply eigenvalues guess_inverse inverse norm positive_definite solve",
    ".maps": "Function Image Map",
    ".newton": "Zeros find_zeros guess_zeros krawczyk newton",
    ".continuation": "Family follow guess_curve verify_polyline",
    ".covering": "Covering HSet covers",
    ".cones": "Rates field_condition field_rates map_condition map_rates",
    ".manifolds": "Chart LocalManifold stable_manifold unstable_manifold",
    ".cylinders": "Cylinder Fibres hyperbolic_cylinder",
    ".scattering": "Channel homoclinic_channel",
    ".strips": "PI Strip Tail finite_sums gain_map strip_sums tail transfers",
    ".kantorovich": "Kantorovich Radii kantorovich radii_polynomial",
    ".equilibria": "Equilibrium prove_equilibrium",
    ".parameterization": "Parameterization parameterize",
    ".atlas": "Atlas Patches overlaps",
    ".connections": "Connection guess_connections meetings prove_connection prove_no_connection",
    ".optimize": "Optimum expression maximize minimize",
    ".saved": "save_proof verify_proof",
    ".theorems": "names parameters prove summary",
}

MANIFOLD = "f guess radius *dimension *parameters *slope *pieces"
SIGNATURES = {
    "Interval": "lo hi",
    "Runner": "server *certificates *backend *threads *cluster *progress *resume",
    "Map": "runner job inputs outputs",
    "Map.__call__": "self boxes derivatives *frame options",
    "Map.grid": "self box cells derivatives options",
    "Shooting": "stages *periodic *parameters",
    "VectorField": "runner system states parameters",
    "Proof": "name statement",
    "Proof.require": "self hypothesis holds why_not bounds",
    "periodic_orbit": "system guess period *integrals *runner",
    "newton.find_zeros": "f guesses operator",
    "continuation.follow": "f start span *pieces *tolerance *max_pieces",
    "optimize.expression": "runner formula inputs define",
    "optimize.minimize": "function low high *tolerance *width *each *cells *max_boxes",
    "optimize.maximize": "function low high *tolerance *width *each *cells *max_boxes",
    "covering.HSet": "centre axes unstable",
    "covering.covers": "f source target *cells *max_cells",
    "manifolds.unstable_manifold": MANIFOLD,
    "manifolds.stable_manifold": MANIFOLD,
    "equilibria.prove_equilibrium": "proof field guess reach",
    "parameterization.parameterize": "proof equilibrium radius *stable *order",
    "atlas.Atlas": "manifold size *region *max_patches *record",
    "connections.prove_connection": "proof unstable stable guess *conserved *region",
    "connections.prove_no_connection": "proof unstable stable finest",
}


@pytest.mark.parametrize("module", NAMES)
def test_the_names_are_there(module):
    found = importlib.import_module(f"flowcert_proofs{module}")
    assert set(found.__all__) == set(NAMES[module].split())
    for name in found.__all__:
        assert hasattr(found, name), name


@pytest.mark.parametrize("path", RELEASED)
def test_every_import_path_of_the_first_release_works(path):
    module = importlib.import_module(path)
    assert set(RELEASED[path].split()) <= set(vars(module))
    parent, _, name = path.rpartition(".")
    assert not parent or getattr(importlib.import_module(parent), name) is module


@pytest.mark.parametrize("path", SIGNATURES)
def test_the_signatures(path):
    for module in NAMES:
        importlib.import_module(f"flowcert_proofs{module}")
    thing = flowcert_proofs
    for name in path.split("."):
        thing = getattr(thing, name)
    found = inspect.signature(thing).parameters.values()
    assert " ".join("*" * (p.kind is p.KEYWORD_ONLY) + p.name for p in found) == SIGNATURES[path]
