import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from oldest.lowest_versions import PYPROJECT, lowest, requirements


def test_a_requirement_is_pinned_to_its_lower_bound():
    assert lowest("a[b]>=1.2,<2; python_version >= '3'") == "a[b]==1.2,<2; python_version >= '3'"
    with pytest.raises(SystemExit, match="no lower bound"):
        lowest("a; python_version >= '3'")
    assert all("==" in lowest(line) for line in requirements())


def imported_packages():
    config = tomllib.loads(PYPROJECT.read_text("utf-8"))
    for folder in config["tool"]["scikit-build"]["wheel"]["packages"]:
        for path in (PYPROJECT.parent / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module.partition(".")[0]


def test_each_library_that_is_imported_is_required():
    def project(text):
        return re.match(r"[\w-]+", text)[0].lower().replace("_", "-")

    required, owners = set(map(project, requirements())), packages_distributions()
    for name in set(imported_packages()) - sys.stdlib_module_names:
        if not name.startswith(("flowcert", "cupy")):
            assert required & set(map(project, owners[name])), name
