"""The picture of the ejection, from the proved osculating elements."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs.intervals import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CONICS = 30


def draw_ejection(elements: Sequence[Floats], figure: "Figure") -> None:
    """`elements` has Pphi and the eccentricity at each entry, and then far out."""
    from matplotlib import colormaps

    G, e = np.transpose(elements)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(e)))
    colours[-1] = 0.8, 0.1, 0.1, 1
    growth, orbits = figure.subplots(1, 2)
    growth.axhline(1, color="0.6", linewidth=0.8)
    growth.scatter(np.arange(len(e)), e, c=colours, s=14)
    growth.set(xlabel="Passages made", ylabel="Osculating eccentricity", title="The proved orbit")

    for k in np.unique(np.linspace(0, len(e) - 1, _MOST_CONICS).round().astype(int)):
        bound = e[k] < 1
        anomaly = np.linspace(-np.pi * bound, np.pi if bound else 0.99 * np.arccos(-1 / e[k]), 2000)
        r = G[k] ** 2 / (1 + e[k] * np.cos(anomaly))
        orbits.plot(r * np.cos(anomaly), r * np.sin(anomaly), color=colours[k], lw=2 - 1.3 * bound)
    circle = np.linspace(0, 2 * np.pi, 100)
    orbits.plot(np.cos(circle), np.sin(circle), color="black", lw=0.8, label="Jupiter's orbit")
    orbits.plot([], [], color=colours[-1], lw=2, label="The escape")
    orbits.set(xlim=(-75, 5), ylim=(-33, 33), aspect="equal")
    orbits.set(title="Its osculating orbits, turned to one axis")
    orbits.legend(loc="lower right")
