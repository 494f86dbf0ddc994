"""Prints what pyproject.toml requires, each at its lower bound, as a file for `pip install -r`."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"


def requirements():
    """The CUDA extras are left out, as only a GPU can try them."""
    config = tomllib.loads(PYPROJECT.read_text("utf-8"))
    extras = config["project"]["optional-dependencies"]
    chosen = (line for name in extras if not name.startswith("cuda") for line in extras[name])
    return [*config["build-system"]["requires"], *config["project"]["dependencies"], *chosen]


def lowest(requirement):
    pinned, bounds = re.subn(r"^([^;]*?)>=", r"\1==", requirement)
    if not bounds:
        raise SystemExit(f"pyproject.toml gives {requirement} no lower bound; add one with >=")
    return pinned


if __name__ == "__main__":
    print(*map(lowest, requirements()), sep="\n")
