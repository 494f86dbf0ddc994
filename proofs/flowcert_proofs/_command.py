"""The body of `flowcert prove`, which the command line finds through an entry point."""

import argparse
import json
import sys
from pathlib import Path

from flowcert import InvalidJob
from flowcert_proofs import theorems
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner

_PICTURES = (".png", ".svg", ".pdf")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.name is None:
        _list(arguments.json)
        return 0
    settings = theorems.parameters(arguments.name, _settings(arguments.set))
    if arguments.figure is not None:
        _check_figure(Path(arguments.figure))
    folder = None
    if not arguments.no_certificates:
        folder = Path(arguments.certificates or Path("certificates", arguments.name))
    with Runner(
        arguments.server, certificates=folder, backend=arguments.backend, threads=arguments.threads
    ) as runner:
        proof = theorems.prove(arguments.name, runner, **settings)
        print(proof.to_json() if arguments.json else proof.to_latex() if arguments.latex else proof)
        if folder is not None:
            (folder / "record.json").write_text(proof.to_json() + "\n")
        if arguments.figure is not None:
            _draw(proof, arguments.figure)
    return 0 if proof.ok else 1


def _list(as_json: bool) -> None:
    rows = [
        {"name": name, "summary": theorems.summary(name), "parameters": theorems.parameters(name)}
        for name in theorems.names()
    ]
    if as_json:
        print(json.dumps(rows))
        return
    for row in rows:
        print(f"{row['name']:22}{row['summary']}")


def _settings(pairs: list[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise InvalidJob(f"--set takes NAME=VALUE, not {pair!r}")
        if name in settings:
            raise InvalidJob(f"--set gives {name!r} twice")
        settings[name] = value
    return settings


def _check_figure(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InvalidJob(f"cannot draw {path}: the name must end in {', '.join(_PICTURES)}")
    if not path.parent.is_dir():
        raise InvalidJob(f"cannot draw {path}: there is no folder {path.parent}")


def _draw(proof: Proof, path: str) -> None:
    if proof.draw is None:
        print("flowcert: no figure, as the argument did not get that far", file=sys.stderr)
        return

    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.5), dpi=150, layout="constrained")
    proof.draw(figure)
    figure.savefig(path)
