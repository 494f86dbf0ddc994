"""Not rigorous: the entries of an orbit that gains energy until it is ejected.

A revolution is modelled as a kick to Kepler's orbit. At an aphelion that orbit has the energy E,
and will reach its perihelion at the angle psi from Jupiter. The search follows the curve E = const
under the model, and keeps only its highest parts as it stretches.
"""

from fractions import Fraction

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from flowcert_proofs import Map, Runner
from flowcert_proofs.intervals import Floats
from flowcert_proofs.theorems._comet import _system
from flowcert_proofs.theorems._ejection import _legs

_Indices = NDArray[np.intp]

_JACOBI = float(_system.JACOBI)
_LOWEST, _HIGHEST_SAMPLE = -0.125, -0.008  # Of E. Above that, revolutions are long to integrate.
_HARMONICS, _DEGREE = 26, 8
_ANGLES, _LEVELS = 60, 11
_PIECES, _PIECE = 40_000, 4e-3  # The curve's straight pieces, and their length in psi.
_SECTORS = 64
_STRETCH_BONUS = 0.02  # In mu. It keeps the orbit off the curve's folds, where Newton's fails.
_PATIENCE = 80  # Passages without a new highest energy.
_ECCENTRICITY_MARGIN = 1e-4
_LEAST_ENERGY = 6e-5  # After the last passage.


class _Model:
    """Fits of the changes of psi and E, from an aphelion to the next and to the entry between."""

    def __init__(self, runner: Runner, mu: str, lowest: float) -> None:
        self._middle, self._reach = (_HIGHEST_SAMPLE + lowest) / 2, (_HIGHEST_SAMPLE - lowest) / 2
        levels = self._middle + self._reach * chebpts1(_LEVELS)
        E, phi = (x.ravel() for x in np.meshgrid(levels, np.arange(_ANGLES) * 2 * np.pi / _ANGLES))
        starts = np.c_[phi, -(1 + np.sqrt(1 + 2 * E * (E + _JACOBI) ** 2)) / (2 * E)]

        def follow(until: dict[str, object]) -> Floats:
            job = _legs.job(mu, until, energy=_legs.KEPLER_ENERGY)
            gap = f"2*({_system.JACOBI} - U)"
            job["initial"] = {"Pr": 0, "Pphi": f"{gap}/(1 + sqrt(1 - {gap}/r^2))"}
            return Map(runner, job, ["phi", "r"], ["phi", "energy"]).guess(starts, 0)[0].T

        E = follow({"time": 0})[1]
        psi = phi - _half_period(E) + np.pi
        end, end_E = follow({**_legs.APHELION, "from_section": True})
        entry, entry_E = follow({**_legs.APHELION, "section": f"r - {_system.KICK_RADIUS}"})
        changes = [end + _half_period(end_E) - np.pi - psi, end_E - E, entry - psi, entry_E - E]
        waves, powers = self._basis(psi, E)
        basis = (waves[:, :, None] * powers[:, None]).reshape(len(psi), -1)
        fit = np.linalg.lstsq(basis, np.nan_to_num(np.transpose(changes)))[0]
        self._fits = fit.T.reshape(len(changes), -1, _DEGREE + 1)

    def revolve(self, points: Floats) -> Floats:
        psi, E = self._changed(points, self._fits[:2]).T
        return np.stack([psi - 2 * _half_period(E), E], -1)

    def entries(self, points: Floats) -> Floats:
        return self._changed(points, self._fits[2:])

    def _changed(self, points: Floats, fits: Floats) -> Floats:
        waves, powers = self._basis(*points.T)
        changes: list[Floats] = [np.einsum("ij,ij->i", waves @ fit, powers) for fit in fits]
        return points + np.stack(changes, -1)

    def _basis(self, psi: Floats, E: Floats) -> tuple[Floats, Floats]:
        waves = np.vander(np.exp(1j * psi), _HARMONICS + 1, increasing=True).view(np.float64)
        return waves, chebvander((E - self._middle) / self._reach, _DEGREE).astype(np.float64)


