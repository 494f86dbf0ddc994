"""The scripts in examples/ prove what they say."""

import re
import runpy
import shutil
import socket
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_interval_newton_finds_the_known_amplitude_and_refuses_a_wrong_guess():
    interval_newton = runpy.run_path("examples/periodic_orbit.py")["interval_newton"]
    lo, hi = interval_newton(Fraction("2.0086"), Fraction("1e-4"))
    assert lo < Fraction("2.00861986087484") < hi < lo + Fraction("1e-6")
    with pytest.raises(SystemExit, match="not proved"):
        interval_newton(Fraction("2.0088"), Fraction("1e-4"))


def test_the_demo_proves_the_trapping_region_and_stops_its_service():
    printed = subprocess.check_output([sys.executable, "examples/demo.py"], text=True)
    assert "Proved for all 131,072 boxes" in printed
    port = int(re.search(r"http://127\.0\.0\.1:(\d+)", printed)[1])
    with socket.socket() as listener:  # Only a port that nobody listens on can be bound.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1", port))
