"""Flush-to-zero and another rounding mode, in the client and the server, change no bit."""

import json
import os
import pickle
import platform
import subprocess
import sys

import pytest

import flowcert
from serving import server_process

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="sets the MXCSR register"
)

# As sitecustomize, this sets flush-to-zero and upward rounding in every Python process.
SET_MODES = """
import ctypes
def set_modes():
    libm, environment = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(environment)
    before = environment[7] & 0xE040
    environment[7] |= 0xC040
    libm.fesetenv(environment)
    return before
set_modes()
"""

USER = """
import pickle, sys
from sitecustomize import set_modes
import flowcert
from flowcert._cli import main

flowcert.run("job.json", progress=lambda *_: set_modes(), threads=1).save("local.json")
with flowcert.Client(sys.argv[1]) as client:
    client.run("job.json").save("run.parquet")
    remote = client.submit("job.json")
    remote.save("remote.json")
    remote.certificate().save("remote.csv")
main(["run", "job.json", "--threads", "1", "-o", "command.json"])
views = [
    (c.to_json(), c.summary, c.box(7), list(c.boxes()), str(c))
    for c in map(flowcert.Certificate.load, ["run.parquet", "remote.json"])
]
with open("views.pickle", "wb") as file:
    pickle.dump(views, file)
assert set_modes() == 0xC040
"""

# Its inputs are inexact, its output is subnormal, and it is large enough for a worker process.
JOB = {
    "system": {"equations": {"x": "-x/3"}},
    "grid": {"x": {"range": ["0.1", "0.7"], "cells": 10_001}},
    "until": {"time": "0.7"},
    "outputs": {"small": "1e-300*1e-10*x"},
    "claims": ["small > 1e-311"],
    "options": {"recheck": "none", "keep": "unproved"},
}


def test_every_way_in(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SET_MODES)
    (tmp_path / "job.json").write_text(json.dumps(JOB))
    # Byte code that was compiled in these modes must not be kept.
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    with server_process(tmp_path / "data", "--threads", 1, env=environment) as api:
        user = [sys.executable, "-c", USER, api.url]
        subprocess.run(user, env=environment, cwd=tmp_path, check=True)

    c = flowcert.run(JOB, threads=1)
    assert c.summary["proved"] and c.summary["refuted"]
    c.save(tmp_path / "expected.csv")
    expected = dict.fromkeys(("local.json", "remote.json", "command.json"), c.to_json())
    expected["remote.csv"] = (tmp_path / "expected.csv").read_text()
    assert [name for name in expected if (tmp_path / name).read_text() != expected[name]] == []
    views = c.to_json(), c.summary, c.box(7), list(c.boxes()), str(c)
    for found in pickle.loads((tmp_path / "views.pickle").read_bytes()):
        assert [a == b for a, b in zip(found, views, strict=True)] == [True] * 5