@np.errstate(all="ignore")
def guess_entries(runner: Runner, mu: str, eccentricity: str, most: int) -> Floats:
    """Rows (phi, E), or none if no orbit is found within `most` passages."""
    mass, wanted = float(Fraction(mu)), float(Fraction(eccentricity)) - _ECCENTRICITY_MARGIN
    levels = np.linspace(_LOWEST, -2 * mass, 1000)
    eccentricities = np.sqrt(1 + 2 * levels * (levels + _JACOBI) ** 2)
    first = np.interp(wanted, eccentricities, levels, left=np.nan)
    if np.isnan(first):
        return np.zeros((0, 2))
    lowest = min(first - 0.006, -0.07)
    model = _Model(runner, mu, lowest)
    angles = np.linspace(-np.pi, np.pi, 1 + round(2 * np.pi / _PIECE))
    pieces = np.stack([np.c_[ends, 0 * ends + first] for ends in (angles[:-1], angles[1:])])
    middles: list[Floats] = []
    parents: list[_Indices] = []
    highest = []
    while len(middles) < most and pieces.size:
        middles.append(pieces.mean(0))
        images = np.stack([model.revolve(ends) for ends in pieces])
        E = images[..., 1].mean(0)
        if E.max() > _LEAST_ENERGY:
            return model.entries(_ancestors(middles, parents, int(E.argmax())))
        highest.append(E.max())
        if np.argmax(highest) < len(highest) - _PATIENCE:
            break
        lengths = _length(images)
        score = E + _STRETCH_BONUS * mass * np.log(lengths / _length(pieces))
        # The last revolution is to be no longer than it must: one kick can end it.
        usable = np.flatnonzero((lowest < E) & (E + mass < 0) & np.isfinite(score))
        best = usable[_ranking(score[usable], images[:, usable, 0].mean(0))]
        pieces, chosen = _cut(images, lengths, best)
        parents.append(chosen)
    return np.zeros((0, 2))


def _half_period(E: Floats) -> Floats:
    return np.pi * (-2 * E) ** -1.5


def _length(pieces: Floats) -> Floats:
    """A change of E counts as the change of psi that it makes in a revolution."""
    (turn, rise), E = (pieces[1] - pieces[0]).T, pieces[0, :, 1]
    return np.asarray(np.hypot(turn, rise * np.minimum(3 * _half_period(E) / -E, 2000)))


def _ranking(score: Floats, psi: Floats) -> _Indices:
    """The best of each sector of psi, then the second best, and so on. Any may be kicked best."""
    sector = np.floor(psi / (2 * np.pi) * _SECTORS) % _SECTORS
    order = np.lexsort((-score, sector))
    rank = np.arange(len(order)) - np.searchsorted(sector[order], sector[order])
    return order[np.lexsort((-score[order], rank))]


def _cut(images: Floats, lengths: Floats, best: _Indices) -> tuple[Floats, _Indices]:
    """Short pieces of the `best` images, no more than one turn of each, and whose each is."""
    share = np.minimum(1, 2 * np.pi / lengths)
    counts = np.ceil(lengths[best] * share[best] / _PIECE).astype(int)
    counts = counts[np.cumsum(counts) <= _PIECES]
    parent = np.repeat(best[: len(counts)], counts)
    place = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
    along = ((place + np.c_[[0, 1]]) / np.repeat(counts, counts) - 0.5) * share[parent]
    middle = images[:, parent].mean(0)
    middle[:, 0] %= 2 * np.pi
    return middle + along[..., None] * (images[1, parent] - images[0, parent]), parent


def _ancestors(middles: list[Floats], parents: list[_Indices], last: int) -> Floats:
    line = [last]
    for chosen in parents[::-1]:
        line.append(int(chosen[line[-1]]))
    return np.array([points[index] for points, index in zip(middles, line[::-1], strict=True)])
