"""`flowcert prove`, here and against a server."""

import json
import subprocess
from pathlib import Path

import pytest

import flowcert
from flowcert._cli import main
from serving import FLOWCERT, server_thread

QUICK = ["prove", "lyapunov-hyperbolic"]

pytestmark = pytest.mark.usefixtures("own_folder_and_signals")


def test_with_no_name_it_lists_the_theorems(capsys):
    assert main(["prove"]) == 0
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert main(["prove", "--json"]) == 0
    rows = {row["name"]: row for row in json.loads(capsys.readouterr().out)}
    assert listed == {name: row["summary"] for name, row in rows.items()}
    assert {"lyapunov-family", "lyapunov-hyperbolic", "lyapunov-homoclinic"} < set(rows)
    assert rows["l1-homoclinic"]["parameters"]["mu"] == "0.004253863522"


def test_the_whole_command_saves_its_record_and_certificates():
    command = [*FLOWCERT, *QUICK, "--json", "--quiet", "--set", "mu=0.00096"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    record = json.loads(done.stdout)
    assert {"name", "statement", "verdict", "steps", "bounds"} < set(record)
    assert record["verdict"] == "proved" and "0.00096" in record["statement"]
    assert Path("certificates/lyapunov-hyperbolic/record.json").read_text() == done.stdout
    assert len(record["jobs"]) >= 3
    for job in record["jobs"]:
        assert flowcert.Certificate.load(job["file"]).job_sha256 == job["job_sha256"]


def test_a_server_gives_the_same_record(tmp_path, capsys):
    assert main([*QUICK, "--json", "--no-certificates"]) == 0
    here = capsys.readouterr().out
    with server_thread(tmp_path / "data") as api:
        assert main([*QUICK, "--json", "--no-certificates", "--server", api.url]) == 0
        with flowcert.Client(api.url) as client:
            assert len(list(client.jobs("done"))) >= 3
    assert capsys.readouterr().out == here


def test_latex_and_a_figure(capsys):
    assert main([*QUICK, "--latex", "--no-certificates", "--figure", "orbit.png"]) == 0
    assert capsys.readouterr().out.startswith(r"\paragraph{lyapunov-hyperbolic")
    assert [path.name for path in Path().iterdir()] == ["orbit.png"]
    assert Path("orbit.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_step_is_status_1(capsys):
    assert main([*QUICK, "--set", "mu=0.7", "--figure", "orbit.png", "--certificates", "c"]) == 1
    printed = capsys.readouterr()
    assert printed.out.endswith("Not proved: step 1 failed.\n") and "no figure" in printed.err
    assert json.loads(Path("c/record.json").read_text())["verdict"] == "failed"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["prove", "lyapunov"], "there is no theorem 'lyapunov'"),
        (["prove", "_lyapunov"], "there is no theorem"),
        ([*QUICK, "--set", "mu"], "NAME=VALUE"),
        ([*QUICK, "--set", "nu=1"], "no parameter 'nu'; it has mu"),
        ([*QUICK, "--set", "mu=1", "--set", "mu=2"], "twice"),
        ([*QUICK, "--set", "mu=x + 1"], "must be a number"),
        ([*QUICK, "--set", "mu=1/0"], "must be a number"),
        ([*QUICK, "--set", "mu=1e-999999999"], "must be a number"),
        ([*QUICK, "--figure", "orbit.txt"], "must end in .png"),
        ([*QUICK, "--figure", "nowhere/orbit.png"], "no folder"),
        ([*QUICK, "--threads", "0"], "threads"),
    ],
)
def test_invalid_input_is_status_2_and_leaves_nothing(capsys, arguments, words):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out
    assert not list(Path().iterdir())


def test_a_folder_that_cannot_be_made_is_status_3(capsys):
    Path("taken").touch()
    assert main([*QUICK, "--certificates", "taken"]) == 3
    assert "taken" in capsys.readouterr().err
