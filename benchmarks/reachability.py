"""Times examples/reachability as whole commands on one core, and prints the docs' table (Linux).

reachability.json has each example's verdict, the quantities whose widths multiply to its measure,
the sampled widths, and the best published time and measure. docs/reachability.md names the sources.
The tests expect each width `within` so many times the sampled one, by default 1.25.
"""

import argparse
import json
import sys
import tempfile
from decimal import Decimal
from math import prod
from pathlib import Path
from typing import Any

from timing import HERE, fastest_run, processor, read_job, use_one_core

import flowcert

EXAMPLES = HERE.parent / "examples" / "reachability"
FIGURES: dict[str, dict[str, Any]] = json.loads((HERE / "reachability.json").read_text())
HEADINGS = (
    "Example",
    "Verdict",
    "Seconds",
    "Fastest published",
    "Width of",
    "Ours",
    "Sampled",
    "Tightest published",
)


def shown(number: float, digits: int) -> str:
    return f"{number:#.{digits}g}".replace("e-0", "e-") if number else "0"


def row(name: str, repeats: int) -> list[str]:
    figures = FIGURES[name]
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.parquet")
        cost = fastest_run(read_job(EXAMPLES / f"{name}.json"), result, repeats)
        certificate = flowcert.Certificate.load(result)
    if certificate.verdict != figures["verdict"]:
        raise SystemExit(f"{name} should be {figures['verdict']}, but is {certificate}")
    names = figures["measure"]
    ours = prod(float(certificate.values[x].hi[0] - certificate.values[x].lo[0]) for x in names)
    sampled = [Decimal(figures["sampled"][x]) for x in names]
    if "tightest" in figures and ours >= float(figures["tightest"][0]):
        print(f"{name}: a published enclosure is tighter", file=sys.stderr)
    return [
        f"`{name}`",
        certificate.verdict,
        f"{cost.wall:.2f}",
        ", ".join(figures.get("fastest", ())),
        " · ".join(names),
        shown(ours, 4),
        shown(prod(map(float, sampled)), min(len(x.as_tuple().digits) for x in sampled)),
        ", ".join(figures.get("tightest", ())),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("examples", nargs="*", default=list(FIGURES), help="default: all")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest of this many counts")
    options = parser.parse_args()
    if unknown := [name for name in options.examples if name not in FIGURES]:
        parser.error(f"{unknown[0]} is not one of the examples: {', '.join(FIGURES)}")

    use_one_core()
    print(processor(), file=sys.stderr)
    print("|", " | ".join(HEADINGS), "|")
    print("|---" * len(HEADINGS) + "|")
    for name in options.examples:
        print("|", " | ".join(row(name, options.repeats)), "|", flush=True)


if __name__ == "__main__":
    main()
