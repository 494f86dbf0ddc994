"""The constants in the kernels' source, and the layouts that it shares with Python."""

import math
import re
from fractions import Fraction
from pathlib import Path

import pytest
from flint import arb, ctx

import flowcert_gpu
from flowcert_core.certificate.results import Reason
from flowcert_core.tape.assembler import ZERO_SLOT, Instruction, Opcode, Term, TermKind
from flowcert_gpu.method import Stepping, Tolerances
from flowcert_gpu.plan import FIELDS, REPORT_HEAD

KERNELS = Path(flowcert_gpu.__file__).with_name("kernels")


def braces_after(header, opening):
    source = re.sub(r"//.*", "", (KERNELS / header).read_text())
    return re.search(re.escape(opening) + r"\s*\{(.*?)\};", source, re.DOTALL)[1]


def table(name):
    return [float.fromhex(x) for x in braces_after("constants.h", f"{name}[] =").split(",")]


def enum(name):
    words = re.findall(r"\bk(\w+)", braces_after("plan.h", f"enum {name}"))
    return [re.sub(r"(?<!^)(?=[A-Z])", "_", word).upper() for word in words]


def members(struct):
    """(type, name) of each member, in order."""
    declarations = braces_after("plan.h", f"struct {struct}").split(";")[:-1]
    return [
        (kind, name.strip())
        for kind, names in (declaration.split(None, 1) for declaration in declarations)
        for name in names.split(",")
    ]


def test_rational_constants_are_the_nearest_doubles():
    reciprocals, inverse_factorials = table("kReciprocal"), table("kInverseFactorial")
    assert len(reciprocals) > 2 * 22 + 1  # The tail of the longest series.
    assert reciprocals[1:] == [float(Fraction(1, k)) for k in range(1, len(reciprocals))]
    expected = [float(Fraction(1, math.factorial(k))) for k in range(len(inverse_factorials))]
    assert inverse_factorials == expected


@pytest.mark.parametrize(
    ("name", "constant"),
    [("kHalfPiParts", lambda: arb.pi() / 2), ("kLogTwoParts", lambda: arb(2).log())],
)
def test_each_part_of_a_constant_leaves_at_most_its_own_rounding(name, constant):
    with ctx.workprec(400):
        rest = constant()
        for part in table(name):
            rest -= part
            assert abs(rest) < abs(arb(part)) / 2**53


def test_the_plan_has_the_fields_that_python_writes():
    fields = []
    for kind, name in members("Plan"):
        if kind == "Observables":
            fields += [f"{name}.{part}" for _, part in members("Observables")]
        else:
            fields.append(name)
    assert tuple(fields) == FIELDS
    assert [name for _, name in members("Formulas")] == [
        "begin",
        "varying",
        "end",
        "results",
        "count",
    ]


def test_instructions_and_terms_have_the_same_fields():
    assert members("Term") == [("int", name) for name in Term._fields]
    assert members("Instruction") == [("int", name) for name in (*Instruction._fields, "count")]
    assert f"kZeroSlot = {ZERO_SLOT};" in (KERNELS / "plan.h").read_text()


def test_settings_have_the_same_fields():
    names = [name.removesuffix("_tolerance") for _, name in members("Settings")]
    assert names == ["duration_lo", "duration_hi", *Tolerances._fields, "max_steps"]


@pytest.mark.parametrize(
    ("name", "python"), [("Op", Opcode), ("TermKind", TermKind), ("Stepping", Stepping)]
)
def test_enums_have_the_same_numbers(name, python):
    names = [word.replace("SIN_COS", "SIN") for word in enum(name)]
    assert list(enumerate(names)) == [(member.value, member.name) for member in python]


def test_reports_have_the_same_numbers():
    reasons = enum("Reason")
    assert [Reason[name] for name in reasons] == list(range(len(reasons)))
    assert enum("Report").index("REPORT_SIZE") == REPORT_HEAD
