"""Times each case of some files as a whole command on one core (Linux).

A file is `{name: {"job": ..., "expect": [{"verdict": [...]}, ...]}}`, as hopeless.json is. Only the
verdicts are checked here: an entry of `expect` is for one box, and a lone one is for all of them.
Arb's share is that of its worker processes in the command's CPU time, with their start-up.
`cause_time` is the earliest among the boxes. With --against, another installation runs each case
in turn with this one, and the ratio of their least CPU times is shown.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from timing import Refused, fastest_run, processor, time_run, use_one_core

import flowcert


def as_expected(case: dict[str, Any], verdicts: list[str]) -> bool:
    allowed = [box.get("verdict", verdicts) for box in case.get("expect", [{}])]
    if len(allowed) == 1:
        allowed *= len(verdicts)
    return len(allowed) == len(verdicts) and all(map(list.__contains__, allowed, verdicts))


def run_case(case: dict[str, Any], repeats: int) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.parquet")
        cost = fastest_run(case["job"], result, repeats)
        certificate = flowcert.Certificate.load(result)
    said = f"{cost.wall:6.2f} s  CPU {cost.cpu:6.2f} s  Arb {cost.arb_cpu / cost.cpu:4.0%}"
    said += f"  {certificate.verdict}"
    if not as_expected(case, certificate.verdicts.tolist()):
        said += " (NOT AS EXPECTED)"
    stopped = [box for box in certificate.boxes("failed") if "cause_time" in box]
    if stopped:
        first = min(stopped, key=lambda box: box["cause_time"])
        said += f"  {first['cause']}, cause_time {first['cause_time']:.4g}"
    return cost.wall, said


def cpu_ratio(case: dict[str, Any], other: str, repeats: int) -> str:
    arguments = ["--backend", "cpu", "--threads", "1"]
    rounds = [
        [time_run(case["job"], arguments, python=python).cpu for python in (sys.executable, other)]
        for _ in range(repeats)
    ]
    ours, theirs = map(min, zip(*rounds, strict=True))
    return f"  {ours / theirs:.2f} times the other's {theirs:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest of this many counts")
    parser.add_argument("--against", metavar="PYTHON", help="one that has another flowcert")
    options = parser.parse_args()
    cases = {}
    for path in options.files:
        try:
            found = json.loads(path.read_text(), parse_float=str)  # Decimals stay exact.
        except (OSError, ValueError) as error:
            parser.error(f"{path} cannot be read: {error}")
        if not isinstance(found, dict) or not all(
            isinstance(case, dict) and "job" in case for case in found.values()
        ):
            parser.error(f'{path} must have the form {{name: {{"job": ...}}}}')
        cases |= {f"{path.stem}/{name}": case for name, case in found.items()}

    use_one_core()
    print(processor())
    seconds = {}
    for name, case in cases.items():
        try:
            seconds[name], said = run_case(case, 1 if options.against else options.repeats)
            if options.against:
                said += cpu_ratio(case, options.against, options.repeats)
        except Refused as refusal:
            said = f"refused, and not counted: {str(refusal).splitlines()[1]}"
        print(f"{name:36}{said}", flush=True)
    if seconds:
        slowest = max(seconds, key=seconds.__getitem__)
        print(f"{f'median of {len(seconds)}':36}{median(seconds.values()):6.2f} s")
        print(f"{'maximum':36}{seconds[slowest]:6.2f} s  {slowest}")


if __name__ == "__main__":
    main()
