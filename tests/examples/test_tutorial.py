"""The tutorial and the demo run, and print what the tutorial shows."""

import doctest
import json
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(
    r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL | re.MULTILINE
)
PROGRAMS = {"flowcert": [sys.executable, "-m", "flowcert"], "python": [sys.executable]}


def output_of(command):
    program, *arguments = shlex.split(command)
    done = subprocess.run([*PROGRAMS[program], *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_the_jobs_shown_are_the_files():
    shown = [json.loads(text) for language, text in BLOCKS if language == "json"]
    files = [Path("examples", f"{name}.json") for name in ("rossler_trap", "balance")]
    assert shown == [json.loads(path.read_text()) for path in files]


def test_commands_and_python_print_what_is_shown():
    assert {language for language, _ in BLOCKS} == {"json", "console", "pycon"}
    names, runner = {}, doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for language, text in BLOCKS:
        if language == "console":
            command, shown = text.removeprefix("$ ").split("\n", 1)
            printed = output_of(command)
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, "tutorial", None, 0)
            assert runner.run(session, clear_globs=False).failed == 0
            names = session.globs


def test_interval_newton_finds_the_known_amplitude_and_refuses_a_wrong_guess():
    interval_newton = runpy.run_path("examples/periodic_orbit.py")["interval_newton"]
    lo, hi = interval_newton(Fraction("2.0086"), Fraction("1e-4"))
    assert lo < Fraction("2.00861986087484") < hi < lo + Fraction("1e-6")
    with pytest.raises(SystemExit, match="not proved"):
        interval_newton(Fraction("2.0088"), Fraction("1e-4"))


def test_the_demo_proves_the_trapping_region_and_stops_its_service():
    printed = output_of("python examples/demo.py")
    assert "Proved for all 131,072 boxes" in printed
    port = int(re.search(r"http://127\.0\.0\.1:(\d+)", printed)[1])
    with socket.socket() as listener:  # Only a port that nobody listens on can be bound.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1", port))


def test_the_readmes_first_job_is_proved():
    readme = (ROOT / "README.md").read_text()
    Path("job.json").write_text(re.search(r"```json\n(.*?)```", readme, re.DOTALL)[1])
    assert output_of("flowcert run job.json").startswith("proved: 10,000 boxes")
