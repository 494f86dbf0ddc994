"""A comet outside Jupiter's orbit, at the Jacobi constant 1.8, in rotating polar coordinates."""

from collections.abc import Mapping
from typing import Any

MU = "0.001"
JACOBI = "1.8"
KICK_RADIUS = 5

# Pr^2 on the energy surface H = -JACOBI.
RADIAL_SQUARED = f"2*(Pphi - {JACOBI} + U) - Pphi^2/r^2"

_EQUATIONS = {
    "r": "Pr",
    "phi": "Pphi/r^2 - 1",
    "Pr": "Pphi^2/r^3 - mu*(r - nu*cos(phi))*J^(-3/2) - nu*(r + mu*cos(phi))*S^(-3/2)",
    "Pphi": "-mu*nu*r*sin(phi)*(J^(-3/2) - S^(-3/2))",
}
# J and S are the squared distances to Jupiter and the Sun.
_DEFINITIONS = {
    "nu": "1 - mu",
    "J": "r^2 - 2*nu*r*cos(phi) + nu^2",
    "S": "r^2 + 2*mu*r*cos(phi) + mu^2",
    "U": "mu*J^(-1/2) + nu*S^(-1/2)",
}


def system(
    mu: str, states: Mapping[str, str] = {}, define: Mapping[str, str] = {}
) -> dict[str, Any]:
    """The equations for (r, phi, Pr, Pphi), with any further states and definitions."""
    return {
        "equations": {**_EQUATIONS, **states},
        "parameters": {"mu": mu},
        "define": {**_DEFINITIONS, **define},
    }
