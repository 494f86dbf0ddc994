"""The built-in systems. A certificate has their equations written out, and never the name."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class System:
    description: str
    equations: dict[str, str]
    parameters: dict[str, str]
    define: dict[str, str] = field(default_factory=dict)


_PRIMARIES = {
    "sun": "(1 - mu)*((x - mu)^2 + y^2)^(-3/2)",
    "planet": "mu*((x + (1 - mu))^2 + y^2)^(-3/2)",
}

SYSTEMS = {
    "lorenz": System(
        "The Lorenz equations, at the classical chaotic parameters.",
        {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
        {"sigma": "10", "rho": "28", "beta": "8/3"},
    ),
    "rossler": System(
        "The Rössler equations, at the classical chaotic parameters.",
        {"x": "-(y + z)", "y": "x + b*y", "z": "b + z*(x - a)"},
        {"a": "5.7", "b": "0.2"},
    ),
    "pendulum": System(
        "The frictionless pendulum: angle q, angular velocity p, and k = gravity / length.",
        {"q": "p", "p": "-k*sin(q)"},
        {"k": "1"},
        {"H": "p^2/2 - k*cos(q)"},
    ),
    "van-der-pol": System(
        "The van der Pol oscillator, with y = x'.",
        {"x": "y", "y": "mu*(1 - x^2)*y - x"},
        {"mu": "1"},
    ),
    "three-body": System(
        "The planar circular restricted three-body problem in the rotating frame, with momenta. "
        "Mass 1 - mu is at (mu, 0) and mass mu at (mu - 1, 0); the default is Sun and Jupiter. "
        "H is conserved.",
        {
            "x": "px + y",
            "y": "py - x",
            "px": "py - sun*(x - mu) - planet*(x + (1 - mu))",
            "py": "-px - (sun + planet)*y",
        },
        {"mu": "0.0009537"},
        {
            **_PRIMARIES,
            "H": "(px^2 + py^2)/2 + y*px - x*py - (1 - mu)/sqrt((x - mu)^2 + y^2)"
            " - mu/sqrt((x + (1 - mu))^2 + y^2)",
        },
    ),
    "three-body-polar": System(
        "The circular problem in rotating polar coordinates, with momenta. The angle phi is "
        "measured from the direction of mass mu, so x = -r cos(phi) and y = -r sin(phi). "
        "H is conserved.",
        {
            "r": "Pr",
            "phi": "Pphi/r^2 - 1",
            "Pr": "Pphi^2/r^3 - mu*(r - nu*cos(phi))*J^(-3/2) - nu*(r + mu*cos(phi))*S^(-3/2)",
            "Pphi": "-mu*nu*r*sin(phi)*(J^(-3/2) - S^(-3/2))",
        },
        {"mu": "0.0009537"},
        {
            "nu": "1 - mu",
            "J": "r^2 - 2*nu*r*cos(phi) + nu^2",
            "S": "r^2 + 2*mu*r*cos(phi) + mu^2",
            "U": "mu*J^(-1/2) + nu*S^(-1/2)",
            "H": "Pr^2/2 + Pphi^2/(2*r^2) - Pphi - U",
        },
    ),
    "three-body-elliptic": System(
        "The planar elliptic restricted three-body problem in rotating, pulsating coordinates. "
        "t is the true anomaly of the primaries and e their eccentricity; the default is "
        "Jupiter's. With e = 0 it is three-body.",
        {
            "x": "px + y",
            "y": "py - x",
            "px": "py - x + (x - sun*(x - mu) - planet*(x + (1 - mu)))*pulse",
            "py": "-px - y + (1 - sun - planet)*y*pulse",
        },
        {"mu": "0.0009537", "e": "0.048"},
        {**_PRIMARIES, "pulse": "1/(1 + e*cos(t))"},
    ),
    "four-body": System(
        "The equilateral restricted four-body problem in the rotating frame, with velocities. "
        "The masses are m1 = 1 - m2 - m3 on the negative x axis, m2 below it and m3 above it. "
        "H is conserved.",
        {
            "x": "vx",
            "vx": "2*vy + x - g1*(x - x1) - g2*(x - x2) - g3*(x - x3)",
            "y": "vy",
            "vy": "-2*vx + y - g1*y - g2*(y - y2) - g3*(y - y3)",
        },
        {"m2": "0.3", "m3": "0.2"},
        {
            "m1": "1 - m2 - m3",
            "x1": "-sqrt(m2^2 + m2*m3 + m3^2)",
            "x2": "x1 - (2*m2 + m3)/(2*x1)",
            "y2": "sqrt(3)*m3/(2*x1)",
            "x3": "x1 - (m2 + 2*m3)/(2*x1)",
            "y3": "-sqrt(3)*m2/(2*x1)",
            "s1": "(x - x1)^2 + y^2",
            "s2": "(x - x2)^2 + (y - y2)^2",
            "s3": "(x - x3)^2 + (y - y3)^2",
            "g1": "m1*s1^(-3/2)",
            "g2": "m2*s2^(-3/2)",
            "g3": "m3*s3^(-3/2)",
            "H": "(vx^2 + vy^2 - x^2 - y^2)/2 - m1/sqrt(s1) - m2/sqrt(s2) - m3/sqrt(s3)",
        },
    ),
}


def describe_systems() -> list[dict[str, object]]:
    """For each system its name, a description, its states in order, and a job's `system`."""
    return [
        {
            "name": name,
            "description": system.description,
            "states": list(system.equations),
            "system": {
                "equations": dict(system.equations),
                "parameters": dict(system.parameters),
                "define": dict(system.define),
            },
        }
        for name, system in SYSTEMS.items()
    ]
