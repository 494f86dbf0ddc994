"""The reference is whole, and agrees with the code."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import flowcert_proofs
from flowcert_core.job.systems import SYSTEMS

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = "".join(page.read_text("utf-8") for page in DOCS.glob("reference/**/*.md"))
JOB_FORMAT = (DOCS / "job-format.md").read_text("utf-8")
TOOLS = [module.name for module in pkgutil.iter_modules(flowcert_proofs.__path__)]
MODULES = ["flowcert", *(f"flowcert_proofs.{name}" for name in TOOLS if name[0] != "_")]


def public(module):
    own = [n for n, x in vars(module).items() if getattr(x, "__module__", "") == module.__name__]
    found = {n: getattr(module, n) for n in getattr(module, "__all__", own) if n[0] != "_"}
    return {n: x for n, x in found.items() if inspect.isclass(x) or inspect.isfunction(x)}


@pytest.mark.parametrize("path", MODULES)
def test_every_public_call_is_described(path):
    assert f".. automodule:: {path}\n" in REFERENCE
    for name, thing in public(importlib.import_module(path)).items():
        assert path != "flowcert" or re.search(rf":: flowcert\.{name}\b", REFERENCE), name
        # A dataclass without a docstring is given its signature as one.
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name
        for member in vars(thing) if inspect.isclass(thing) else ():
            if member[0] != "_" and member not in getattr(thing, "__slots__", ()):
                assert getattr(thing, member).__doc__, f"{name}.{member}"


@pytest.mark.parametrize("path", MODULES)
def test_the_examples_in_docstrings(path):
    runner = doctest.DocTestRunner(verbose=False)
    for name, thing in public(importlib.import_module(path)).items():
        for example in doctest.DocTestFinder().find(thing, name):
            assert runner.run(example).failed == 0


def test_the_tables_of_keys_follow_their_declaration():
    with_tables = runpy.run_path(DOCS / "_tools/job_tables.py")["with_tables"]
    assert with_tables(JOB_FORMAT) == JOB_FORMAT, "run python docs/_tools/job_tables.py"
    assert with_tables(re.sub(r"\| `bits` .*\n", "", JOB_FORMAT)) == JOB_FORMAT


def test_every_built_in_system_has_a_row():
    assert set(SYSTEMS) <= set(re.findall(r"^\| `([\w-]+)` \|", JOB_FORMAT, re.MULTILINE))
