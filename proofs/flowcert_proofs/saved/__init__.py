"""Saves a proof as a folder, and checks such a folder as a whole.

The folder has a certificate for each job, the floating-point guesses in `guesses.npz`, and
`record.json`, which lists the SHA-256 of each of those files.
"""

import os
from collections.abc import Callable
from pathlib import Path

import flowcert
from flowcert_proofs import theorems
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner, trust_in_reuse
from flowcert_proofs.runner._journal import file_digest
from flowcert_proofs.runner._progress import Progress
from flowcert_proofs.saved import _record
from flowcert_proofs.saved._check import GUESSES, Check

__all__ = ["save_proof", "verify_proof"]


def save_proof(proof: Proof, runner: Runner) -> None:
    """Writes the record and the guesses beside the certificates that `runner` has saved.

    If `proof.jobs` is empty, it is set to all of the runner's.
    """
    if (folder := runner._folder) is None:
        raise ValueError("to save a proof, its runner needs a folder for its certificates")
    proof.jobs = proof.jobs or list(runner.jobs)
    for assumption in trust_in_reuse(proof.jobs):
        proof.assume(assumption)
    runner._guesses.save(folder / GUESSES)
    proof.guesses_sha256 = file_digest(folder / GUESSES)
    (folder / _record.NAME).write_text(proof.to_json() + "\n")


def verify_proof(
    folder: str | os.PathLike[str],
    argument: Callable[[Runner], Proof] | None = None,
    *,
    arb: bool = False,
    sample: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
) -> "flowcert.Verification":
    """Verifies each certificate, makes the argument again on them, and compares the record.

    It is confirmed only if the argument proves the record's statement and bounds. Nothing in the
    folder is believed, and nothing in it is run as code. docs/verify.md has the outcomes.

    Args:
        folder: What `flowcert prove` or `save_proof` wrote.
        argument: For a proof of your own, a function that makes it with the runner that it is
            given. By default it is the theorem that the record names.
        arb: As for `flowcert.verify`, for each certificate. So are the other options.

    Raises:
        InvalidJob: The folder holds no record, or one of a theorem that is not known.
    """
    record = _record.read(Path(folder))
    name, settings = record.content["name"], record.content["parameters"]
    if argument is None:
        if name not in theorems.names():
            raise flowcert.InvalidJob(
                f"the record is of {name[:80]!r}, which is no theorem of `flowcert prove`: give "
                "its argument to flowcert_proofs.saved.verify_proof"
            )
        theorems.parameters(name, settings)

    def argue(runner: Runner) -> Proof:
        proof = argument(runner) if argument else theorems.prove(name, runner, **settings)
        proof.jobs = proof.jobs or list(runner.jobs)
        return proof

    shown = Progress(progress is True)
    report = progress if callable(progress) else shown.checking
    try:
        return Check(Path(folder), record, argue, arb, sample, backend, threads, report).run()
    finally:
        shown.close()
