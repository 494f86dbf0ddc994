"""Exact identities: true ones from calculus, and each of them slightly spoilt."""

import pytest

from flowcert_proofs import Runner, VectorField
from flowcert_proofs.fields._identities import is_conserved, is_hamiltonian

RUNNER = Runner(threads=1)


def particle(force):
    return VectorField(RUNNER, {"equations": {"q": "p", "p": force}}, ["q", "p"])


@pytest.mark.parametrize(
    ("primitive", "force"),
    [
        ("q^3/(1 + q)", "q^2*(3 + 2*q)/(1 + q)^2"),
        ("1/sqrt(1 + q^2)", "-q*(1 + q^2)^(-3/2)"),
        ("sqrt(1 + sqrt(q))", "sqrt(1 + sqrt(q))*sqrt(q)/(4*q*(1 + sqrt(q)))"),
        ("q^(4/3)", "4/3*q^(1/3)"),
        ("q^(-1/3)", "-q^(-4/3)/3"),
        ("q^q", "q^q*(1 + log(q))"),
        ("exp(pi*q)", "pi*exp(q*pi)"),
        ("log(cos(q))", "-tan(q)"),
        ("tan(q)", "1/cos(q)^2"),
        ("sin(cos(q))", "-sin(q)*cos(cos(q))"),
        ("atan(2*q)", "2/(1 + 4*q^2)"),
        ("tanh(q)", "1 - tanh(q)^2"),
    ],
)
def test_an_energy_is_conserved_only_with_its_own_force(primitive, force):
    energy = f"p^2/2 - ({primitive})"
    assert is_conserved(particle(force), energy)
    assert not is_conserved(particle(f"(1 + 1e-90)*({force})"), energy)
    assert not is_conserved(particle(f"-({force})"), energy)


@pytest.mark.parametrize(
    ("primitive", "force"),
    [
        ("sqrt(q^2)", "1"),
        ("q^(4/3)", "4/3*q^(2/3)"),
        ("exp(q)", "exp(-q)"),
        ("1/(q - q)", "0"),
        ("(1 + p + q)^1000000", "0"),
    ],
)
def test_other_false_identities_are_not_proved(primitive, force):
    assert not is_conserved(particle(force), f"p^2/2 - ({primitive})")


def test_hamiltons_equations_need_the_right_momenta_and_energy():
    field = VectorField(RUNNER, "four-body", ["x", "vx", "y", "vy"])
    momenta = {"x": "vx - y", "y": "vy + x"}
    assert is_hamiltonian(field, "H", momenta) and is_conserved(field, "2*H")
    assert not is_hamiltonian(field, "2*H", momenta)
    assert not is_hamiltonian(field, "H", {"x": "vx", "y": "vy"})
