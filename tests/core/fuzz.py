"""Feeds damaged input to the expression parser and the job and box readers.

    python tests/core/fuzz.py --seconds 600 --seed 1

Any exception but InvalidJob is a crash, and an input that takes 20 s of CPU time, or waits for
five minutes, is a hang. Whatever is accepted must come back the same from its canonical form.
"""

import argparse
import copy
import faulthandler
import io
import json
import random
import signal
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from flowcert_core.boxes.files import read_boxes
from flowcert_core.boxes.files.stored import read_batches, write_batches
from flowcert_core.errors import InvalidJob
from flowcert_core.job.files import parse_job
from flowcert_core.job.job import load_job
from flowcert_core.job.start_section import meets_section
from flowcert_gpu.compiled import compiled

HANG_CPU_SECONDS = 20
HANG_SECONDS = 300
NUMBERS = [
    "0",
    "1",
    "2",
    "0.1",
    "1e308",
    "1e-999",
    "5e-324",
    "0x1p-1074",
    "999999999",
    "pi",
    "1e22",
]
FUNCTIONS = ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "start", "-", ""]
FUNCTIONS += ["asin", "acos", "sinh", "cosh", "asinh", "acosh", "atanh", "erf", "log10", "cbrt"]
FUNCTIONS += ["abs", "sign", "-", ""]
FORMS = [
    "min({}, {})",
    "max({}, {}, 0)",
    "atan2({}, {})",
    "pow({}, {})",
    "where({0} < 1, {1}, {0})",
]
FORMS += ["where(not 0 <= {0} < {1} or {1} > 2 and pi > {0}, {0}, {1})"]
SCRAPS = [*"()[]{}<>=,;:.\"'#&*!^/-+e_|\t\n\r\0 x9−θ²\ufeff", "_lo", "nan", "1,234", "<<", "9" * 30]
ODD_VALUES = [
    None,
    True,
    [],
    {},
    [[]],
    [1, 2, 3],
    "",
    "x",
    -1,
    0.5,
    10**400,
    {"range": 1},
    "\ud800",
]
JOB = {
    "system": {
        "equations": {"x": "y", "y": "w - k*d"},
        "parameters": {"k": 2},
        "define": {"d": "x"},
        "disturbances": {"w": [-1, "k"]},
    },
    "grid": {"x": {"range": [0, "pi"], "cells": 3}, "u": [0.5, 1]},
    "initial": {"y": "u^2"},
    "until": {"section": "x - 1", "max_time": 5, "from_section": True},
    "outputs": {"o": "start(x) - x"},
    "claims": ["0 < o <= 1"],
    "ranges": {"r": "y"},
    "options": {"refine": 2, "tolerance": 1e-9},
    "order": {"states": ["y", "x"]},
}
TOML = 'system = "pendulum"\nboxes = [{q = [0.1, 2e-1], p = 1_0}]\n[until]\ntime = "2*pi"\n'
YAML = "system: pendulum\nboxes:\n- &a {q: [0.1, 0.2], p: 1}\n- {<<: *a, p: 2}\nuntil:\n  time: 1\n"


def expression(rng, names, depth):
    if depth == 0:
        return rng.choice(NUMBERS + names * 4)
    left, right = (expression(rng, names, rng.randrange(depth)) for _ in "ab")
    if rng.random() < 0.2:
        return rng.choice(FORMS).format(left, right)
    return f"{rng.choice(FUNCTIONS)}({rng.choice([left, left + rng.choice('+-*/^') + right])})"


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(rng.choice([len(data), min(len(data), 150)]) + 1)
        new = rng.choice(
            [rng.choice(SCRAPS).encode(), rng.randbytes(1), b"", data[at : at + 9] * 2]
        )
        data[at : at + rng.choice([0, len(new), rng.randrange(5)])] = new
    return bytes(data)


def damaged_inside(rng, data):
    """Damages one member of a zip file, and keeps the checksums right."""
    source, file = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    names = source.namelist()
    victim = rng.choice(names + [name for name in names if "sheet1" in name] * 9)
    with zipfile.ZipFile(file, "w") as target:
        for name in names:
            content = source.read(name)
            target.writestr(name, damaged(rng, content) if name == victim else content)
    return file.getvalue()


def saved(save, *args, **keywords):
    save(file := io.BytesIO(), *args, **keywords)
    return file.getvalue()


