"""The rules of the tree: small folders, no circle of imports, and no service in a local run."""

import json
import os
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]
LINTER = TOOLS["importlinter"]
CIRCLES = [c for c in LINTER["contracts"] if c["type"] in ("acyclic_siblings", "no_circle")]


def test_no_folder_has_more_than_twenty_files():
    roots = [*TOOLS["scikit-build"]["wheel"]["packages"], "tests", "benchmarks"]
    files = Counter(file.parent for root in roots for file in (ROOT / root).rglob("*.py"))
    assert [folder for folder, count in files.items() if count > 20] == []


def test_every_package_is_searched_for_circles():
    packages = {Path(path).name for path in TOOLS["scikit-build"]["wheel"]["packages"]}
    (siblings,) = (contract for contract in CIRCLES if "ancestors" in contract)
    assert packages == set(LINTER["root_packages"]) == set(siblings["ancestors"])


@pytest.mark.parametrize(
    ("planted", "broken"),
    [
        ({}, 0),
        ({"low/b.py": "import toy.low.a"}, 2),
        ({"low/b.py": "def later():\n    from toy.low import a"}, 2),
        ({"low/b.py": "from typing import TYPE_CHECKING\nif TYPE_CHECKING: import toy.low.a"}, 2),
        ({"low/c.py": "import toy.high.d"}, 1),
        ({"low/__init__.py": "import toy.low.c", "low/c.py": "from toy.low import name"}, 1),
    ],
    ids=["none", "plain", "lazy", "for types", "between folders", "through a package"],
)
def test_the_linter_finds_a_circle(tmp_path, planted, broken):
    files = dict.fromkeys(["__init__.py", "low/__init__.py", "high/__init__.py", "low/b.py"], "")
    files |= {"low/a.py": "import toy.low.b", "high/d.py": "import toy.low.a"} | planted
    for name, text in files.items():
        (tmp_path / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "toy" / name).write_text(text)
    tables = {"[tool.importlinter]": [LINTER], "[[tool.importlinter.contracts]]": CIRCLES}
    lines = []
    for heading, entries in tables.items():
        for entry in entries:
            lines.append(heading)
            for key in entry.keys() - {"contracts"}:
                value = ["toy"] if key in ("root_packages", "ancestors") else entry[key]
                lines.append(f"{key} = {json.dumps(value)}")
    (tmp_path / "pyproject.toml").write_text("\n".join(lines))
    code = "from importlinter.cli import lint_imports_command as lint; lint()"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert f"{broken} broken" in done.stdout
    assert done.returncode == bool(broken)


def test_local_work_imports_nothing_from_the_service(tmp_path):
    code = """if True:
        import sys
        import flowcert, flowcert_proofs
        from flowcert._cli import main

        assert main(["run", "job.json", "-o", "a.json"]) == 0
        assert main(["verify", "a.json"]) == 0
        assert main(["plot", "a.json", "-o", "a.png"]) == 0
        certificate = flowcert.run("job.json")
        assert flowcert.verify(certificate).ok
        certificate.plot()
        print(*sys.modules)
    """
    job = {"system": "pendulum", "boxes": [{"q": [1, 1.1], "p": 0}], "until": {"time": 1}}
    (tmp_path / "job.json").write_text(json.dumps(job))
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    loaded = {name.partition(".")[0] for name in printed.splitlines()[-1].split()}
    assert {"flowcert_engine", "matplotlib"} <= loaded
    assert not loaded & {"flowcert_service", "fastapi", "uvicorn"}


def test_arb_and_its_callers_do_not_load_each_others_libraries(tmp_path):
    """Each would be a large share of a short run."""

    def loaded(code):
        command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()[-1].split()

    grid = {"q": {"range": [1, 1.001], "cells": 1000}, "p": 0}
    job = {"system": "pendulum", "grid": grid, "until": {"time": 1}}
    (tmp_path / "job.json").write_text(json.dumps(job))
    command = "from flowcert._cli import main; main(['run', 'job.json', '-o', 'a.parquet'])"
    assert not {"flint", "pyarrow.compute"} & {*loaded(command)}
    assert "numpy" not in loaded("import flowcert_check")
