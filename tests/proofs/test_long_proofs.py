"""Progress, going on after an interruption, and clusters."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import flowcert
from flowcert._cli import main
from flowcert_proofs import Runner, theorems
from flowcert_proofs.runner import _journal, _progress

JOB = {"system": {"equations": {"x": "-x", "y": "x"}}, "until": {"time": "0.1"}}
BOXES = {"x": np.array([1.0, 2.0]), "y": [0, 0]}
QUICK = ["prove", "lyapunov-hyperbolic", "--json"]

pytestmark = pytest.mark.usefixtures("own_folder_and_signals")


def killed_after(job=JOB, boxes=BOXES):
    """A runner that is never closed leaves what a killed process does."""
    runner = Runner(certificates="kept", resume=True)
    return runner.run(job, boxes), Path(runner.jobs[0].file)


def is_reused(job=JOB, boxes=BOXES):
    runner = Runner(certificates="kept", resume=True)
    runner.run(job, boxes)
    return runner.jobs[0].reused


@pytest.mark.parametrize("count", [2, 2500])
def test_a_saved_certificate_comes_back_without_a_run(monkeypatch, count):
    job = {**JOB, "options": {"recheck": "none"}}
    boxes = {"x": np.linspace(1, 2, count), "y": 0}
    first, _ = killed_after(job, boxes)
    monkeypatch.setattr(flowcert, "run", lambda *arguments, **options: pytest.fail("it ran"))
    again = Runner(certificates="kept", resume=True).run(job, boxes)
    assert again.to_json() == first.to_json()


@pytest.mark.parametrize(
    ("job", "boxes"),
    [
        ({**JOB, "until": {"time": 0.1}}, BOXES),
        ({**JOB, "until": {"time": Decimal("0.2")}}, BOXES),
        ({**JOB, "system": {"equations": {"y": "x", "x": "-x"}}}, BOXES),
        (JOB, {**BOXES, "x": np.nextafter(BOXES["x"], 3)}),
        (JOB, {**BOXES, "x": BOXES["x"].view(np.int64)}),
        (JOB, {"x": BOXES["x"].reshape(1, 2), "y": [0]}),
    ],
)
def test_only_the_very_same_request_is_reused(job, boxes):
    killed_after()
    assert not is_reused(job, boxes)
    assert is_reused()


def test_boxes_in_a_file_that_has_changed_are_not_reused():
    Path("boxes.csv").write_text("x,y\n1,0\n")
    killed_after(JOB, "boxes.csv")
    Path("boxes.csv").write_text("x,y\n2,0\n")
    assert not is_reused(JOB, "boxes.csv")


def test_another_version_reuses_nothing(monkeypatch):
    killed_after()
    monkeypatch.setattr(flowcert, "__version__", "99")
    assert not is_reused()
    assert not is_reused()  # Nor what an engine of another version made for it.


def test_other_code_of_the_same_version_reuses_nothing(monkeypatch):
    killed_after()
    true_digest = _journal.file_digest
    for changed in ("_native", "verifier.py"):
        with monkeypatch.context() as patch:
            patch.setattr(
                _journal, "file_digest", lambda f, c=changed: true_digest(f)[c in f.name :]
            )
            _journal._engine_digest.cache_clear()
            assert not is_reused()
        _journal._engine_digest.cache_clear()
    assert is_reused()


def test_a_certificate_of_another_job_is_not_reused():
    (_, file), (_, other) = killed_after(), killed_after({**JOB, "until": {"time": 1}})
    journal = Path("kept/unfinished.txt")
    text = journal.read_text().replace(_journal.file_digest(file), _journal.file_digest(other))
    journal.write_text(text)
    file.write_bytes(other.read_bytes())
    assert not is_reused()


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_text("{}")])
def test_a_damaged_certificate_is_made_again(damage):
    damage(killed_after()[1])
    assert not is_reused()
    assert is_reused()


def test_half_a_line_in_the_list_costs_only_its_own_job():
    killed_after()
    journal = Path("kept/unfinished.txt")
    journal.write_bytes(b"\xff\0 a b\n" + journal.read_bytes()[:-9])
    assert not is_reused()
    assert is_reused()


def test_a_finished_run_is_not_reused():
    with Runner(certificates="kept", resume=True) as runner:
        runner.run(JOB, BOXES)
    assert not is_reused()


def test_an_interrupted_proof_goes_on_and_says_so(monkeypatch, capsys):
    assert main(QUICK) == 0
    whole, run = json.loads(capsys.readouterr().out), Runner.run

    def interrupted_at_the_third(self, *arguments):
        if len(self.jobs) == 2:
            raise KeyboardInterrupt
        return run(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "run", interrupted_at_the_third)
        assert main(QUICK) == 3
    assert "the same command goes on" in capsys.readouterr().err

    assert main(QUICK) == 0
    resumed = json.loads(capsys.readouterr().out)
    assert [job["reused"] for job in resumed["jobs"]][:3] == [True, True, False]
    assert resumed["assumptions"][-1].startswith(f"2 of the {len(whole['jobs'])} jobs were not run")
    assert (resumed["steps"], resumed["bounds"]) == (whole["steps"], whole["bounds"])
    assert not list(Path().rglob("unfinished.txt"))


def test_a_record_made_in_python_lists_the_reuse_too():
    first, second = (
        theorems.prove("lyapunov-hyperbolic", Runner(certificates="kept", resume=True))
        for _ in range(2)
    )
    assert second.assumptions[:-1] == first.assumptions
    assert "certificates in kept, and they are trusted" in second.assumptions[-1]


@pytest.mark.parametrize(("terminal", "end"), [(False, "\n"), (True, "\r\x1b[K")])
def test_progress_goes_to_standard_error(monkeypatch, capsys, terminal, end):
    monkeypatch.setattr(_progress.Progress, "_pause", lambda self, elapsed: 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    with Runner(progress=True) as runner:
        runner.run(JOB, BOXES)
        runner.run(JOB, BOXES)
    printed = capsys.readouterr()
    assert printed.err.endswith(f"jobs 2, boxes 4{end}") and not printed.out
    assert "jobs 1, boxes 2; this job: " in printed.err


def test_a_cluster_gives_the_same_record_and_quiet_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr(_progress.Progress, "_pause", lambda self, elapsed: 0)
    assert main([*QUICK, "--no-certificates", "--quiet"]) == 0
    here = capsys.readouterr()
    assert not here.err
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    options |= {"scheduler_kwargs": {"dashboard": False}, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert main([*QUICK, "--no-certificates", "--cluster", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks >= len(json.loads(here.out)["jobs"])
    there = capsys.readouterr()
    assert there.out == here.out and "boxes" in there.err


def test_options_that_do_not_go_together_are_refused():
    with pytest.raises(ValueError, match="not both"):
        Runner("http://127.0.0.1:1", cluster="tcp://127.0.0.1:1")
    with pytest.raises(ValueError, match="needs a folder"):
        Runner(resume=True)
