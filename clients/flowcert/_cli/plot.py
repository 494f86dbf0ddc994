"""Draws a certificate's tube, verdict map and end enclosures, as the web page does."""

import argparse
import io
from collections.abc import Iterator
from pathlib import Path

from flowcert._plot import Choices, plot
from flowcert_core.certificate.readers import open_certificate
from flowcert_core.certificate.results import Results
from flowcert_core.errors import InvalidJob

_FORMATS = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, pair = parser.add_argument, ("ACROSS", "UP")
    add("certificate", metavar="CERTIFICATE", type=Path, help="a .json or .parquet file")
    add("-o", "--output", metavar="FILE", type=Path, help="a .png (the default), .svg or .pdf file")
    add("--inputs", nargs=2, metavar=pair, help="the sides of the verdict map")
    add("--ends", nargs=2, metavar=pair, help="the sides of the enclosures, such as x or d1.x.y")
    add("--tube", nargs="+", metavar="NAME", help="states and outputs to draw against time")
    add("--plane", nargs=2, metavar=pair, help="two of them, to draw the tube in their plane")


def execute(arguments: argparse.Namespace) -> int:
    path: Path = arguments.certificate
    with open_certificate(path) as contents:
        output: Path = arguments.output or path.with_suffix(".png")
        _check_output(output, path)
        head, table = contents.head, contents.table
        with path.open("rb") as file:
            held = None if file.read(4) == b"PAR1" else list(contents.parts)

    def read(_start: int) -> Iterator[Results]:
        """Each pass reads Parquet again, so that memory stays small. JSON is read whole anyway."""
        if held is not None:
            yield from held
            return
        with open_certificate(path) as again:
            yield from again.parts

    image = io.BytesIO()
    choices = Choices(arguments.inputs, arguments.ends, arguments.tube, arguments.plane)
    figure = plot(head, read, table, choices)
    figure.savefig(image, format=output.suffix[1:].lower())
    output.write_bytes(image.getvalue())
    print(output)
    return 0


def _check_output(output: Path, certificate: Path) -> None:
    if output.suffix.lower() not in _FORMATS:
        raise InvalidJob(f"cannot write {output}: its name must end in {', '.join(_FORMATS)}")
    if not output.parent.is_dir():
        raise InvalidJob(f"cannot write {output}: there is no folder {output.parent}")
    if output.exists() and output.samefile(certificate):
        raise InvalidJob(f"cannot write {output}: it is the certificate")
