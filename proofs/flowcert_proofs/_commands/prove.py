"""The body of `flowcert prove`, which the command line finds through an entry point."""

import argparse
import json
import sys
from contextlib import nullcontext
from pathlib import Path

import flowcert
from flowcert import InvalidJob
from flowcert_proofs import theorems
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner
from flowcert_proofs.saved import save_proof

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
    # A figure may need the server after the runner has ended its run.
    server = nullcontext() if arguments.server is None else flowcert.Client(arguments.server)
    with server as client:
        with Runner(
            client,
            certificates=folder,
            backend=arguments.backend,
            threads=arguments.threads,
            cluster=arguments.cluster,
            progress=not arguments.quiet,
            resume=folder is not None,
        ) as runner:
            proof = _prove(arguments.name, runner, settings, folder)
        print(proof.to_json() if arguments.json else proof.to_latex() if arguments.latex else proof)
        if arguments.figure is not None:
            _draw(proof, arguments.figure)
    return 0 if proof.ok else 1


def _prove(name: str, runner: Runner, settings: dict[str, str], folder: Path | None) -> Proof:
    try:
        proof = theorems.prove(name, runner, **settings)
    except KeyboardInterrupt as interrupt:
        if folder is not None and runner.jobs:
            interrupt.add_note(f"the same command goes on from the certificates in {folder}")
        raise
    if folder is not None:
        save_proof(proof, runner)
    return proof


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
        why = "this theorem has none" if proof.ok else "the argument did not get that far"
        print(f"flowcert: no figure, as {why}", file=sys.stderr)
        return

    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.5), dpi=150, layout="constrained")
    proof.draw(figure)
    figure.savefig(path)
