import json
import os
import pty
import signal

import pytest

import flowcert
from flowcert._cli import main
from serving import DECAY, ENDLESS, MIXED, command, decay_grid, server_thread, until


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


pytestmark = pytest.mark.usefixtures("own_folder_and_signals")


@pytest.fixture(params=["here", "on a server"])
def place(request):
    return [] if request.param == "here" else ["--server", request.getfixturevalue("api").url]


def saved(job):
    with open("job.json", "w") as file:
        json.dump(job, file)
    return "job.json"


@pytest.mark.parametrize(("job", "status"), [(DECAY, 0), (MIXED, 1), (decay_grid(100), 0)])
def test_json_and_a_file_hold_the_same_certificate(place, capfd, job, status):
    assert main(["run", saved(job), "--json", "-o", "out.parquet", *place]) == status
    expected = flowcert.run(job).to_json()
    assert capfd.readouterr() == (expected, "")
    assert flowcert.Certificate.load("out.parquet").to_json() == expected


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (DECAY, ["enclosed: 1 box\n", "  x     [0.36"]),
        (MIXED, ["refuted: 4 boxes\n", "  1 failed\n", "Box 3, failed: ", "near t = 0.", "Box 2"]),
    ],
)
def test_the_summary(place, capfd, job, words):
    main(["run", saved(job), *place])
    summary = capfd.readouterr().out
    assert [word for word in words if word not in summary] == []


def test_boxes_from_csv_to_csv(place, tmp_path):
    (tmp_path / "in.csv").write_text("x_lo,x_hi\n1,2\n2,3\n")
    job = saved({"system": {"equations": {"x": "-x"}}, "until": {"time": 1}})
    assert main(["run", job, "--boxes", "in.csv", "-o", "out.csv", *place]) == 0
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert [line[:10] for line in lines] == ["index,verd", "0,enclosed", "1,enclosed"]
    assert main(["run", job, "--boxes", "in.csv", "-o", "./in.csv", *place]) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere.json"], "nowhere.json"),
        (["run", "."], "."),
        (["run", "job.json", "-o", "nowhere/out.json"], "no folder"),
        (["run", "job.json", "-o", "out.txt"], ".parquet"),
        (["run", "job.json", "-o", "job.json"], "an input of this run"),
        (["run", "job.json", "--boxes", "nowhere.csv"], "nowhere.csv"),
        (["run", "job.json", "--threads", "0"], "threads"),
        (["run", "job.json", "--server", "ftp://127.0.0.1"], "not a server's address"),
        (["serve", "--port", "70000", "--data", "data"], "port"),
    ],
)
def test_invalid_input_is_refused_before_any_work(capfd, arguments, words):
    saved(ENDLESS)
    assert main(arguments) == 2
    out, err = capfd.readouterr()
    assert out == "" and words in err
    assert os.listdir() == ["job.json"]


def test_a_job_cannot_send_commands_to_the_terminal(capfd):
    assert main(["run", saved({**DECAY, "\x1b[2J": 1})]) == 2
    assert "\x1b" not in capfd.readouterr().err


def test_an_unforeseen_error_gives_status_3_and_no_traceback(capfd, monkeypatch):
    monkeypatch.setattr("flowcert_engine.running.Threads", lambda *_, **__: 1 / 0)
    assert main(["run", saved(DECAY), "--json"]) == 3
    out, err = capfd.readouterr()
    assert out == "" and err.count("\n") == 1 and "ZeroDivisionError" in err


def test_ctrl_c_stops_a_run_that_shows_its_progress(place, api):
    terminal, other_end = pty.openpty()
    options = {"stderr": other_end, "env": os.environ | {"TERM": "xterm", "COLUMNS": "120"}}
    with command(
        "run", saved(ENDLESS), "--json", "-o", "out.parquet", *place, **options
    ) as process:
        os.close(other_end)
        shown = bytearray()
        until(lambda: shown.extend(os.read(terminal, 4096)) or b"of 1,000,000,000,000" in shown)
        process.send_signal(signal.SIGINT)
        until(lambda: shown.extend(os.read(terminal, 4096)) or b"interrupted" in shown)
        assert process.wait(30) == 3
        assert process.stdout.read() == ""
    os.close(terminal)
    assert b"Traceback" not in shown
    assert os.listdir() == ["job.json"]
    if place:
        assert api.get("/v1/jobs").json()["jobs"][0]["state"] == "cancelled"


def test_a_reader_that_goes_away_gives_no_traceback():
    with command("run", saved(decay_grid(5000)), "--json") as process:
        process.stdout.read(10)
        process.stdout.close()
        assert process.stderr.read() == ""
        assert process.wait() == 3


def test_the_summary_says_how_far_the_failed_boxes_got(capfd):
    """An orbit of x' = x^2 blows up at t = 1 / x(0)."""
    boxes = [{"x": 2}, {"x": 4}, {"x": "0.5"}]
    job = {"system": {"equations": {"x": "x^2"}}, "boxes": boxes, "until": {"time": 1}}
    assert main(["run", saved(job | {"options": {"recheck": "none"}})]) == 1
    text = " ".join(capfd.readouterr().out.split())
    assert "near t = 0.5, so a solution may blow up. Try an earlier end." in text
    assert "as far as times from t = 0.25 to 0.5." in text
