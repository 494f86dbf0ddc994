"""What a user sees on a machine that cannot run CUDA."""

import json
import os
import subprocess
import sys

import pytest

import flowcert
from comparing import CASES, lorenz_grid, with_options
from flowcert._cli import main
from flowcert_gpu.cuda import presence, survey

LARGE_JOB = with_options(lorenz_grid(80, 80, "0.01"), method="lohner", recheck="none")


@pytest.fixture
def job_file(tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(CASES["flow/decay"]))
    return str(path)


def test_auto_loads_no_cuda_code_without_a_driver(job_file):
    script = (
        "import sys; from flowcert_gpu.cuda import presence;"
        "presence.driver_version = lambda: None;"
        f"import flowcert; print(flowcert.run({job_file!r}).engine['backend'],"
        "'cupy' in sys.modules, 'flowcert_gpu.cuda.launcher' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("cpu False False\n", "")


def test_with_every_gpu_hidden(job_file):
    """Holds whether or not CuPy and a driver are installed."""

    def command(*arguments):
        environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
        words = [sys.executable, "-m", "flowcert", *arguments]
        return subprocess.run(words, capture_output=True, text=True, env=environment)

    auto = command("run", job_file, "--json")
    assert (auto.returncode, json.loads(auto.stdout)["engine"]["backend"]) == (0, "cpu")
    cuda = command("run", job_file, "--backend", "cuda")
    assert (cuda.returncode, cuda.stdout) == (3, "")
    assert cuda.stderr.startswith("flowcert: the cuda back end cannot run: ")
    assert cuda.stderr.count("\n") == 1


def _refuse(*_):
    raise RuntimeError("cudaErrorInsufficientDriver: the driver is too old")


def _no_driver(plug_in, monkeypatch):
    plug_in(driver=None)


def _no_device(plug_in, monkeypatch):
    plug_in()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "7")


def _no_cupy(plug_in, monkeypatch):
    plug_in(driver=(12, 4))
    monkeypatch.setattr(presence, "has_cupy", lambda: False)


def _no_nvrtc(plug_in, monkeypatch):
    plug_in().cuda.nvrtc.getVersion = _refuse


def _old_driver(plug_in, monkeypatch):
    plug_in(driver=(12, 4)).cuda.runtime.getDeviceCount = _refuse


def _broken_cupy(plug_in, monkeypatch):
    plug_in()
    monkeypatch.setattr(survey, "Library", lambda: __import__("a_library_that_cupy_needs"))


@pytest.mark.parametrize(
    ("set_up", "words", "auto_says_so"),
    [
        (_no_driver, "no NVIDIA driver", False),
        (_no_device, "sees no GPU (CUDA_VISIBLE_DEVICES is '7')", False),
        (_no_cupy, "CuPy is not installed; install flowcert with the extra [cuda12]", False),
        (_no_nvrtc, "CuPy cannot load NVRTC", True),
        (_old_driver, "The driver runs CUDA 12.4", True),
        (_broken_cupy, "a_library_that_cupy_needs", True),
    ],
)
def test_each_obstacle_is_named(
    plug_in, monkeypatch, capsys, recwarn, job_file, set_up, words, auto_says_so
):
    monkeypatch.setattr("flowcert._cli._prepare_process", lambda: None)
    set_up(plug_in, monkeypatch)
    assert main(["run", job_file, "--backend", "cuda"]) == 3
    assert words in capsys.readouterr().err
    assert main(["doctor"]) == 0
    assert words in capsys.readouterr().out
    assert main(["doctor", "--require-gpu"]) == 3

    certificate = flowcert.run(LARGE_JOB)
    assert (certificate.verdict, certificate.engine["backend"]) == ("enclosed", "cpu")
    assert [words in str(warning.message) for warning in recwarn] == [True] * auto_says_so
