"""Checking a certificate in this process."""

import os
from contextlib import ExitStack

from flowcert._certificate import Certificate
from flowcert._jobs import BoxesLike, check_resources, in_proofs, table_of
from flowcert._progress import OnProgress, reporting
from flowcert_core.errors import InvalidJob
from flowcert_engine.verify import Document, Verification, open_document, verify_document
from flowcert_gpu.environment import in_default_environment

MOST_SAMPLED = 10**6


@in_default_environment
def verify(
    certificate: Certificate | str | os.PathLike[str],
    boxes: BoxesLike = None,
    *,
    arb: bool = False,
    sample: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | OnProgress = False,
) -> Verification:
    """Computes a certificate again, and tells whether it is confirmed, wrong or unconfirmed.

    Nothing in the certificate is believed. It is confirmed only if its bounds, verdicts and summary
    follow from the new computation, and wrong only if that contradicts it. docs/verify.md lists
    what is checked.

    Args:
        certificate: A `Certificate`, or the path of a JSON or Parquet one. The path of a folder
            stands for the proof that `flowcert prove` saved there, which is checked as a whole.
        boxes: The job's table of boxes, for a certificate that has only its hash.
        arb: Use the independent Arb checker alone, which is far slower.
        sample: With `arb`, check only so many random boxes. That confirms no others.
        backend: As for `run`. So are `threads` and `progress`.

    Raises:
        InvalidJob: The file is not a certificate, or its table of boxes was not given.
    """
    check_resources(backend, threads)
    if sample is not None and not arb:
        raise InvalidJob("a sample is for the Arb checker: ask for arb too")
    if sample is not None and not (type(sample) is int and 1 <= sample <= MOST_SAMPLED):
        raise InvalidJob(f"a sample is a whole number from 1 to {MOST_SAMPLED:,}, not {sample!r}")
    if not isinstance(certificate, Certificate) and os.path.isdir(certificate):
        if boxes is not None:
            raise InvalidJob("a proof's certificates hold their boxes: give none beside its folder")
        whole: Verification = in_proofs("verify")(
            certificate, arb=arb, sample=sample, backend=backend, threads=threads, progress=progress
        )
        return whole
    with ExitStack() as stack:
        if isinstance(certificate, Certificate):
            results = certificate._results
            document = Document(certificate._head, lambda: [results], certificate._table)
        else:
            document = stack.enter_context(open_document(certificate))
        return verify_document(
            document,
            None if boxes is None else table_of(boxes, document.head.layout.inputs),
            arb=arb,
            sample=sample,
            backend=backend,
            threads=threads,
            report=stack.enter_context(reporting(progress)),
        )
