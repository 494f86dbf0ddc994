"""The check of a saved proof: its files, its certificates, and then its argument."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import flowcert
from flowcert import InvalidJob, Verification
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner, trust_in_reuse
from flowcert_proofs.runner._journal import file_digest
from flowcert_proofs.saved import _record
from flowcert_proofs.saved._replay import Replay

GUESSES = "guesses.npz"


class _Finding(Exception):
    """What ends a check before it confirms the proof."""

    def __init__(self, outcome: Literal["wrong", "unconfirmed"], place: str, reason: str) -> None:
        self.outcome, self.place, self.reason = outcome, place, reason


@dataclass
class Check:
    """`argue` makes the argument with the runner that it is given."""

    folder: Path
    record: _record.Record
    argue: Callable[[Runner], Proof]
    arb: bool
    sample: int | None
    backend: str
    threads: int | None
    report: Callable[[int, int], object]
    _checked: int = 0
    _sampled: bool = False
    _same_version: bool = True
    _doubts: list[_Finding] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    def run(self) -> Verification:
        try:
            files = self._files()
            replay = Replay(files, self.backend, self.threads)
            self._read_guesses(replay)
            self._verify_certificates(files)
            self._compare(self._argue(replay), replay)
            if self._doubts:
                raise self._doubts[0]
        except _Finding as found:
            notes = tuple(self._notes)
            return Verification(found.outcome, found.place, found.reason, self._checked, notes)
        name, notes = self.record.content["name"], tuple(self._notes)
        if self._sampled:
            reason = (
                f"every box that was tried is true ({self._checked:,}), and {name} follows from "
                "the certificates; their other boxes were not computed again"
            )
            return Verification("unconfirmed", None, reason, self._checked, notes, True)
        reason = f"{name} is proved, with the statement and the bounds of its record"
        return Verification("confirmed", None, reason, self._checked, notes)

    def _files(self) -> dict[str, Path]:
        """Only a file's name counts, as the folder may have moved."""
        files: dict[str, Path] = {}
        paths = [PureWindowsPath(job.file or "") for job in self.record.jobs]  # Reads / too.
        for index, (job, path) in enumerate(zip(self.record.jobs, paths, strict=True)):
            named = path.stem == job.job_sha256[:16] and path.suffix in (".json", ".parquet")
            file = self.folder / path.name
            if not (named and path.stem.isalnum() and path.parent == paths[0].parent) or (
                files.setdefault(job.job_sha256, file) != file
            ):
                place = f"{_record.NAME}, jobs[{index}]"
                raise _Finding("wrong", place, "its file is not the one that its job would have")
            self._require_unchanged(file, job.file_sha256)
        ours = {_record.NAME, GUESSES, *(file.name for file in files.values())}
        if others := sum(file.name not in ours for file in self.folder.iterdir()):
            self._notes.append(
                f"Files that are no part of this proof, and not checked: {others:,}."
            )
        return files

    def _require_unchanged(self, file: Path, digest: object) -> None:
        if not file.is_file():
            raise _Finding("wrong", file.name, "the record names this file, but it is missing")
        if self.record.has_digests and file_digest(file) != digest:
            raise _Finding("wrong", file.name, "its SHA-256 is not the one in the record")

    def _read_guesses(self, replay: Replay) -> None:
        if self.record.has_digests:
            file = self.folder / GUESSES
            self._require_unchanged(file, self.record.content.get("guesses_sha256"))
            try:
                replay._guesses.read(file)
            except ValueError as error:
                raise _Finding("wrong", GUESSES, "it is not a file of guesses") from error

    def _verify_certificates(self, files: dict[str, Path]) -> None:
        total = sum({job.job_sha256: job.boxes for job in self.record.jobs}.values())
        heads = {}
        for job_sha256, file in files.items():
            try:
                self._verify(file, file.name, total)
                certificate = flowcert.Certificate.load(file)
            except InvalidJob as error:
                raise _Finding("wrong", file.name, str(error)) from error
            heads[job_sha256] = {
                "job_sha256": certificate.job_sha256,
                "boxes": certificate.summary["boxes"],
                "verdict": certificate.verdict,
            }
            self._same_version &= certificate.engine.get("version") == flowcert.__version__
        for index, job in enumerate(self.record.jobs):
            for key, value in heads[job.job_sha256].items():
                if getattr(job, key) != value:
                    place = f"{_record.NAME}, jobs[{index}].{key}"
                    raise _Finding("wrong", place, f"its certificate has {value}")
        engine = "Arb alone" if self.arb else "the kernel and Arb"
        self._notes.insert(
            0,
            f"Method: {engine}, on {self._checked:,} of {total:,} boxes in {len(files):,} "
            "certificates; then the argument, on those certificates.",
        )

    def _verify(self, certificate: "Path | flowcert.Certificate", name: str, total: int) -> None:
        result = flowcert.verify(
            certificate,
            arb=self.arb,
            sample=self.sample,
            backend=self.backend,
            threads=self.threads,
            progress=lambda done, _: self.report(self._checked + done, total),
        )
        self._checked += result.checked
        self._sampled |= result.sample_confirmed
        place = ", ".join(filter(None, [name, result.place]))
        if result.outcome == "wrong":
            raise _Finding("wrong", place, result.reason)
        if not (result.ok or result.sample_confirmed):
            self._doubts.append(_Finding("unconfirmed", place, result.reason))

    def _argue(self, replay: Replay) -> Proof:
        try:
            proof = self.argue(replay)
        except (ValueError, LookupError, ArithmeticError) as error:
            # Guesses of the wrong shape, say.
            reason = f"made again, the argument ends in an error: {error}"
            raise _Finding("unconfirmed", _record.NAME, reason) from error
        if replay._guesses.missed:
            self._notes.append(f"Searches that had to be made again: {replay._guesses.missed:,}.")
        if replay.fresh:
            self._notes.append(
                f"Jobs that had no certificate, and were run: {len(replay.fresh):,}."
            )
        if self.arb:
            total = self._checked + sum(fresh.summary["boxes"] for fresh in replay.fresh)
            for fresh in replay.fresh:
                self._verify(fresh, f"our job {fresh.job_sha256[:16]}", total)
        return proof

    def _compare(self, proof: Proof, replay: Replay) -> None:
        theirs = self.record.content
        if not proof.ok and theirs["verdict"] == "failed":
            raise _Finding("unconfirmed", _record.NAME, "the proof failed, as it says")
        same_jobs = [job.job_sha256 for job in proof.jobs] == [
            job.job_sha256 for job in self.record.jobs
        ]
        if same_jobs:
            proof.jobs = self.record.jobs  # Each has been compared with its file.
        for assumption in trust_in_reuse(self.record.jobs):
            proof.assume(assumption)
        proof.guesses_sha256 = theirs.get("guesses_sha256")
        ours = _record.parse(proof.to_json())
        if not (self.record.has_digests and self._same_version):
            self._notes.append("Another release saved it, so only its claims are compared.")
            self._require_implied(proof, ours, "unconfirmed")
        elif replay.fresh:
            # NumPy's floats differ between processors, and so then do the boxes that are chosen.
            self._require_implied(proof, ours, "wrong")
            reason = "its claims are proved again, but by other jobs than those that it lists"
            raise _Finding("unconfirmed", _record.NAME, reason)
        else:
            self._require_same(theirs, ours, "wrong")

    def _require_implied(
        self, proof: Proof, ours: dict[str, Any], otherwise: Literal["wrong", "unconfirmed"]
    ) -> None:
        """`otherwise` is the outcome if the record's words are not those of the argument."""
        theirs = self.record.content
        if not proof.ok:
            step = proof.failed_step
            reason = f"made again, the argument fails at: {step.hypothesis if step else 'its end'}"
            raise _Finding("unconfirmed", _record.NAME, reason)
        words = ("statement", "verdict")
        stated, argued = ({key: record[key] for key in words} for record in (theirs, ours))
        self._require_same(stated, argued, otherwise)
        for key in ("rests_on", "assumptions"):
            if unnamed := [item for item in ours[key] if item not in theirs[key]]:
                raise _Finding(otherwise, f"{_record.NAME}, {key}", f"it lacks: {unnamed[0]}")
        for name, stated in theirs["bounds"].items():
            found = ours["bounds"].get(name)
            if not (_inside(stated, found) if name in proof.spans else _inside(found, stated)):
                place, why = _record.first_difference(
                    {name: stated}, {} if found is None else {name: found}, "bounds"
                ) or ("bounds", "")
                reason = f"the statement is proved again, but not this bound: {why}"
                raise _Finding("unconfirmed", f"{_record.NAME}, {place}", reason)

    def _require_same(
        self, theirs: dict[str, Any], ours: dict[str, Any], outcome: Literal["wrong", "unconfirmed"]
    ) -> None:
        if difference := _record.first_difference(theirs, ours, ""):
            raise _Finding(outcome, f"{_record.NAME}, {difference[0][1:]}", difference[1])


def _inside(inner: Any, outer: Any) -> bool:
    """For bounds [lo, hi] of records, in which null is an infinite end."""
    try:
        (a, b), (lo, hi) = inner, outer
        return bool((lo is None or lo <= a) and (hi is None or b <= hi))
    except (TypeError, ValueError):
        return False
