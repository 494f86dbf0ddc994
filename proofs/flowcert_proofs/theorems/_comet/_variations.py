"""Tangent vectors along a solar passage, as further states, so that a job can bound their path."""

from typing import Any

from flowcert_proofs.theorems._comet._passage import Passages

_DEFINITIONS = {
    "Jr": "r - nu*cos(phi)",
    "Sr": "r + mu*cos(phi)",
    "Jphi": "nu*r*sin(phi)",
    "Sphi": "-mu*r*sin(phi)",
    "J5": "3*mu*J^(-5/2)",
    "S5": "3*nu*S^(-5/2)",
    "unequal": "mu*nu*(J^(-3/2) - S^(-3/2))",
    "Uphi": "-r*sin(phi)*unequal",
    "Urr": "Jr^2*J5 + Sr^2*S5 - mu*J^(-3/2) - nu*S^(-3/2)",
    "Urphi": "Jr*Jphi*J5 + Sr*Sphi*S5 - sin(phi)*unequal",
    "Uphiphi": "Jphi^2*J5 + Sphi^2*S5 - r*cos(phi)*unequal",
}


def with_vectors(passages: Passages, leans: dict[str, str]) -> dict[str, Any]:
    """The job of a passage, with the states r_NAME, phi_NAME, Pr_NAME and Pphi_NAME for each name.

    They begin tangent to the energy surface, with r_NAME = 0, phi_NAME = its lean, Pphi_NAME = 1.
    """
    states: dict[str, str] = {}
    initial: dict[str, str] = {}
    for name, lean in leans.items():
        r, phi, Pr, Pphi = (f"{state}_{name}" for state in ("r", "phi", "Pr", "Pphi"))
        states |= {
            r: Pr,
            phi: f"{Pphi}/r^2 - 2*Pphi/r^3*{r}",
            Pr: f"2*Pphi/r^3*{Pphi} + (Urr - 3*Pphi^2/r^4)*{r} + Urphi*{phi}",
            Pphi: f"Urphi*{r} + Uphiphi*{phi}",
        }
        initial |= {r: "0", phi: lean, Pr: f"(Uphi*{phi} + 1 - Pphi/r^2)/Pr", Pphi: "1"}
    job = passages.job(states=states, define=_DEFINITIONS)
    return {**job, "initial": job["initial"] | initial}
