"""Runs `flowcert prove`, checks each bound against the published one, and times it (Linux).

The time is that of the whole command, with its certificates saved. The exit status is 1 if a
theorem is not proved, a bound is not inside the published one, or a wall time is over its target.
A bound that the docs give as weaker than published is scored so, and held to the docs' figure.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from timing import COMMAND, Cost, processor

Range = tuple[str | None, str | None]  # Exact decimals. None leaves that side open.


class Theorem(NamedTuple):
    target_seconds: float  # Wall time on two cores.
    published: Mapping[str, Range]
    weaker: Mapping[str, Range] = {}  # What the docs claim, where that is less than the paper.
    settings: Sequence[str] = ()


# The thesis's localization intervals from n = 14, in 240ths.
_FEET = (578, 591, 604, 617, 628, 640, 651, 662, 672, 682, 692, 701, 710, 719, 728, 737, 745)
_TOPS = (592, 605, 618, 629, 641, 652, 663, 673, 683, 693, 702, 711, 721, 729, 738, 746, 754)

THEOREMS = {
    "lyapunov-family": Theorem(20, {"distance": ("0", "5e-8")}),
    "lyapunov-hyperbolic": Theorem(
        2,
        {
            "slope": ("-4.506980818", "-4.506751634"),
            "energy_slope": ("-0.3670937615", "-0.3670674516"),
            "multiplier": ("1450.24", "1481.68"),
            "stable_multiplier": ("6.74909e-4", "6.89541e-4"),
            "period": ("3.058882598", "3.058883224"),
        },
    ),
    "lyapunov-homoclinic": Theorem(30, {"slope": ("1.7695", "1.7725")}),
    "lyapunov-homoclinic:long": Theorem(300, {}, settings=["radius=1e-4"]),
    "drift:long": Theorem(900, {}, settings=["length=1e-4"]),
    "l1-homoclinic": Theorem(
        3,
        {
            "mu": ("0.004253863422", "0.004253863622"),
            "px_left": ("-7.501e-8", "-2.915e-8"),
            "px_right": ("2.825e-8", "7.421e-8"),
        },
    ),
    "comet-ejection": Theorem(300, {"eccentricity": (None, "0.9"), "passages": (None, "30")}),
    "comet-ejection:low": Theorem(
        1800, {"eccentricity": (None, "0.72")}, settings=["eccentricity=0.72"]
    ),
    "comet-ejection:jupiter": Theorem(
        1800, {"eccentricity": (None, "0.72")}, settings=["eccentricity=0.72", "mu=0.0009537"]
    ),
    "figure-eight": Theorem(20, {"period": ("6.3259135", "6.3259145")}),
    "comet-kick": Theorem(
        600,
        {
            "action_gap": ("15.9748", None),
            "kick": (None, "1.40093"),
            "angle": (None, "1.2495"),
            "time": (None, "19.5256"),
        },
    ),
    "comet-bounds": Theorem(
        120,
        {
            "potential": (None, "2.7"),
            "radial": (None, "12.4"),
            "torque": (None, "28.6"),
            "outside": (None, "0.0216"),
            "approach": (None, "4.449"),
            "passage": (None, "1.444"),
            "sensitivity": ("0.12", "1.79"),
        },
    ),
    # The thesis's 0.66 is a claim on tori. It is likely false: floating point finds one above it.
    "comet-escape": Theorem(
        900, {"no_tori_from": (None, "0.66")}, weaker={"no_tori_from": (None, "0.6731")}
    ),
    "comet-localization": Theorem(
        1800,
        {
            f"n{n}": (f"{foot}/240", f"{top}/240")
            for n, foot, top in zip(range(14, 31), _FEET, _TOPS, strict=True)
        },
    ),
    # Its published ranges are to be spanned, which steps of the proof check.
    "comet-crossings": Theorem(60, {}),
    "drift": Theorem(
        120,
        {
            "py": ("-0.841347249963", "-0.841347242697"),
            "period": ("3.0417517493", "3.0417517846"),
            "py_slope": ("-4.530367", "-4.530349"),
            "period_slope": ("-16.57021", "-16.56787"),
            "energy_slope": ("-0.359187", "-0.359185"),
            "scattering_shift": ("-0.82506903038", "-0.82506533656"),
        },
    ),
    "four-body-chaos": Theorem(
        120,
        {
            "x": ("0.927099246135626", "0.927099246135646"),
            "y": ("0.217703423699750", "0.217703423699770"),
            "alpha": ("0.8623748531892", "0.8623748531894"),
            "beta": ("0.9910176748065", "0.9910176748067"),
        },
    ),
    # The paper's time is for other local manifolds. Ours is to be within 5% of the shortest orbit.
    "four-body-transport": Theorem(
        600, {"time": ("8.51", None), "connection_time": (None, "8.935")}
    ),
}


def prove(name: str, arguments: Sequence[str]) -> tuple[dict[str, Any], Cost]:
    """The record, with its numbers as the exact decimals that were printed."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as printed:
        command = [
            *COMMAND,
            "prove",
            name.partition(":")[0],
            *(f"--set={setting}" for setting in THEOREMS[name].settings),
            "--json",
            "--quiet",
            "--certificates",
            folder,
            *arguments,
        ]
        before = time.perf_counter()
        process = subprocess.Popen(command, stdout=printed)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - before
        process.returncode = os.waitstatus_to_exitcode(status)
        printed.seek(0)
        text = printed.read()
    if process.returncode in (0, 1):
        record = json.loads(text, parse_float=Fraction)
    else:
        record = {"verdict": f"ended with status {process.returncode}", "steps": [], "bounds": {}}
    return record, Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def inside(ours: Sequence[Fraction | None], published: Range) -> bool:
    (lo, hi), (least, most) = ours, published
    above = least is None or (lo is not None and Fraction(least) <= lo)
    below = most is None or (hi is not None and hi <= Fraction(most))
    return above and below