def box_samples():
    book = openpyxl.Workbook()
    for row in (["Title"], ["x_lo", "x_hi", "y"], [0.1, 2, "0,5"], [1, 1.5, 7]):
        book.active.append(row)
    table = pa.table({"x_lo": [0.1, 1], "x_hi": [2, 3], "y": ["0.5", "pi"]})
    return [
        b'Title\nx_lo,x_hi,y\n0.1,2,"0,5"\n\n-1e-3,8/3,0x1p3\n',
        b"x_lo;x_hi;y\n" + b"-0,1;2,25e3;17\n" * 700,
        "# x y\n1.5 2\n3 4\n".encode("utf-16"),
        saved(book.save),
        saved(np.savez, x=np.array([[0.1, 2], [1, 3]]), y=["0.5", "7"]),
        saved(np.save, np.ones(3, [("x", "f8", 2), ("y", "i2")])),
        saved(lambda file: pq.write_table(table, file, compression="none")),
    ]


def check_job(source):
    job = load_job(parse_job(source) if isinstance(source, bytes) else source)
    again = load_job(json.dumps(job.canonical, sort_keys=True))
    assert (again.sha256, again.problem.graph.nodes) == (job.sha256, job.problem.graph.nodes)
    lo, hi = job.boxes.bounds(0, count := min(job.boxes.count, 3))
    assert np.isfinite([lo, hi]).all() and (lo <= hi).all()
    if len(job.problem.graph.nodes) < 200:
        compiled(job.problem)
    if job.problem.section:
        meets_section(job.problem, job.boxes, np.arange(count))


def check_boxes(data):
    table = read_boxes(data)
    lo, hi = table.bounds(0, table.count)
    assert np.isfinite([lo, hi]).all() and (lo <= hi).all()
    assert read_batches(write_batches(table)).sha256 == table.sha256


def job_with_expression(rng):
    job = copy.deepcopy(JOB)
    holder, key, names = rng.choice(
        [
            (job["system"]["equations"], "x", ["x", "t", "d", "w"]),
            (job["system"]["disturbances"]["w"], 1, ["k", "u"]),
            (job["until"], "section", ["x", "y"]),
            (job["until"], "max_time", ["k"]),
            (job["grid"]["x"]["range"], 1, []),
        ]
    )
    text = expression(rng, names, rng.randint(1, 5))
    holder[key] = (
        text if rng.random() < 0.7 else damaged(rng, text.encode()).decode(errors="replace")
    )
    return job


def job_with_odd_value(rng):
    holder = job = copy.deepcopy(JOB)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not isinstance(holder[key], dict | list) or rng.random() < 0.3:
            holder[key] = rng.choice(ODD_VALUES)
            return job
        holder = holder[key]


def cases(seed):
    """An endless run of (kind, check, input)."""
    rng, samples = random.Random(seed), box_samples()
    texts = [json.dumps(JOB), yaml.safe_dump(JOB), TOML, YAML]
    while True:
        yield "expression", check_job, job_with_expression(rng)
        yield "structure", check_job, job_with_odd_value(rng)
        yield "job file", check_job, damaged(rng, rng.choice(texts).encode())
        sample = rng.choice(samples)
        inside = sample.startswith(b"PK") and rng.random() < 0.8
        yield "box file", check_boxes, (damaged_inside if inside else damaged)(rng, sample)


def outcome(check, data):
    try:
        check(data)
    except InvalidJob as error:
        assert len(str(error).encode()) < 2000
        return "refused"
    return "accepted"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    faulthandler.register(signal.SIGPROF, chain=True)  # Shows the place, then ends the process.
    tally, end = Counter(), time.monotonic() + options.seconds
    for kind, check, data in cases(options.seed):
        signal.setitimer(signal.ITIMER_PROF, HANG_CPU_SECONDS)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            tally[kind, outcome(check, data)] += 1
        except Exception:
            tally[kind, "CRASHED"] += 1
            print(f"{data!r:.600}", traceback.format_exc(limit=-3), sep="\n")
        if time.monotonic() > end:
            break
    for (kind, result), count in sorted(tally.items()):
        print(f"{kind:12}{result:10}{count:8}")
    print(f"{tally.total():,} inputs in {time.process_time():.0f} s of CPU time")
    return any(result == "CRASHED" for _, result in tally)


if __name__ == "__main__":
    sys.exit(main())
