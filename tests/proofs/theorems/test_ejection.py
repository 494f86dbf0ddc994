"""A short ejection, checked in the built-in system, and requests that are false."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from flowcert import InvalidJob
from flowcert_proofs import Map, Runner, theorems
from flowcert_proofs.theorems._ejection import _legs, _search

HEAVY = {"mu": "0.005", "eccentricity": "0.95"}
STATES = ["r", "phi", "Pr", "Pphi"]


@pytest.fixture(scope="module")
def proof():
    return theorems.prove("comet-ejection", **HEAVY)


def test_the_orbit_escapes_in_the_built_in_system_too(proof):
    assert proof.ok, proof.failed_step
    proof.draw(Figure())
    (phi, E), *later = proof.data["entries"]
    count = len(later) + 1
    assert proof.bounds["passages"].inside(count) and f"at most {count} times" in proof.statement
    system = {"name": "three-body-polar", "parameters": {"mu": HEAVY["mu"]}}
    at_start = Map(Runner(), {"system": system, "outputs": {"H": "H"}}, STATES, ["H"])
    G = E + 1.8
    for _ in range(2):
        state = [5, phi, -np.sqrt(2 * E + 0.4 - G**2 / 25), G]
        G += at_start.guess(state, 0)[0][0] + 1.8
    assert float(proof.bounds["eccentricity"].mid) == pytest.approx(np.sqrt(1 + 2 * E * G**2))
    assert proof.bounds["eccentricity"] <= "0.95" and proof.bounds["far_eccentricity"] > 1

    # Errors grow a hundredfold and more in a revolution, so each is followed by itself.
    until = {"section": "r - 5", "direction": "down", "from_section": True, "max_time": 10**5}
    job = _legs.job(HEAVY["mu"], until, energy=_legs.KEPLER_ENERGY)
    job["system"] = system
    job["initial"] = {"r": 5, "Pr": "-sqrt(2*E + 2/r - Pphi^2/r^2)"}
    entries = np.array(proof.data["entries"])
    momenta = Map(Runner(), _legs.job(HEAVY["mu"], {"time": 0}), _legs.ENTRY, ["Pphi"])
    starts = np.c_[entries, momenta.guess(entries, 0)[0]][:-1]
    ends, _ = Map(Runner(), job, ["phi", "E", "Pphi"], ["phi", "energy"]).guess(starts, 0)
    assert ends[:, 1] == pytest.approx(entries[1:, 1], abs=1e-10)
    assert np.exp(1j * ends[:, 0]) == pytest.approx(np.exp(1j * entries[1:, 0]), abs=1e-6)


@pytest.mark.parametrize(
    ("spoil", "settings", "words"),
    [
        (lambda entries: entries + [0, 1e-4] * (np.arange(len(entries)) == 1)[:, None], {}, "Kraw"),
        (lambda entries: entries[:-1], {}, "recedes for ever"),
        (lambda entries: entries, {"eccentricity": "0.94"}, "eccentricity is at most"),
        (lambda entries: entries, {"passages": "2"}, "at most 2 passages"),
    ],
)
def test_the_search_is_not_believed(proof, monkeypatch, spoil, settings, words):
    monkeypatch.setattr(_search, "guess_entries", lambda *_: np.array(proof.data["entries"]))
    monkeypatch.setattr(_legs.Legs, "join", lambda _, entries: spoil(entries))
    failed = theorems.prove("comet-ejection", **HEAVY | settings)
    assert words in failed.failed_step.hypothesis and not failed.bounds


def test_settings_out_of_range():
    assert not theorems.prove("comet-ejection", eccentricity="0.1").ok
    assert not theorems.prove("comet-ejection", mu=0).ok
    with pytest.raises(InvalidJob, match="whole number"):
        theorems.prove("comet-ejection", passages="2.5")