def show(ends: Sequence[Fraction | str | None]) -> str:
    words = ("none" if e is None else e if isinstance(e, str) else repr(float(e)) for e in ends)
    return f"[{', '.join(words)}]"


def report(name: str, record: Mapping[str, Any], cost: Cost) -> bool:
    target, published, weaker, _ = THEOREMS[name]
    in_time = cost.wall <= target
    print(
        f"{name}: {record['verdict']}; {cost.wall:.2f} s wall, {cost.cpu:.2f} s CPU, "
        f"{cost.peak_mib:.0f} MiB; target {target:g} s{'' if in_time else ' MISSED'}"
    )
    for step in record["steps"]:
        if not step["verified"]:
            print(f"  FAILED   {step['hypothesis']}")
    good = in_time and record["verdict"] == "proved"
    for key, theirs in published.items():
        ours = record["bounds"].get(key, (None, None))
        holds = key in record["bounds"] and inside(ours, theirs)
        less = not holds and key in weaker and inside(ours, weaker[key])
        score = "inside" if holds else "WEAKER than published" if less else "OUTSIDE"
        print(f"  {score:7}  {key} {show(ours)}; paper {show(theirs)}")
        good &= holds or less
    for remark in record.get("remarks", []):
        if not remark["verified"]:
            print(f"  UNPROVED remark: {remark['remark']}")
            good = False
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all of them")
    parser.add_argument("--threads", type=int, default=2, metavar="N")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in THEOREMS]:
        parser.error(f"there is no theorem {unknown[0]!r}; there are {', '.join(THEOREMS)}")
    print(f"{processor()}; threads: {arguments.threads}", flush=True)
    options = ["--backend", "cpu", "--threads", str(arguments.threads)]
    good = [report(name, *prove(name, options)) for name in arguments.names or THEOREMS]
    return 0 if all(good) else 1


if __name__ == "__main__":
    raise SystemExit(main())
