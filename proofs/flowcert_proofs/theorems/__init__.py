"""The theorems of `flowcert prove`. Each paper has a folder here.

In it, `some_name.py` proves `some-name`, and is imported as `flowcert_proofs.theorems.some_name`.
The first line of its docstring describes it. Its `prove(proof, runner, *, mu="0.001")` sets
`proof.statement` and makes the argument. The keyword arguments are what `--set` can change: exact
numbers, as text. A module whose name starts with an underscore is no theorem.
"""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from types import ModuleType

from flowcert import InvalidJob
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner, trust_in_reuse

__all__ = ["names", "parameters", "prove", "summary"]

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?|\d+/0*[1-9]\d*)", re.ASCII)
_LONGEST_NUMBER = 100

# A theorem's import path does not depend on its paper.
__path__ += [str(file.parent) for file in sorted(Path(__file__).parent.glob("*/__init__.py"))]


def names() -> list[str]:
    """The theorems that `prove` knows, in alphabetical order."""
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def summary(name: str) -> str:
    """What a theorem says, in one line."""
    return (_module(name).__doc__ or "").partition("\n")[0]


def parameters(name: str, settings: Mapping[str, str | float | Fraction] = {}) -> dict[str, str]:
    """A theorem's parameters, with `settings` in place of the defaults."""
    found = inspect.signature(_module(name).prove).parameters.values()
    values = {p.name: p.default for p in found if p.kind is p.KEYWORD_ONLY}
    for key, value in settings.items():
        if key not in values:
            raise InvalidJob(f"{name} has no parameter {key!r}; it has {', '.join(values)}")
        values[key] = text = str(value).strip()
        if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
            raise InvalidJob(
                f"{key} must be a number such as 0.001, 1e-3 or 1/1000, of up to "
                f"{_LONGEST_NUMBER} characters and with an exponent below 100, not {text[:40]!r}"
            )
    return values


def prove(name: str, runner: Runner | None = None, /, **settings: str | float | Fraction) -> Proof:
    """Runs a theorem's argument, and returns its record. It is proved only if that is `ok`.

    `settings` replace its `parameters`. A float stands for the decimal that Python prints for it.
    An unknown name or a wrong setting raises `flowcert.InvalidJob`.
    """
    runner = runner or Runner()
    earlier_jobs = len(runner.jobs)
    proof = Proof(name)
    proof.parameters = parameters(name, settings)
    with proof:
        _module(name).prove(proof, runner, **proof.parameters)
    proof.jobs = runner.jobs[earlier_jobs:]
    for assumption in trust_in_reuse(proof.jobs):
        proof.assume(assumption)
    return proof


def _module(name: str) -> ModuleType:
    if name not in names():
        raise InvalidJob(f"there is no theorem {name!r}; there are {', '.join(names())}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
